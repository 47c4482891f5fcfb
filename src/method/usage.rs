//! Which keys of `[method]` a method reads.

use super::{Average, MethodConfig, MethodName, Schedule, StepRule, YStep};
use crate::error::quoted;

impl MethodConfig {
    /// Whether a key, which may be dotted, has any say under these settings.
    pub(crate) fn uses(&self, key: &str) -> bool {
        use MethodName as Name;
        let is = |names: &[Name]| names.contains(&self.name);
        let exact_acvi = is(&[Name::Acvi, Name::VAcvi, Name::PAcvi]);
        let inexact_acvi = is(&[Name::IAcvi, Name::PiAcvi]);
        let has_barrier = is(&[Name::Acvi, Name::VAcvi, Name::IAcvi]);
        let has_stepper = !(exact_acvi || is(&[Name::ProximalPoint]) || (is(&[Name::Hoeg]) && self.order == 2));
        let averages = !is(&[Name::IrEgSm, Name::IprEg]);
        match key.split('.').next().unwrap_or(key) {
            "lr" => !(exact_acvi || (is(&[Name::Hoeg]) && self.lipschitz.is_some())),
            "player_lr" | "schedule" | "stepper" => has_stepper,
            "adam_beta1" | "adam_beta2" => has_stepper && self.stepper == StepRule::Adam,
            "horizon" => {
                (has_stepper && matches!(self.schedule, Schedule::Cosine | Schedule::Linear))
                    || (is(&[Name::IrEgSm]) && self.eta.is_none())
                    || (is(&[Name::IprEg]) && self.outer_lr.is_none())
            }
            "alternating" => has_stepper && !is(&[Name::Hoeg]),
            "base" => inexact_acvi || is(&[Name::Lookahead]),
            "average" => averages,
            "average_decay" => averages && self.average == Some(Average::Exponential),
            "beta" => exact_acvi || inexact_acvi,
            "first_inner_steps" | "inner_steps" => inexact_acvi,
            "mu" | "delta" => has_barrier,
            "first_rounds" | "rounds" => has_barrier && self.delta < 1.0,
            "y_step" => is(&[Name::IAcvi]),
            "y_lr" | "y_steps" => is(&[Name::IAcvi]) && self.y_step == YStep::Gradient,
            "k" => is(&[Name::Lookahead]),
            "alpha" => is(&[Name::Lookahead, Name::Cgm, Name::Hoeg]),
            "penalty" | "dual_lr" => is(&[Name::AugmentedLagrangian]),
            "mirror" => is(&[Name::MirrorDescent, Name::MirrorProx]),
            "eta" => is(&[Name::IrEgMm, Name::IrEgSm]),
            "b" => is(&[Name::IrEgMm]),
            "convexity" => is(&[Name::IrEgSm]),
            "prefer" | "outer_lr" => is(&[Name::IprEg]),
            "order" | "lipschitz" => is(&[Name::Hoeg]),
            _ => true,
        }
    }
}

/// A notice of those `keys` that none of the `configs` reads, if there are any.
pub(crate) fn ignored<'a>(keys: impl IntoIterator<Item = &'a String>, configs: &[&MethodConfig]) -> Option<String> {
    let mut idle: Vec<&String> =
        keys.into_iter().filter(|key| !configs.iter().any(|config| config.uses(key))).collect();
    idle.sort();
    idle.dedup();
    let mut names: Vec<MethodName> = configs.iter().map(|config| config.name).collect();
    names.dedup();
    let verb = if idle.len() == 1 { "has" } else { "have" };
    let shown = idle.iter().map(|key| format!("`{key}`")).collect::<Vec<_>>().join(", ");
    (!idle.is_empty()).then(|| format!("{shown} {verb} no effect: ignored by {} with these settings", quoted(names)))
}
