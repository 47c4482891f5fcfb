//! The projection-free method.

use super::baselines::start_feasible;
use super::sweep::Sweep;
use super::{Method, Problem, State, Stepper};
use crate::Result;

/// `x ← x + γ(s − x)`, where `s` minimises `⟨F(x), ·⟩` over the set (Gidel et al., 2017).
///
/// Under Adam, Adam's direction takes the place of `F(x)`.
pub struct FrankWolfe {
    pub stepper: Stepper,
    pub sweep: Sweep,
}

impl Method for FrankWolfe {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| {
            let uphill = self.stepper.displacement(state, turn.player, turn.gradient).neg();
            let vertex = problem.with_set(turn.player, |set| set.minimise_linear(uphill))?;
            Ok((vertex - turn.from.clone()) * self.stepper.rate(state, turn.player).min(1.0) + turn.from.clone())
        })?;
        Ok(())
    }
}
