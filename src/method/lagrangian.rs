//! The augmented Lagrangian, for constraints that can only be estimated.

use super::baselines::start_feasible;
use super::sweep::Sweep;
use super::{Method, Problem, State, Stepper};
use crate::Result;

/// Projected steps on `F + Σ max(0, λⱼ + ρ·gⱼ)·∇gⱼ`, with `λⱼ ← max(0, λⱼ + η·gⱼ)`
/// (Bertsekas, 1982). Each multiplier sums its constraint's noise away.
pub struct AugmentedLagrangian {
    pub stepper: Stepper,
    pub sweep: Sweep,
    pub penalty: f64,
    pub dual_rate: f64,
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
                let multiplier = state.number(&name);
                gradient = estimate.gradient * (multiplier + self.penalty * estimate.level).max(0.0) + gradient;
                state.set_number(&name, (multiplier + self.dual_rate * estimate.level).max(0.0));
            }
            let reached = self.stepper.descend(state, turn.player, turn.from, gradient);
            problem.with_set(turn.player, |set| set.project(reached))
        })?;
        Ok(())
    }
}
