//! The order in which players move, shared by all first-order methods.

use burn::tensor::Tensor;

use super::{Common, Problem, State};
use crate::game::Point;
use crate::{Result, named_enum};

named_enum! {
    /// Whose extrapolated weights a player's second gradient is taken at.
    #[derive(Default)]
    pub enum Extrapolate as "value of `extrapolate`" {
        /// Everyone's, as in Korpelevich's extragradient.
        #[default]
        All = "all",
        /// Only the other players', as in the code of the ACVI papers. All then move at once, and
        /// the extrapolation has an Adam of its own.
        Opponents = "opponents",
    }
}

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
    pub(super) is_extrapolation: bool,
}

/// The order of play. [`Common::sweep`] gives one.
#[derive(Clone, Copy)]
pub struct Sweep {
    /// Whether each player sees the moves of those before it.
    alternating: bool,
    extrapolate: Option<Extrapolate>,
}

impl Common {
    /// The order of play that `alternating` asks for.
    pub fn sweep(&self) -> Sweep {
        Sweep { alternating: self.alternating, extrapolate: None }
    }
}

impl Sweep {
    /// Moves twice, the second time from the same start with the gradients of the first stop.
    #[must_use]
    pub fn extrapolating(self) -> Self {
        self.extrapolating_for(Extrapolate::All)
    }

    pub(super) fn extrapolating_for(self, whom: Extrapolate) -> Self {
        Self { alternating: self.alternating && whom == Extrapolate::All, extrapolate: Some(whom) }
    }

    /// Moves `state.x` by letting `advance` take each turn. Returns the last point probed.
    pub fn run(
        self,
        problem: &Problem,
        state: &mut State,
        mut advance: impl FnMut(&mut State, Turn) -> Result<Tensor<1>>,
    ) -> Result<Point> {
        let start = state.x.clone();
        let mut take_turn = |is_extrapolation: bool, player: usize, at: &Point, gradient: Tensor<1>| {
            advance(state, Turn { player, from: &start[player], at, gradient, is_extrapolation })
        };
        let mut probe = start.clone();
        if self.extrapolate.is_some() {
            probe = self.pass(problem, probe, |player, at, gradient| take_turn(true, player, at, gradient))?;
        }
        let update = |player: usize, at: &Point, gradient: Tensor<1>| take_turn(false, player, at, gradient);
        state.x = match self.extrapolate {
            Some(Extrapolate::Opponents) => against_opponents(problem, &start, &probe, update)?,
            _ => self.pass(problem, probe.clone(), update)?,
        };
        Ok(probe)
    }

    /// Every player steps once, by its gradient at `at`.
    fn pass(
        self,
        problem: &Problem,
        mut at: Point,
        mut step: impl FnMut(usize, &Point, Tensor<1>) -> Result<Tensor<1>>,
    ) -> Result<Point> {
        if !self.alternating {
            let gradients = problem.operator(&at).into_iter().enumerate();
            return gradients.map(|(player, gradient)| step(player, &at, gradient)).collect();
        }
        for player in 0..at.players() {
            at[player] = step(player, &at, problem.gradient(player, &at))?;
        }
        Ok(at)
    }
}

/// Every player steps once, by its gradient at its own place in `start` and the others' in `probe`.
fn against_opponents(
    problem: &Problem,
    start: &Point,
    probe: &Point,
    mut step: impl FnMut(usize, &Point, Tensor<1>) -> Result<Tensor<1>>,
) -> Result<Point> {
    let of_player = |player: usize| {
        let mut at = probe.clone();
        at[player] = start[player].clone();
        step(player, &at, problem.gradient(player, &at))
    };
    (0..start.players()).map(of_player).collect()
}
