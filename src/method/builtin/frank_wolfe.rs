//! The projection-free method.

use serde::{Deserialize, Serialize};

use super::projected::start_feasible;
use crate::Result;
use crate::constraint::Property;
use crate::method::{
    Common, GameUnits, Method, Metric, Need, Problem, Recipe, Schedule, SolveHints, State, Stepper, Sweep,
};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings {
    metric: Metric,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(FrankWolfe { stepper: common.stepper(problem)?.in_metric(self.metric), sweep: common.sweep() }))
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        vec![Need::Projection, Need::Sets(Property::LinearMinimiser)]
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        let needs_only_direction = key == "adam_beta2" && self.metric == Metric::Adam;
        key != "metric_floor" && !needs_only_direction && common.uses_with_metric(key)
    }

    fn for_small_games(common: &mut Common) -> Self {
        common.lr = 1.0;
        common.schedule = Schedule::Harmonic;
        Self::default()
    }

    fn solve_hints(&self, _: &Common) -> SolveHints {
        SolveHints { circles: true, ..SolveHints::default() }
    }

    /// Its step is a share of the way, which has no unit.
    fn scaled_to(&self, _: &Common, _: &GameUnits) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// `x ← x + γ(s − x)`, where `s` minimises `⟨F(x), ·⟩` over the set (Gidel et al., 2017).
///
/// Under Adam, its mean of the gradients takes the place of `F(x)`, or in the Euclidean metric its whole step.
struct FrankWolfe {
    stepper: Stepper,
    sweep: Sweep,
}

impl Method for FrankWolfe {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let uphill = self.stepper.unbent_displacement(state, turn.player, turn.gradient).neg();
            let vertex = problem.with_set(turn.player, |set| set.minimise_linear(uphill))?;
            Ok((vertex - turn.from.clone()) * self.stepper.rate(state, turn.player).min(1.0) + turn.from.clone())
        })?;
        Ok(())
    }
}
