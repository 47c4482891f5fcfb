//! Choosing among equilibria by regularised extragradient (Samadi and Yousefian).
//!
//! All three take extragradient steps on `F + η·H` and average the extrapolated points.

use super::baselines::start_feasible;
use super::sweep::Sweep;
use super::wrappers::{MEAN, Weighting};
use super::{Base, Method, MethodConfig, Preference, Problem, State, Stepper};
use crate::Result;
use crate::error::require;
use crate::game::Point;

struct Regularised {
    stepper: Stepper,
    sweep: Sweep,
}

impl Regularised {
    fn new(config: &MethodConfig, problem: &Problem) -> Result<Self> {
        let (stepper, sweep) = Base::Eg.parts(config, problem)?;
        Ok(Self { stepper, sweep })
    }

    /// One step on `F + η·outer`. Returns the extrapolated point.
    fn step(&self, problem: &Problem, state: &mut State, eta: f64, outer: impl Fn(&Point) -> Point) -> Result<Point> {
        self.sweep.run(problem, state, |state, turn| {
            let gradient = outer(turn.at)[turn.player].clone() * eta + turn.gradient;
            let reached = self.stepper.descend(state, turn.player, turn.from, gradient);
            problem.with_set(turn.player, |set| set.project(reached))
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
pub struct IrEg {
    steps: Regularised,
    eta: f64,
    weights: Weights,
}

impl IrEg {
    pub fn convex(config: &MethodConfig, problem: &Problem, average: Option<Weighting>) -> Result<Self> {
        let weights = Weights::Fading { exponent: config.b, average };
        Ok(Self { steps: Regularised::new(config, problem)?, eta: config.eta.unwrap_or(0.01), weights })
    }

    pub fn strongly_convex(config: &MethodConfig, problem: &Problem) -> Result<Self> {
        let modulus = config.lr * config.convexity;
        let tuned = || config.needed_horizon().map(|steps| 2.0 * steps.ln() / (modulus * steps));
        let eta = config.eta.map_or_else(tuned, Ok)?;
        require!(modulus * eta < 1.0, "`method.eta` times `lr` times `convexity` must be below 1; lower `eta`");
        Ok(Self {
            steps: Regularised::new(config, problem)?,
            eta,
            weights: Weights::Geometric { ratio: 1.0 - modulus * eta },
        })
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
pub struct IprEg {
    steps: Regularised,
    rate: f64,
    /// Negative to go downhill.
    outer_rate: f64,
}

impl IprEg {
    pub fn new(config: &MethodConfig, problem: &Problem) -> Result<Self> {
        let size = config.outer_lr.map_or_else(|| config.needed_horizon().map(|steps| steps.sqrt().recip()), Ok)?;
        let outer_rate = if config.prefer == Preference::Best { -size } else { size };
        Ok(Self { steps: Regularised::new(config, problem)?, rate: config.lr, outer_rate })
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
