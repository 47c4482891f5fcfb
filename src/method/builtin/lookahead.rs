//! Lookahead around a projected method.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::projected::{self, Base, Projected};
use crate::Result;
use crate::method::{Common, Extrapolate, Method, Metric, Need, Problem, Recipe, State};
use crate::settings::{at_least_one, positive_if_set, within};

/// The keys of `lookahead`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// The method whose steps are pulled back.
    #[default(Base::Gda)]
    pub base: Base,
    /// The steps between two pull-backs.
    #[default(5)]
    pub k: u64,
    /// The share of the way that is kept; by default half.
    pub alpha: Option<f64>,
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
    /// Whose extrapolated weights `eg` takes a gradient at.
    pub extrapolate: Extrapolate,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        // Not in `check`, which also sees the `alpha` of CGM and HOEG+.
        let alpha = self.alpha.unwrap_or(0.5);
        within("method.alpha", alpha, 0.0..=1.0)?;
        let of_base = projected::Settings { metric: self.metric, extrapolate: self.extrapolate };
        let inner = Projected::new(self.base, &of_base, common, problem)?;
        Ok(Box::new(Lookahead { inner, k: self.k, alpha }))
    }

    fn check(&self) -> Result<()> {
        at_least_one("method.k", Some(self.k))?;
        positive_if_set("method.alpha", self.alpha)
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        self.base.needs(self.extrapolate)
    }

    fn fit_to_networks(&self, common: &mut Common) {
        self.base.fit_to_networks(self.extrapolate, common);
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        self.base.uses(self.extrapolate, common, key)
    }

    fn calls_an_update(&self, _: &Common) -> u64 {
        self.base.calls_an_update()
    }
}

/// Every `k` steps, `x ← slow + α(x − slow)` and `slow ← x` (Chavdarova et al., 2021).
///
/// Both points are feasible, so their mix needs no projection.
struct Lookahead {
    inner: Projected,
    k: u64,
    alpha: f64,
}

const SLOW: &str = "lookahead.slow";

impl Method for Lookahead {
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
