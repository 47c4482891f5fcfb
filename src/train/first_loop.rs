//! Seeing to it that a method of the ACVI family heeds the constraints before its run ends.

use toml::Value;

use super::Config;
use crate::constraint::On;
use crate::method::MethodSpec;
use crate::{Result, require_key};

/// The config of a new run, in which an ACVI method takes a `y` step before the end. The default first loop is cut to
/// half of a shorter run, and any other that is too long is refused.
pub(crate) fn projecting_in_time(mut config: Config) -> Result<Config> {
    let updates = config.updates;
    let Some(first) = config.first_y_step().filter(|first| *first >= updates.max(2)) else { return Ok(config) };
    let key = "first_inner_steps";
    let is_chosen = |key: &str| config.chosen_keys.0.iter().any(|chosen| chosen == key);
    // To time the inner steps alone, a run without scores may put off every y step.
    let later = config.method.own_value("inner_steps").and_then(Value::as_integer).unwrap_or(0);
    if config.eval.every == 0 && is_chosen(key) && is_chosen("inner_steps") && later as u64 >= updates {
        return Ok(config);
    }
    let is_default = config.method.own_value(key) == MethodSpec::default().own_value(key) && !is_chosen(key);
    require_key!(
        "method.first_inner_steps",
        is_default,
        "is {first}, so in {updates} updates `{}` would never heed the constraints; lower it, or train for longer",
        config.method.name()
    );
    // A longer horizon shows that the run is to be resumed, and it must then equal the one that never stopped.
    if config.method.common.horizon.is_some_and(|horizon| horizon > first) {
        return Ok(config);
    }
    config.method = config.method.with([(key.to_owned(), Value::Integer((updates as i64 / 2).max(1)))])?;
    Ok(config)
}

impl Config {
    /// The updates before an ACVI method first looks at the constraints on the weights, if there are any.
    pub(crate) fn first_y_step(&self) -> Option<u64> {
        let method = &self.method;
        let is_constrained = self.constraints.iter().any(|spec| spec.target() == On::Weights);
        let applies = is_constrained && MethodSpec::shares_keys(method.name()) && method.uses("first_inner_steps");
        let first = method.own_value("first_inner_steps").and_then(Value::as_integer);
        first.filter(|_| applies).map(|first| first as u64)
    }
}
