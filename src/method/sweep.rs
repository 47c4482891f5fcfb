//! The order in which players move, shared by all first-order methods.

use burn::tensor::Tensor;

use super::{Common, Problem, State};
use crate::Result;
use crate::game::Point;

/// One player's turn.
#[non_exhaustive]
pub struct Turn<'a> {
    /// Whose turn it is.
    pub player: usize,
    /// Where the step starts.
    pub from: &'a Tensor<1>,
    /// Where the gradient was taken.
    pub at: &'a Point,
    /// The player's gradient there.
    pub gradient: Tensor<1>,
}

/// The order of play. [`Common::sweep`] gives one.
#[derive(Clone, Copy)]
pub struct Sweep {
    /// Whether each player sees the moves of those before it.
    alternating: bool,
    extrapolate: bool,
}

impl Common {
    /// The order of play that `alternating` asks for.
    pub fn sweep(&self) -> Sweep {
        Sweep { alternating: self.alternating, extrapolate: false }
    }
}

impl Sweep {
    /// Moves twice, the second time from the same start with the gradients of the first stop.
    #[must_use]
    pub fn extrapolating(self) -> Self {
        Self { extrapolate: true, ..self }
    }

    /// Moves `state.x` by letting `advance` take each turn. Returns the last point probed.
    pub fn run(
        self,
        problem: &Problem,
        state: &mut State,
        mut advance: impl FnMut(&mut State, Turn) -> Result<Tensor<1>>,
    ) -> Result<Point> {
        let start = state.x.clone();
        let mut probe = start.clone();
        if self.extrapolate {
            probe = self.pass(problem, state, &start, probe, &mut advance)?;
        }
        state.x = self.pass(problem, state, &start, probe.clone(), &mut advance)?;
        Ok(probe)
    }

    /// Every player steps once from `start`, by its gradient at `at`.
    fn pass(
        self,
        problem: &Problem,
        state: &mut State,
        start: &Point,
        mut at: Point,
        advance: &mut impl FnMut(&mut State, Turn) -> Result<Tensor<1>>,
    ) -> Result<Point> {
        if !self.alternating {
            let turn = |(player, gradient)| advance(state, Turn { player, from: &start[player], at: &at, gradient });
            return problem.operator(&at).into_iter().enumerate().map(turn).collect();
        }
        for player in 0..at.players() {
            let gradient = problem.gradient(player, &at);
            at[player] = advance(state, Turn { player, from: &start[player], at: &at, gradient })?;
        }
        Ok(at)
    }
}
