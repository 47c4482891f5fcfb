//! The constrained gradient method.

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::Result;
use crate::constraint::{Property, limit_by_estimates};
use crate::method::{Common, Method, Metric, Need, Problem, Recipe, SolveHints, State, Stepper, Sweep};
use crate::settings::positive_if_set;

/// The keys of `cgm`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// How fast a violation is undone; by default `0.5/lr`.
    pub alpha: Option<f64>,
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        let alpha = self.alpha.unwrap_or(0.5 / common.lr);
        let stepper = common.stepper(problem)?.in_metric(self.metric);
        Ok(Box::new(Cgm { stepper, sweep: common.sweep(), alpha }))
    }

    fn check(&self) -> Result<()> {
        positive_if_set("method.alpha", self.alpha)
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        vec![Need::Sets(Property::Gradients)]
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        common.uses_with_metric(key)
    }

    fn solve_hints(&self, _: &Common) -> SolveHints {
        SolveHints { averages: true, ..SolveHints::default() }
    }
}

/// `x ← x + γv`, where `v` is nearest to `−F(x)` with `α·gᵢ(x) + ⟨∇gᵢ(x), v⟩ ≤ 0` for every
/// constraint that `x` touches or breaks (Zhang, He and Muehlebach, 2024).
///
/// Iterates may leave the set and are drawn back at rate `α`. Under Adam, Adam's step takes the
/// place of `−γF(x)`.
struct Cgm {
    stepper: Stepper,
    sweep: Sweep,
    alpha: f64,
}

impl Method for Cgm {
    fn init(&self, _: &Problem, state: &mut State) -> Result<()> {
        self.stepper.init(state);
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let set = problem.set(turn.player);
            let estimates = problem.estimate(turn.player, turn.at);
            let step = self.stepper.displacement(state, turn.player, turn.gradient);
            let is_free = |step: &Tensor<1>| {
                let ends = [turn.from.clone(), step.clone() + turn.from.clone()];
                estimates.is_empty() && ends.iter().all(|end| set.violation(end) == 0.0)
            };
            let (wanted, weights) = if set.has(Property::Separable) && estimates.is_empty() {
                (step, None)
            } else {
                self.stepper.in_metric_of(&**set, state, turn.player, &step.zeros_like(), step, is_free)
            };
            let rate = self.alpha * self.stepper.rate(state, turn.player);
            let wanted = limit_by_estimates(estimates, wanted, rate, weights.as_ref())?;
            let limited = problem.with_set(turn.player, |set| match &weights {
                Some(weights) => set.limit_step_weighted(turn.from, wanted, rate, weights),
                None => set.limit_step(turn.from, wanted, rate),
            });
            Ok(limited? + turn.from.clone())
        })?;
        Ok(())
    }
}
