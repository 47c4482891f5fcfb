//! Steps that end in a projection.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::method::{
    Common, Extrapolate, GameUnits, Method, Metric, Need, Problem, Recipe, SolveHints, State, Stepper, Sweep,
};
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

    pub(super) fn parts(self, whom: Extrapolate, common: &Common, problem: &Problem) -> Result<(Stepper, Sweep)> {
        let stepper = common.stepper(problem)?.optimistic(self == Self::Ogda);
        let stepper = if self.sees_opponents_only(whom) { stepper.with_second_adam() } else { stepper };
        Ok((stepper, if self == Self::Eg { common.sweep().extrapolating_for(whom) } else { common.sweep() }))
    }

    fn sees_opponents_only(self, whom: Extrapolate) -> bool {
        self == Self::Eg && whom == Extrapolate::Opponents
    }

    pub(super) fn needs(self, whom: Extrapolate) -> Vec<Need> {
        [Need::Projection].into_iter().chain(self.sees_opponents_only(whom).then_some(Need::SeparatePlayers)).collect()
    }

    /// A discriminator's gradient at its own extrapolated weights points back, so Adam must mix it with the first.
    pub(super) fn fit_to_networks(self, whom: Extrapolate, common: &mut Common) {
        if self == Self::Eg && whom == Extrapolate::All {
            common.adam_beta1 = 0.5;
        }
    }

    pub(super) fn uses(self, whom: Extrapolate, common: &Common, key: &str) -> bool {
        match key {
            "extrapolate" => self == Self::Eg,
            "alternating" => !self.sees_opponents_only(whom),
            _ => common.uses_with_metric(key),
        }
    }

    pub(super) fn calls_an_update(self) -> u64 {
        if self == Self::Eg { 2 } else { 1 }
    }
}

/// The keys of `gda`, `eg` and `ogda`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
    /// Whose extrapolated weights `eg` takes a gradient at.
    pub extrapolate: Extrapolate,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(Projected::new(Base::named(common), self, common, problem)?))
    }

    fn needs(&self, common: &Common) -> Vec<Need> {
        Base::named(common).needs(self.extrapolate)
    }

    fn fit_to_networks(&self, common: &mut Common) {
        Base::named(common).fit_to_networks(self.extrapolate, common);
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        Base::named(common).uses(self.extrapolate, common, key)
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
    pub(crate) fn new(base: Base, settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let (stepper, sweep) = base.parts(settings.extrapolate, common, problem)?;
        Ok(Self { stepper: stepper.in_metric(settings.metric), sweep })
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
            self.stepper.of_turn(&turn).descend_within(problem, state, turn.player, turn.from, turn.gradient)
        })?;
        Ok(())
    }
}
