//! Choosing among equilibria by regularised extragradient (Samadi and Yousefian).
//!
//! All three take extragradient steps on `F + η·H` and average the extrapolated points.

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::projected::{Base, start_feasible};
use crate::game::Point;
use crate::method::averaged::{MEAN, Weighting};
use crate::method::{
    Common, Extrapolate, GameUnits, Method, Metric, Need, Preference, Problem, Recipe, SolveHints, State, Stepper,
    Sweep,
};
use crate::settings::{fraction, positive, positive_if_set};
use crate::{Result, require_key};

pub(super) const CONVEX: &str = "ir-eg-mm";
pub(super) const STRONGLY_CONVEX: &str = "ir-eg-sm";
pub(super) const SMOOTH: &str = "ipr-eg";

/// The keys of `ir-eg-mm`, `ir-eg-sm` and `ipr-eg`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// The first weight η₀ of a convex outer objective, or the constant weight of a strongly convex one.
    pub eta: Option<f64>,
    /// The exponent in `η₀/kᵇ`.
    #[default(0.5)]
    pub b: f64,
    /// The strong convexity of the outer objective.
    #[default(1.0)]
    pub convexity: f64,
    /// Which equilibrium IPR-EG looks for.
    #[default(Preference::Best)]
    pub prefer: Preference,
    /// IPR-EG's outer step size; by default one over the root of the horizon.
    pub outer_lr: Option<f64>,
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(match &*common.name {
            CONVEX => Box::new(IrEg::convex(self, common, problem)?),
            STRONGLY_CONVEX => Box::new(IrEg::strongly_convex(self, common, problem)?),
            _ => Box::new(IprEg::new(self, common, problem)?),
        })
    }

    fn check(&self) -> Result<()> {
        positive_if_set("method.eta", self.eta)?;
        fraction("method.b", self.b)?;
        positive("method.convexity", self.convexity)?;
        positive_if_set("method.outer_lr", self.outer_lr)
    }

    fn needs(&self, common: &Common) -> Vec<Need> {
        let no_noise = (common.name != CONVEX).then_some(Need::NoNoise);
        [Need::Projection].into_iter().chain(no_noise).collect()
    }

    fn fit_to_networks(&self, common: &mut Common) {
        Base::Eg.fit_to_networks(Extrapolate::All, common);
    }

    fn calls_an_update(&self, _: &Common) -> u64 {
        Base::Eg.calls_an_update()
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        match (&*common.name, key) {
            (STRONGLY_CONVEX, "horizon") if self.eta.is_none() => true,
            (SMOOTH, "horizon") if self.outer_lr.is_none() => true,
            (name, "average" | "average_decay" | "b") => name == CONVEX && common.uses(key),
            (name, "eta") => name != SMOOTH,
            (name, "convexity") => name == STRONGLY_CONVEX,
            (name, "prefer" | "outer_lr") => name == SMOOTH,
            _ => common.uses_with_metric(key),
        }
    }

    fn solve_hints(&self, common: &Common) -> SolveHints {
        let best = SolveHints { selects: Some(Preference::Best), ..SolveHints::default() };
        match &*common.name {
            CONVEX => SolveHints { averages: true, ..best },
            STRONGLY_CONVEX => SolveHints { steps: 1000, ..best },
            _ => SolveHints { steps: 100, selects: Some(self.prefer), ..best },
        }
    }

    fn scaled_to(&self, common: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        let eta = (common.name == CONVEX).then_some(("eta", 0.01 * units.steepest));
        [("lr", units.moderate_step())].into_iter().chain(eta).collect()
    }
}

struct Regularised {
    stepper: Stepper,
    sweep: Sweep,
}

impl Regularised {
    fn new(settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let (stepper, sweep) = Base::Eg.parts(Extrapolate::All, common, problem)?;
        Ok(Self { stepper: stepper.in_metric(settings.metric), sweep })
    }

    /// One step on `F + η·outer`. Returns the extrapolated point.
    fn step(&self, problem: &Problem, state: &mut State, eta: f64, outer: impl Fn(&Point) -> Point) -> Result<Point> {
        self.sweep.run(problem, state, |state, turn| {
            let gradient = outer(turn.at)[turn.player].clone() * eta + turn.gradient;
            self.stepper.descend_within(problem, state, turn.player, turn.from, gradient)
        })
    }
}

fn preference(problem: &Problem, x: &Point) -> Point {
    problem.game().preference(x).unwrap_or_else(|| x.clone())
}

/// The share of the newest of `t + 1` points whose weights grow by `1/ratio` each. The weights
/// themselves overflow.
fn geometric_share(ratio: f64, t: u64) -> f64 {
    if ratio < 1.0 { (1.0 - ratio) / (1.0 - ratio.powf((t + 1) as f64)) } else { 1.0 / (t + 1) as f64 }
}

enum Weights {
    /// `ηₖ = η₀/kᵇ`.
    Fading { exponent: f64, average: Option<Weighting> },
    /// A constant `η`, and weights that grow by `1/ratio`.
    Geometric { ratio: f64 },
}

/// IR-EG, for a convex (`mm`) or strongly convex (`sm`) outer objective.
struct IrEg {
    steps: Regularised,
    eta: f64,
    weights: Weights,
}

impl IrEg {
    fn convex(settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let weights = Weights::Fading { exponent: settings.b, average: Weighting::of(common, true, problem) };
        Ok(Self { steps: Regularised::new(settings, common, problem)?, eta: settings.eta.unwrap_or(0.01), weights })
    }

    fn strongly_convex(settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let modulus = common.lr * settings.convexity;
        let tuned = || common.needed_horizon().map(|steps| 2.0 * steps.ln() / (modulus * steps));
        let eta = settings.eta.map_or_else(tuned, Ok)?;
        require_key!("method.eta", modulus * eta < 1.0, "times `lr` times `convexity` must be below 1; lower `eta`");
        let weights = Weights::Geometric { ratio: 1.0 - modulus * eta };
        Ok(Self { steps: Regularised::new(settings, common, problem)?, eta, weights })
    }
}

impl Method for IrEg {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.steps.stepper, problem, state)?;
        if !matches!(self.weights, Weights::Fading { average: None, .. }) {
            state.set_point(MEAN, state.x.clone());
        }
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let (eta, share) = match self.weights {
            Weights::Fading { exponent, average } => (
                self.eta / (state.step.max(1) as f64).powf(exponent),
                average.map_or(1.0, |weighting| weighting.share(state.step)),
            ),
            Weights::Geometric { ratio } => (self.eta, geometric_share(ratio, state.step)),
        };
        let probe = self.steps.step(problem, state, eta, |x| preference(problem, x))?;
        if let Some(mean) = state.find_point(MEAN) {
            state.set_point(MEAN, mean.towards(&probe, share));
        }
        Ok(())
    }

    fn solution(&self, state: &State) -> Point {
        state.find_point(MEAN).unwrap_or(&state.x).clone()
    }
}

/// IPR-EG: a gradient step on the outer objective, then IR-EG as an inexact projection onto the
/// equilibria. The objective need not be convex, so it can seek the worst equilibrium.
struct IprEg {
    steps: Regularised,
    rate: f64,
    /// Negative to go downhill.
    outer_rate: f64,
}

impl IprEg {
    fn new(settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let size = settings.outer_lr.map_or_else(|| common.needed_horizon().map(|steps| steps.sqrt().recip()), Ok)?;
        let outer_rate = if settings.prefer == Preference::Best { -size } else { size };
        Ok(Self { steps: Regularised::new(settings, common, problem)?, rate: common.lr, outer_rate })
    }
}

impl Method for IprEg {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.steps.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let aim = state.x.add_scaled(self.outer_rate, &preference(problem, &state.x));
        let inner_steps = (state.step as f64).powf(1.5).ceil().max(151.0);
        let eta = 6.0 * inner_steps.ln() / (self.rate * inner_steps);
        let mut mean = state.x.clone();
        for t in 0..inner_steps as u64 {
            let probe = self.steps.step(problem, state, eta, |x| x.add_scaled(-1.0, &aim))?;
            mean = mean.towards(&probe, geometric_share(1.0 - 0.5 * self.rate * eta, t));
        }
        state.x = mean;
        Ok(())
    }
}
