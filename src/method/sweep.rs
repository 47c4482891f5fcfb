//! The order in which players move, shared by all first-order methods.

use burn::tensor::Tensor;

use super::{Problem, State};
use crate::Result;
use crate::game::Point;

/// One player's turn.
pub struct Turn<'a> {
    pub player: usize,
    /// Where the step starts.
    pub from: &'a Tensor<1>,
    /// Where the gradient was taken.
    pub at: &'a Point,
    pub gradient: Tensor<1>,
}

#[derive(Clone, Copy)]
pub struct Sweep {
    /// Whether each player sees the moves of those before it.
    pub alternating: bool,
    /// Whether to move twice, the second time from the same start with the gradients of the first stop.
    pub extrapolate: bool,
}

impl Sweep {
    /// Moves `state.x` by letting `advance` take each turn. Returns the last point probed.
    pub fn run(
        self,
        problem: &Problem,
        state: &mut State,
        mut advance: impl FnMut(&mut State, Turn) -> Result<Tensor<1>>,
    ) -> Result<Point> {
        let start = state.x.clone();
        let mut pass = |state: &mut State, mut at: Point| -> Result<Point> {
            if !self.alternating {
                let turn =
                    |(player, gradient)| advance(state, Turn { player, from: &start[player], at: &at, gradient });
                return problem.operator(&at).into_iter().enumerate().map(turn).collect();
            }
            for player in 0..at.players() {
                let gradient = problem.gradient(player, &at);
                at[player] = advance(state, Turn { player, from: &start[player], at: &at, gradient })?;
            }
            Ok(at)
        };
        let probe = if self.extrapolate { pass(state, start.clone())? } else { start.clone() };
        state.x = pass(state, probe.clone())?;
        Ok(probe)
    }
}
