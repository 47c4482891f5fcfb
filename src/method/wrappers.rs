//! Methods that wrap another.

use super::{Average, Method, Problem, State};
use crate::Result;
use crate::game::Point;

/// Every `k` steps, `x ← slow + α(x − slow)` and `slow ← x` (Chavdarova et al., 2021).
///
/// Both points are feasible, so their mix needs no projection.
pub struct Lookahead<M> {
    pub inner: M,
    pub k: u64,
    pub alpha: f64,
}

const SLOW: &str = "lookahead.slow";

impl<M: Method> Method for Lookahead<M> {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.inner.init(problem, state)?;
        state.set_point(SLOW, state.x.clone());
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.inner.step(problem, state)?;
        if (state.step + 1).is_multiple_of(self.k) {
            state.x = state.point(SLOW).towards(&state.x, self.alpha);
            state.set_point(SLOW, state.x.clone());
        }
        Ok(())
    }
}

/// Returns an average of `x₀ … x_{T−1}` in place of the last iterate.
pub struct Averaged {
    pub inner: Box<dyn Method>,
    pub weighting: Weighting,
}

pub const MEAN: &str = "average";

#[derive(Clone, Copy)]
pub struct Weighting {
    pub kind: Average,
    pub decay: f64,
}

impl Weighting {
    /// The weight of iterate `t` in the average of iterates 0 to `t`.
    pub fn share(self, t: u64) -> f64 {
        match self.kind {
            Average::None => 1.0,
            Average::Uniform => 1.0 / (t + 1) as f64,
            Average::Weighted => (2.0 / (t + 1) as f64).min(1.0),
            // The memory starts short, so that the untrained start is soon forgotten.
            Average::Exponential => (1.0 - self.decay).max(10.0 / (t + 10) as f64),
        }
    }
}

impl Method for Averaged {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.inner.init(problem, state)?;
        state.set_point(MEAN, state.x.clone());
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        state.set_point(MEAN, state.point(MEAN).towards(&state.x, self.weighting.share(state.step)));
        self.inner.step(problem, state)
    }

    fn solution(&self, state: &State) -> Point {
        state.point(MEAN).clone()
    }

    fn in_inner_loop(&self, state: &State) -> bool {
        self.inner.in_inner_loop(state)
    }
}
