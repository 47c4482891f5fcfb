//! The constrained gradient method.

use super::sweep::Sweep;
use super::{Method, Problem, State, Stepper};
use crate::Result;
use crate::constraint::limit_by_estimates;

/// `x ← x + γv`, where `v` is nearest to `−F(x)` with `α·gᵢ(x) + ⟨∇gᵢ(x), v⟩ ≤ 0` for every
/// constraint that `x` touches or breaks (Zhang, He and Muehlebach, 2024).
///
/// Iterates may leave the set and are drawn back at rate `α`. Under Adam, Adam's step takes the
/// place of `−γF(x)`.
pub struct Cgm {
    pub stepper: Stepper,
    pub sweep: Sweep,
    pub alpha: f64,
}

impl Method for Cgm {
    fn init(&self, _: &Problem, state: &mut State) -> Result<()> {
        self.stepper.init(state);
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let wanted = self.stepper.displacement(state, turn.player, turn.gradient);
            let rate = self.alpha * self.stepper.rate(state, turn.player);
            let wanted = limit_by_estimates(problem.estimate(turn.player, turn.at), wanted, rate)?;
            Ok(problem.with_set(turn.player, |set| set.limit_step(turn.from, wanted, rate))? + turn.from.clone())
        })?;
        Ok(())
    }
}
