//! Telling the user's own method settings from a preset's.

use toml::{Table, Value};

use super::defaults;
use crate::method::{Common, MethodSpec};
use crate::settings;

/// No method reads two of these, so a file with all was written by acvi. It may lack the keys of later releases.
const OF_UNRELATED_METHODS: [&str; 4] = ["beta", "k", "penalty", "order"];

/// The keys of `[method]` that the user set, as opposed to a preset or a default.
#[derive(Clone, Debug, Default)]
pub(crate) struct ChosenKeys(pub Vec<String>);

impl ChosenKeys {
    /// A file that acvi wrote shows a choice only where it left a default.
    pub(crate) fn of_file(file: &Table) -> Self {
        let defaults = settings::to_table(&MethodSpec::default());
        let former = &defaults::former()["method"];
        let mut given = file.get("method").and_then(Value::as_table).cloned().unwrap_or_default();
        if OF_UNRELATED_METHODS.iter().all(|key| given.contains_key(*key)) {
            given.retain(|key, value| ![defaults.get(key), former.get(key)].contains(&Some(value)));
        }
        Self(given.keys().cloned().collect())
    }

    pub(crate) fn add(&mut self, assignments: &[(String, Value)]) {
        let assigned = settings::flatten(assignments.iter().cloned().collect());
        self.0.extend(assigned.iter().filter_map(|(key, _)| key.strip_prefix("method.")).map(String::from));
    }

    /// Keeps a preset's `beta`, say, from a method to which that key may mean something else.
    pub(crate) fn drop_others(&self, config: &mut Table) {
        let Some(method) = config.get_mut("method").and_then(Value::as_table_mut) else { return };
        if !method.get("name").and_then(Value::as_str).is_none_or(MethodSpec::shares_keys) {
            let is_chosen = |key: &str| self.0.iter().any(|chosen| chosen.split('.').next() == Some(key));
            method.retain(|key, _| Common::has_key(key) || is_chosen(key));
        }
    }
}
