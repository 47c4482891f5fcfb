//! The keys of the first release's methods as one struct. Later keys have no field, and are carried along.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use toml::Table;

use crate::method::{
    Average, Base, Catalogue, Method, MethodName, MethodSpec, Mirror, Preference, Problem, Purpose, Schedule, StepRule,
    YStep,
};
use crate::{Result, settings};

/// A front for [`MethodSpec`] with every key as a field. A method ignores the keys that it does not use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    #[serde(flatten, deserialize_with = "later_keys")]
    later: Table,
}

/// Refuses a key that no method has.
fn later_keys<'de, D: Deserializer<'de>>(from: D) -> Result<Table, D::Error> {
    let table = settings::table_without_nulls(from)?;
    MethodSpec::of_run(table.clone(), &Catalogue::default()).map(|_| table).map_err(serde::de::Error::custom)
}

impl MethodConfig {
    /// The defaults for training networks: Adam and alternating updates.
    pub fn for_networks(name: MethodName) -> Self {
        Self::defaults(name, Purpose::Networks)
    }

    /// The defaults for small games: plain steps and simultaneous updates.
    pub fn for_small_games(name: MethodName) -> Self {
        Self::defaults(name, Purpose::SmallGames)
    }

    /// The method for this problem. One that cannot serve it is refused, naming those that can.
    pub fn build(&self, problem: &Problem) -> Result<Box<dyn Method>> {
        self.spec()?.build(problem)
    }

    fn defaults(name: MethodName, purpose: Purpose) -> Self {
        let with_all_keys = if MethodName::ALL.contains(&name) { name } else { MethodName::Gda };
        let table = settings::to_table(&MethodSpec::new(with_all_keys, purpose).expect("the defaults are valid"));
        Self { name, ..settings::decode(table).expect("the fields are the keys of these methods") }
    }

    pub(super) fn spec(&self) -> Result<MethodSpec> {
        // TOML's integers are signed, and no run gets that far.
        let mut config = self.clone();
        let Self { horizon, first_inner_steps, first_rounds, y_steps, inner_steps, rounds, k, .. } = &mut config;
        let optional = [horizon, first_inner_steps, first_rounds, y_steps].into_iter().flatten();
        for count in optional.chain([inner_steps, rounds, k]) {
            *count = (*count).min(i64::MAX as u64);
        }
        // Under these defaults, a key that is left out stays unset.
        MethodSpec::read(self.name.name(), settings::to_table(&config), Purpose::SmallGames, &Catalogue::default())
    }
}
