//! Steps that end in a projection.

use serde::{Deserialize, Serialize};

use crate::method::{Common, GameUnits, Method, Problem, Recipe, SolveHints, State, Stepper, Sweep};
use crate::{Result, named_enum};

named_enum! {
    /// The method inside Lookahead, I-ACVI and PI-ACVI.
    pub enum Base as "base method" {
        /// Gradient descent-ascent.
        Gda = "gda",
        /// Extragradient.
        Eg = "eg",
        /// Optimistic gradient descent-ascent.
        Ogda = "ogda",
    }
}

impl Base {
    fn named(common: &Common) -> Self {
        common.name.parse().unwrap_or(Self::Gda)
    }

    pub(super) fn parts(self, common: &Common, problem: &Problem) -> Result<(Stepper, Sweep)> {
        let stepper = common.stepper(problem)?.optimistic(self == Self::Ogda);
        Ok((stepper, if self == Self::Eg { common.sweep().extrapolating() } else { common.sweep() }))
    }

    pub(super) fn calls_an_update(self) -> u64 {
        if self == Self::Eg { 2 } else { 1 }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings;

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(Projected::new(Base::named(common), common, problem)?))
    }

    fn calls_an_update(&self, common: &Common) -> u64 {
        Base::named(common).calls_an_update()
    }

    fn solve_hints(&self, common: &Common) -> SolveHints {
        SolveHints { circles: Base::named(common) == Base::Gda, ..SolveHints::default() }
    }

    fn scaled_to(&self, common: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        let lr = match Base::named(common) {
            Base::Gda => units.cautious_step(),
            Base::Ogda => units.moderate_step(),
            Base::Eg => units.bold_step(),
        };
        vec![("lr", lr)]
    }
}

/// GDA, extragradient and optimistic GDA, with every step ending in the set.
///
/// - GDA: `x ← Π(x − γF(x))`
/// - EG (Korpelevich, 1976): `x ← Π(x − γF(Π(x − γF(x))))`
/// - OGDA (Popov, 1980): `x ← Π(x − 2γF(x) + γF(x₋₁))`
pub(crate) struct Projected {
    stepper: Stepper,
    sweep: Sweep,
}

impl Projected {
    pub(crate) fn new(base: Base, common: &Common, problem: &Problem) -> Result<Self> {
        let (stepper, sweep) = base.parts(common, problem)?;
        Ok(Self { stepper, sweep })
    }
}

/// Moves the start into the set and prepares the stepper.
pub(crate) fn start_feasible(stepper: &Stepper, problem: &Problem, state: &mut State) -> Result<()> {
    state.x = problem.project(state.x.clone())?;
    stepper.init(state);
    Ok(())
}

impl Method for Projected {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let reached = self.stepper.descend(state, turn.player, turn.from, turn.gradient);
            problem.with_set(turn.player, |set| set.project(reached))
        })?;
        Ok(())
    }
}
