//! Averages of a method's iterates.

use super::{Average, Common, Method, Problem, State};
use crate::Result;
use crate::game::{Point, Regularity};

/// Returns an average of `x₀ … x_{T−1}` in place of the last iterate.
pub(super) struct Averaged {
    pub inner: Box<dyn Method>,
    pub weighting: Weighting,
}

pub(super) const MEAN: &str = "average";

#[derive(Clone, Copy)]
pub(crate) struct Weighting {
    pub kind: Average,
    pub decay: f64,
}

impl Weighting {
    /// The one that `common` asks for. Unasked, it is uniform for a method that `averages`, unless there is noise.
    pub(crate) fn of(common: &Common, averages: bool, problem: &Problem) -> Option<Self> {
        let is_deterministic = problem.game().regularity() != Regularity::Stochastic;
        let kind = common.average.or((averages && is_deterministic).then_some(Average::Uniform))?;
        (kind != Average::None).then_some(Self { kind, decay: common.average_decay })
    }

    /// The weight of iterate `t` in the average of iterates 0 to `t`.
    pub(crate) fn share(self, t: u64) -> f64 {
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
