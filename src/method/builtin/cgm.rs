//! The constrained gradient method.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::constraint::{Property, limit_by_estimates};
use crate::method::{Common, Method, Need, Problem, Recipe, SolveHints, State, Stepper, Sweep};
use crate::settings::positive_if_set;

/// The keys of `cgm`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// How fast a violation is undone; by default `0.5/lr`.
    pub alpha: Option<f64>,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        let alpha = self.alpha.unwrap_or(0.5 / common.lr);
        Ok(Box::new(Cgm { stepper: common.stepper(problem)?, sweep: common.sweep(), alpha }))
    }

    fn check(&self) -> Result<()> {
        positive_if_set("method.alpha", self.alpha)
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        vec![Need::Sets(Property::Gradients)]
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
            let wanted = self.stepper.displacement(state, turn.player, turn.gradient);
            let rate = self.alpha * self.stepper.rate(state, turn.player);
            let wanted = limit_by_estimates(problem.estimate(turn.player, turn.at), wanted, rate)?;
            Ok(problem.with_set(turn.player, |set| set.limit_step(turn.from, wanted, rate))? + turn.from.clone())
        })?;
        Ok(())
    }
}
