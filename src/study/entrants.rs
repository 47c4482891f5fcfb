//! The `[[methods]]` and `[[groups]]` of a study file, and the config of each method in each group.

use std::path::Path;

use itertools::Itertools;
use serde::Deserialize;
use toml::{Table, Value};

use super::search::{Setting, Space};
use crate::data::composed;
use crate::names::{check_known, normalise};
use crate::train::{ChosenKeys, Config, keep_former};
use crate::{Catalogue, Context, Result, invalid, require};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MethodEntry {
    name: String,
    label: Option<String>,
    #[serde(default)]
    set: Table,
    #[serde(default)]
    grid: Table,
    #[serde(default)]
    range: Table,
    /// In place of the group's and the base's.
    constraints: Option<Value>,
}

/// Some of the methods, ranked apart from other groups.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Group {
    name: String,
    /// By label. By default, all.
    methods: Option<Vec<String>>,
    /// In place of the base's.
    constraints: Option<Value>,
}

/// The config that every candidate starts from.
pub(super) struct Base<'a> {
    pub table: Table,
    pub chosen_keys: ChosenKeys,
    /// Where the study file's relative paths start.
    pub folder: &'a Path,
    pub catalogue: &'a Catalogue,
    pub has_current_defaults: bool,
}

/// One method in one group, if the study has any.
pub(super) struct Seat<'a> {
    method: &'a MethodEntry,
    group: Option<&'a Group>,
}

/// Group by group.
pub(super) fn seats<'a>(methods: &'a [MethodEntry], groups: &'a [Group]) -> Result<Vec<Seat<'a>>> {
    let labels = methods.iter().map(MethodEntry::label).collect_vec();
    if let Some(label) = labels.iter().duplicates_by(|label| composed(label)).next() {
        return Err(invalid!("two methods are called `{label}`; give each a `label`"));
    }
    if groups.is_empty() {
        return Ok(methods.iter().map(|method| Seat { method, group: None }).collect());
    }
    require!(
        groups.iter().map(|group| composed(&group.name)).all_unique(),
        "two groups have the same `name`; change one"
    );
    let mut seats = Vec::new();
    for group in groups {
        let members = group.methods.as_ref().unwrap_or(&labels);
        require!(
            !members.is_empty(),
            "group `{}` has no `methods`; list some, or leave the key out for all",
            group.name
        );
        for label in members {
            check_known("method label", label, &labels).within(format!("group `{}`", group.name))?;
        }
        let own = methods.iter().filter(|method| members.contains(&method.label()));
        seats.extend(own.map(|method| Seat { method, group: Some(group) }));
    }
    for label in &labels {
        let is_seated = seats.iter().any(|seat| seat.label() == *label);
        require!(is_seated, "`{label}` is in no group; list it in one, or remove it");
    }
    Ok(seats)
}

impl MethodEntry {
    fn label(&self) -> String {
        self.label.clone().unwrap_or_else(|| normalise(&self.name))
    }
}

impl Seat<'_> {
    pub(super) fn label(&self) -> String {
        self.method.label()
    }

    pub(super) fn group(&self) -> Option<String> {
        self.group.map(|group| group.name.clone())
    }

    /// The keys of `[method]` that it sets, and does not tune.
    pub(super) fn fixed_keys(&self) -> Vec<String> {
        of_method(&self.method.set).into_iter().map(|(key, _)| key).collect()
    }

    /// Unless they are the base's.
    pub(super) fn constraints(&self) -> Option<&Value> {
        self.method.constraints.as_ref().or(self.group.and_then(|group| group.constraints.as_ref()))
    }

    pub(super) fn space(&self, base: &Base) -> Result<Space> {
        let MethodEntry { name, grid, range, .. } = self.method;
        base.catalogue.method(name)?;
        let takes = |key: &str, value: f64| {
            let table = self.table(base, &vec![(key.to_owned(), value.into())]);
            table.and_then(|(table, _)| Config::resolve(table, base.folder, base.catalogue)).is_ok()
        };
        Space::new(dotted(grid), of_method(range), takes).within(format!("method `{}`", self.label()))
    }

    /// The base with this method at one setting. Only `[method]` and the constraints may differ between entrants, so
    /// weights and data stay the same.
    pub(super) fn table(&self, base: &Base, setting: &Setting) -> Result<(Table, ChosenKeys)> {
        let name = ("name".into(), self.method.name.clone().into());
        let own = dotted(&self.method.set).into_iter().chain(setting.clone()).chain([name]);
        let mut own: Setting =
            own.map(|(key, value)| (format!("method.{}", key.trim_start_matches("method.")), value)).collect();
        own.extend(self.constraints().map(|constraints| ("constraints".to_owned(), constraints.clone())));
        let mut table = base.table.clone();
        let mut chosen_keys = base.chosen_keys.clone();
        chosen_keys.add(&own);
        Config::assign(&mut table, own)?;
        chosen_keys.drop_others(&mut table);
        if !base.has_current_defaults {
            keep_former(&mut table);
        }
        Ok((table, chosen_keys))
    }
}

/// The dotted keys of a table that holds keys of `[method]`, with or without that prefix.
fn of_method(table: &Table) -> Setting {
    dotted(table).into_iter().map(|(key, value)| (key.trim_start_matches("method.").to_owned(), value)).collect()
}

/// Nested tables as dotted keys. A list stays whole, so that it replaces the base's list.
pub(super) fn dotted(table: &Table) -> Setting {
    let entries = |(key, value): (&String, &Value)| match value {
        Value::Table(inner) => {
            dotted(inner).into_iter().map(|(inner, value)| (format!("{key}.{inner}"), value)).collect()
        }
        value => vec![(key.clone(), value.clone())],
    };
    table.iter().flat_map(entries).collect()
}
