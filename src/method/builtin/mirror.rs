//! Mirror descent and mirror-prox (Nemirovski, 2004).

use serde::{Deserialize, Serialize};

use super::projected::{self, Base, Projected, start_feasible};
use crate::constraint::Property;
use crate::method::{
    Common, Extrapolate, GameUnits, Method, Metric, Need, Problem, Recipe, SolveHints, State, Stepper, Sweep,
};
use crate::{Result, named_enum};

pub(super) const DESCENT: &str = "mirror-descent";
pub(super) const PROX: &str = "mirror-prox";

named_enum! {
    /// The geometry of the mirror methods.
    pub enum Mirror as "mirror map" {
        /// The squared norm, which gives projected steps.
        Euclidean = "euclidean",
        /// The negative entropy, on simplices.
        Entropy = "entropy",
    }
}

/// The keys of `mirror-descent` and `mirror-prox`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// By default the entropy on simplices, else the Euclidean map.
    pub mirror: Option<Mirror>,
}

/// What the method is under the Euclidean map.
fn base(common: &Common) -> Base {
    if common.name == PROX { Base::Eg } else { Base::Gda }
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        if self.mirror == Some(Mirror::Euclidean) || !problem.has(Property::Entropy) {
            return Ok(Box::new(Projected::new(base(common), &projected::Settings::default(), common, problem)?));
        }
        let (stepper, sweep) = base(common).parts(Extrapolate::All, common, problem)?;
        Ok(Box::new(Entropic { stepper: stepper.in_metric(Metric::Adam), sweep }))
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        let of_map = (self.mirror == Some(Mirror::Entropy)).then_some(Need::Sets(Property::Entropy));
        [Need::Projection, Need::NoNoise].into_iter().chain(of_map).collect()
    }

    fn calls_an_update(&self, common: &Common) -> u64 {
        base(common).calls_an_update()
    }

    fn solve_hints(&self, common: &Common) -> SolveHints {
        SolveHints { circles: common.name == DESCENT, ..SolveHints::default() }
    }

    fn scaled_to(&self, common: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        let mass = units.mass.filter(|_| self.mirror != Some(Mirror::Euclidean)).unwrap_or(1.0);
        let euclidean = if common.name == PROX { units.bold_step() } else { units.cautious_step() };
        vec![("lr", euclidean / mass)]
    }
}

/// `xᵢ ← xᵢ·exp(−γFᵢ)`, scaled back onto the simplex.
struct Entropic {
    stepper: Stepper,
    sweep: Sweep,
}

impl Method for Entropic {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let step = self.stepper.unbent_displacement(state, turn.player, turn.gradient);
            problem.with_set(turn.player, |set| set.entropy_step(turn.from.clone(), step))
        })?;
        Ok(())
    }
}
