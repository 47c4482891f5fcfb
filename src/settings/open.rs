//! Tables whose keys come from types that are not known here.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::{Table, Value};

use crate::{Result, invalid};

/// The keys of a struct. JSON, unlike TOML, lists those that are unset too.
pub(crate) fn keys_of(settings: &impl Serialize) -> Vec<String> {
    let value = serde_json::to_value(settings).unwrap_or_default();
    value.as_object().map_or_else(Vec::new, |fields| fields.keys().cloned().collect())
}

pub(crate) fn try_to_table<T: Serialize>(settings: &T) -> Result<Table> {
    Table::try_from(settings)
        .map_err(|cause| invalid!("`{}` cannot be written as a TOML table: {cause}", std::any::type_name::<T>()))
}

/// Reads a table from TOML, or from JSON, where unset keys are null.
pub(crate) fn table_without_nulls<'de, D: Deserializer<'de>>(from: D) -> Result<Table, D::Error> {
    let entries = BTreeMap::<String, Option<Value>>::deserialize(from)?;
    Ok(entries.into_iter().filter_map(|(key, value)| Some((key, value?))).collect())
}

/// A struct's keys followed by more, as one table.
#[derive(Serialize)]
pub(crate) struct Extended<'a, T> {
    #[serde(flatten)]
    pub known: &'a T,
    #[serde(flatten, serialize_with = "as_table")]
    pub more: &'a [(String, Option<Value>)],
}

fn as_table<S: Serializer>(entries: &[(String, Option<Value>)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(entries.iter().map(|(key, value)| (key, value)))
}

/// Writes a table with these keys first. In JSON, those that it lacks are null.
pub(crate) fn with_nulls<S: Serializer>(table: &Table, usual: &[&str], to: S) -> Result<S::Ok, S::Error> {
    let keys = usual.iter().copied().chain(table.keys().map(String::as_str)).unique();
    to.collect_map(keys.map(|key| (key, table.get(key))))
}
