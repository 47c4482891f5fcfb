//! The settings that all methods share.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::settings::{at_least_one, fraction, positive};
use crate::{Error, Result, named_enum, require_key};

const FINAL_SHARE: f64 = 0.01;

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

/// What a method is run on, which decides its defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// Adam and alternating updates.
    Networks,
    /// Plain steps and simultaneous updates.
    SmallGames,
}

/// The keys of `[method]` that every method has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Common {
    /// The name under which the method is in the catalogue.
    pub name: String,
    /// The step size.
    pub lr: f64,
    /// Step sizes that differ from `lr`, by player name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub player_lr: BTreeMap<String, f64>,
    /// How the step size changes.
    pub schedule: Schedule,
    /// The planned number of steps, for schedules and for the methods that are tuned to it.
    pub horizon: Option<u64>,
    /// Stretches `[from, to]` of later steps, over each of which the schedule runs again. Resuming a run adds them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub restarts: Vec<[u64; 2]>,
    /// How a gradient becomes a step.
    pub stepper: StepRule,
    /// Adam's decay of the mean.
    pub adam_beta1: f64,
    /// Adam's decay of the mean square.
    pub adam_beta2: f64,
    /// In [Adam's metric](super::Metric::Adam), the share of the mean divisor that is added to each.
    pub metric_floor: f64,
    /// Whether each player sees the moves of those before it.
    pub alternating: bool,
    /// Which average to return. Unset, it is what the method's paper returns, except that
    /// networks get the last iterate.
    pub average: Option<Average>,
    /// The decay of the exponential average.
    pub average_decay: f64,
}

impl Common {
    pub(crate) fn keys() -> &'static [&'static str] {
        serde_aux::serde_introspection::serde_introspect::<Self>()
    }

    pub(crate) fn has_key(key: &str) -> bool {
        Self::keys().contains(&key)
    }

    pub(super) fn new(name: &str, purpose: Purpose) -> Self {
        let (lr, stepper, alternating) = match purpose {
            Purpose::Networks => (1e-3, StepRule::Adam, true),
            Purpose::SmallGames => (0.1, StepRule::Plain, false),
        };
        Self {
            name: name.to_owned(),
            lr,
            player_lr: BTreeMap::new(),
            schedule: Schedule::Constant,
            horizon: None,
            restarts: Vec::new(),
            stepper,
            adam_beta1: 0.05,
            adam_beta2: 0.999,
            metric_floor: 0.01,
            alternating,
            average: None,
            average_decay: 0.99,
        }
    }

    /// Whether a key has any say in a method that takes [`Common::stepper`] and [`Common::sweep`].
    /// It is true of every key that is not a common one.
    pub fn uses(&self, key: &str) -> bool {
        match key {
            "adam_beta1" | "adam_beta2" => self.stepper == StepRule::Adam,
            "horizon" | "restarts" => self.has_horizon(),
            "average_decay" => self.average == Some(Average::Exponential),
            _ => true,
        }
    }

    /// The same for one that also has the key `metric`.
    pub(super) fn uses_with_metric(&self, key: &str) -> bool {
        if key == "metric" { self.stepper == StepRule::Adam } else { self.uses(key) }
    }

    /// The same for a method that takes neither, and reads `lr` itself.
    pub(super) fn uses_without_stepper(&self, key: &str) -> bool {
        let of_steps =
            ["player_lr", "schedule", "horizon", "restarts", "stepper", "adam_beta1", "adam_beta2", "alternating"];
        !of_steps.contains(&key) && !matches!(key, "metric" | "extrapolate") && self.uses(key)
    }

    /// Whether the schedule runs to a planned end.
    pub(crate) fn has_horizon(&self) -> bool {
        matches!(self.schedule, Schedule::Cosine | Schedule::Linear)
    }

    /// The share of the step sizes that the schedule gives this step.
    pub(crate) fn share_at(&self, step: u64) -> f64 {
        let t = step as f64;
        let restart = self.restarts.iter().copied().rfind(|[from, _]| *from <= step);
        let stretch = restart.or(self.horizon.map(|horizon| [0, horizon]));
        let progress = stretch.map_or(0.0, |[from, to]| ((step - from) as f64 / (to - from) as f64).min(1.0));
        let floored = |share: f64| FINAL_SHARE + (1.0 - FINAL_SHARE) * share;
        match self.schedule {
            Schedule::Constant => 1.0,
            Schedule::Cosine => floored(0.5 + 0.5 * (std::f64::consts::PI * progress).cos()),
            Schedule::Linear => floored(1.0 - progress),
            Schedule::Inverse => 1.0 / (t + 1.0),
            Schedule::Harmonic => 2.0 / (t + 2.0),
        }
    }

    pub(super) fn needed_horizon(&self) -> Result<f64> {
        let missing = || Error::key("method.horizon", "is missing; set it to the planned number of steps");
        self.horizon.map(|horizon| horizon as f64).ok_or_else(missing)
    }

    pub(super) fn check(&self) -> Result<()> {
        positive("method.lr", self.lr)?;
        for (player, lr) in &self.player_lr {
            positive(&format!("method.player_lr.{player}"), *lr)?;
        }
        at_least_one("method.horizon", self.horizon)?;
        let are_in_order = self.restarts.as_flattened().is_sorted() && self.restarts.iter().all(|[from, to]| from < to);
        require_key!("method.restarts", are_in_order, "must be rising stretches of steps, as in [[200, 1000]]");
        fraction("method.adam_beta1", self.adam_beta1)?;
        fraction("method.adam_beta2", self.adam_beta2)?;
        fraction("method.metric_floor", self.metric_floor)?;
        fraction("method.average_decay", self.average_decay)
    }
}
