//! The settings of the built-in methods.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::MethodName;
use crate::Result;
use crate::error::require;
use crate::settings::{named_enum, positive, within};

named_enum! {
    /// How a gradient becomes a step.
    pub enum StepRule as "stepper" {
        /// Adam.
        Adam = "adam",
        /// The gradient times the step size.
        Plain = "plain",
    }
}

named_enum! {
    /// How the step size changes with the number of updates `t`.
    pub enum Schedule as "schedule" {
        /// It does not.
        Constant = "constant",
        /// Along a half cosine, to a hundredth at the horizon.
        Cosine = "cosine",
        /// Along a line, to a hundredth at the horizon.
        Linear = "linear",
        /// As `1/(t + 1)`.
        Inverse = "inverse",
        /// As `2/(t + 2)`.
        Harmonic = "harmonic",
    }
}

named_enum! {
    /// The method inside Lookahead, I-ACVI and PI-ACVI.
    pub enum Base as "base method" {
        /// Gradient descent-ascent.
        Gda = "gda",
        /// Extragradient.
        Eg = "eg",
        /// Optimistic gradient descent-ascent.
        Ogda = "ogda",
    }
}

named_enum! {
    /// How I-ACVI solves for `y`.
    pub enum YStep as "y step" {
        /// To rounding.
        Exact = "exact",
        /// By gradient steps that never leave the barrier's domain.
        Gradient = "gradient",
    }
}

named_enum! {
    /// Which average of the iterates a method returns.
    pub enum Average as "average" {
        /// The last iterate.
        None = "none",
        /// Equal weights.
        Uniform = "uniform",
        /// Weights that grow with the step number.
        Weighted = "weighted",
        /// Weights that fall by `average_decay` with each step of age.
        Exponential = "exponential",
    }
}

named_enum! {
    /// The geometry of the mirror methods.
    pub enum Mirror as "mirror map" {
        /// The squared norm, which gives projected steps.
        Euclidean = "euclidean",
        /// The negative entropy, on simplices.
        Entropy = "entropy",
    }
}

named_enum! {
    /// Which equilibrium to look for.
    pub enum Preference as "preference" {
        /// The one of least outer objective.
        Best = "best",
        /// The one of greatest outer objective.
        Worst = "worst",
    }
}

/// The `[method]` table. A method ignores the keys that it does not use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MethodConfig {
    /// Which method.
    pub name: MethodName,
    /// The step size.
    pub lr: f64,
    /// Step sizes that differ from `lr`, by player name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub player_lr: BTreeMap<String, f64>,
    /// How the step size changes.
    pub schedule: Schedule,
    /// The planned number of steps, for schedules and for the methods that are tuned to it.
    pub horizon: Option<u64>,
    /// How a gradient becomes a step.
    pub stepper: StepRule,
    /// Adam's decay of the mean.
    pub adam_beta1: f64,
    /// Adam's decay of the mean square.
    pub adam_beta2: f64,
    /// Whether each player sees the moves of those before it.
    pub alternating: bool,
    /// The method inside Lookahead, I-ACVI and PI-ACVI.
    pub base: Base,
    /// Which average to return. By default, what the method's paper returns, except that
    /// networks get the last iterate.
    pub average: Option<Average>,
    /// The decay of the exponential average.
    pub average_decay: f64,
    /// ACVI: the penalty β.
    pub beta: f64,
    /// ACVI: the updates ℓ₀ before the first `y` step; by default `inner_steps`.
    pub first_inner_steps: Option<u64>,
    /// ACVI: the updates ℓ between later `y` steps.
    pub inner_steps: u64,
    /// ACVI: the barrier weight μ₋₁.
    pub mu: f64,
    /// ACVI: the factor δ by which μ shrinks.
    pub delta: f64,
    /// ACVI: the `y` steps K₀ at the first μ; by default `rounds`.
    pub first_rounds: Option<u64>,
    /// ACVI: the `y` steps K at each later μ.
    pub rounds: u64,
    /// I-ACVI: how to solve for `y`.
    pub y_step: YStep,
    /// I-ACVI: the size of a gradient step on `y`.
    pub y_lr: f64,
    /// I-ACVI: the number of gradient steps on `y`; by default `inner_steps`.
    pub y_steps: Option<u64>,
    /// Lookahead: the steps between two pull-backs.
    pub k: u64,
    /// Lookahead: the share of the way that is kept (0.5). CGM: how fast a violation is undone
    /// (`0.5/lr`). HOEG+: the weight of the competitive operator (none).
    pub alpha: Option<f64>,
    /// Augmented Lagrangian: the penalty ρ.
    pub penalty: f64,
    /// Augmented Lagrangian: the step size of the multipliers.
    pub dual_lr: f64,
    /// Mirror methods: by default the entropy on simplices, else the Euclidean map.
    pub mirror: Option<Mirror>,
    /// IR-EG: the first weight η₀ of the outer objective (`ir-eg-mm`, 0.01), or its constant
    /// weight (`ir-eg-sm`, tuned to the horizon).
    pub eta: Option<f64>,
    /// `ir-eg-mm`: the exponent `b` in `η₀/kᵇ`.
    pub b: f64,
    /// `ir-eg-sm`: the strong convexity of the outer objective.
    pub convexity: f64,
    /// `ipr-eg`: which equilibrium to look for.
    pub prefer: Preference,
    /// `ipr-eg`: the outer step size; by default one over the root of the horizon.
    pub outer_lr: Option<f64>,
    /// HOEG+: the order, 1 or 2.
    pub order: u32,
    /// HOEG+: the smoothness constant `L`; by default `0.5/lr`.
    pub lipschitz: Option<f64>,
}

impl MethodConfig {
    /// The defaults for training networks: Adam and alternating updates.
    pub fn for_networks(name: MethodName) -> Self {
        Self {
            lr: 1e-3,
            stepper: StepRule::Adam,
            alternating: true,
            beta: 0.02,
            first_inner_steps: Some(500),
            mu: 1e-9,
            delta: 1.0,
            schedule: Schedule::Constant,
            ..Self::for_small_games(name)
        }
    }

    /// The defaults for small games: plain steps and simultaneous updates.
    pub fn for_small_games(name: MethodName) -> Self {
        let (lr, schedule) =
            if name == MethodName::FrankWolfe { (1.0, Schedule::Harmonic) } else { (0.1, Schedule::Constant) };
        Self {
            name,
            lr,
            player_lr: BTreeMap::new(),
            schedule,
            horizon: None,
            stepper: StepRule::Plain,
            adam_beta1: 0.05,
            adam_beta2: 0.999,
            alternating: false,
            base: Base::Gda,
            average: None,
            average_decay: 0.99,
            beta: 0.5,
            first_inner_steps: None,
            inner_steps: 20,
            mu: 1e-6,
            delta: 0.5,
            first_rounds: None,
            rounds: 10,
            y_step: YStep::Exact,
            y_lr: 0.2,
            y_steps: None,
            k: 5,
            alpha: None,
            penalty: 1.0,
            dual_lr: 0.02,
            mirror: None,
            eta: None,
            b: 0.5,
            convexity: 1.0,
            prefer: Preference::Best,
            outer_lr: None,
            order: 1,
            lipschitz: None,
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let always = [
            ("lr", self.lr),
            ("beta", self.beta),
            ("mu", self.mu),
            ("delta", self.delta),
            ("y_lr", self.y_lr),
            ("convexity", self.convexity),
            ("penalty", self.penalty),
            ("dual_lr", self.dual_lr),
        ];
        let optional =
            [("alpha", self.alpha), ("eta", self.eta), ("outer_lr", self.outer_lr), ("lipschitz", self.lipschitz)];
        for (key, value) in
            always.into_iter().chain(optional.into_iter().filter_map(|(key, value)| Some((key, value?))))
        {
            positive(&format!("method.{key}"), value)?;
        }
        for (player, lr) in &self.player_lr {
            positive(&format!("method.player_lr.{player}"), *lr)?;
        }
        for (key, count) in [
            ("horizon", self.horizon),
            ("first_inner_steps", self.first_inner_steps),
            ("inner_steps", Some(self.inner_steps)),
            ("first_rounds", self.first_rounds),
            ("rounds", Some(self.rounds)),
            ("y_steps", self.y_steps),
            ("k", Some(self.k)),
        ] {
            require!(count != Some(0), "`method.{key}` must be at least 1");
        }
        for (key, value) in [
            ("adam_beta1", self.adam_beta1),
            ("adam_beta2", self.adam_beta2),
            ("average_decay", self.average_decay),
            ("b", self.b),
        ] {
            require!((0.0..1.0).contains(&value), "`method.{key}` must be at least 0 and below 1, not {value}");
        }
        within("method.delta", self.delta, 0.0..=1.0)?;
        within("method.order", self.order, 1..=2)
    }

    pub(super) fn needed_horizon(&self) -> Result<f64> {
        let missing = || crate::Error::Input("set `method.horizon` to the planned number of steps".into());
        self.horizon.map(|horizon| horizon as f64).ok_or_else(missing)
    }
}
