//! The augmented Lagrangian, for constraints that can only be estimated.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::projected::start_feasible;
use crate::Result;
use crate::method::{Common, Method, Metric, Need, Problem, Recipe, State, Stepper, Sweep};
use crate::settings::positive;

/// The keys of `augmented-lagrangian`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// The penalty ρ.
    #[default(0.5)]
    pub penalty: f64,
    /// The step size η of the multipliers.
    #[default(0.25)]
    pub dual_lr: f64,
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        let stepper = common.stepper(problem)?.in_metric(self.metric);
        let sweep = common.sweep();
        Ok(Box::new(AugmentedLagrangian { stepper, sweep, penalty: self.penalty, dual_rate: self.dual_lr }))
    }

    fn check(&self) -> Result<()> {
        positive("method.penalty", self.penalty)?;
        positive("method.dual_lr", self.dual_lr)
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        Vec::new()
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        common.uses_with_metric(key)
    }
}

/// Projected steps on `F + Σ max(0, λⱼ + ρ·gⱼ)·∇gⱼ`, with `λⱼ ← max(0, λⱼ + η·gⱼ)`
/// (Bertsekas, 1982). Each multiplier sums its constraint's noise away.
struct AugmentedLagrangian {
    stepper: Stepper,
    sweep: Sweep,
    penalty: f64,
    dual_rate: f64,
}

impl Method for AugmentedLagrangian {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let mut gradient = turn.gradient;
            for (index, estimate) in problem.estimate(turn.player, turn.at).into_iter().enumerate() {
                let name = format!("multiplier.{}.{index}", turn.player);
                let multiplier = state.find_number(&name).unwrap_or(0.0);
                gradient = estimate.gradient * (multiplier + self.penalty * estimate.level).max(0.0) + gradient;
                state.set_number(&name, (multiplier + self.dual_rate * estimate.level).max(0.0));
            }
            self.stepper.descend_within(problem, state, turn.player, turn.from, gradient)
        })?;
        Ok(())
    }
}
