//! The defaults that depend on other keys, and those that stored runs and studies began under.

use toml::{Table, Value};

use super::sections::{Data, Model, PixelRange};
use crate::gan::Loss;
use crate::method::MethodSpec;
use crate::settings;

/// The width that the default learning rate was tuned at.
const TUNED_WIDTH: f64 = 16.0;
/// For networks and losses that it was not tuned on.
const CAUTIOUS_RATE: f64 = 1e-3;

/// The keys whose defaults have changed, with their former values. CHANGELOG.md lists them.
pub(super) fn former() -> Table {
    toml::toml! {
        data = { range = "unit", shape = "digits", reweight = false }
        model = { contrast_weight = 0.0 }

        [method]
        lr = 1e-3
        schedule = "constant"
        average = "none"
        adam_beta1 = 0.05
        metric = "euclidean"
        metric_floor = 0.0
        first_inner_steps = 500
        penalty = 1.0
        dual_lr = 0.02
    }
}

/// Whether acvi wrote this config before the defaults changed. It writes every key, and `metric_floor` came with them.
pub(super) fn is_former(config: &Table) -> bool {
    let has = |key: &str| settings::get(config, key).is_some();
    ["method.average_decay", "checkpoint.keep_best", "log.tensorboard"].into_iter().all(has)
        && !has("method.metric_floor")
}

/// Gives a config's missing keys their former defaults.
pub(crate) fn keep_former(config: &mut Table) {
    let mut former = former();
    let name = settings::get(config, "method.name").and_then(Value::as_str).map(crate::names::normalise);
    if let Some(method) = former.get_mut("method").and_then(Value::as_table_mut) {
        // To another program's method, these may mean something else.
        let is_foreign = name.as_deref().is_some_and(|name| !MethodSpec::shares_keys(name));
        method.retain(|key, _| !(is_foreign && matches!(key, "metric" | "first_inner_steps" | "penalty" | "dual_lr")));
    }
    settings::lay_over(config, former);
    // It had no such key, and ignored one that was meant for other methods.
    if name.as_deref() == Some("frank-wolfe") {
        config["method"]["metric"] = "euclidean".into();
    }
}

/// Which of the keys whose defaults depend on others a config leaves out.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Unset {
    lr: bool,
    pub(super) range: bool,
}

impl Unset {
    pub(super) fn of(config: &Table) -> Self {
        let lacks = |key: &str| settings::get(config, key).is_none();
        Self { lr: lacks("method.lr"), range: lacks("data.range") }
    }

    pub(super) fn fill(self, model: &Model, data: &mut Data, method: &mut MethodSpec) {
        if self.lr {
            let is_tuned =
                model.generator.is_none() && model.discriminator.is_none() && model.loss == Loss::NonSaturating;
            let lr = &mut method.common.lr;
            // Adam moves every weight alike, so a layer's output moves in proportion to its width.
            *lr = if is_tuned { *lr / (model.width as f64 / TUNED_WIDTH).max(1.0) } else { CAUTIOUS_RATE };
        }
        let layers = model.generator.iter().flat_map(|listed| &listed.0).map(|layer| layer.kind);
        if self.range && layers.rev().find(|kind| !matches!(*kind, "reshape" | "flatten")) == Some("sigmoid") {
            data.range = PixelRange::Unit;
        }
    }
}
