//! A `[method]` table, read against a catalogue.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::{Table, Value};

use super::averaged::{Averaged, Weighting};
use super::catalogue::Entry;
use super::{Catalogue, Common, Gauge, Habits, Method, MethodName, Need, Problem, Purpose, Recipe, StepRule};
use crate::names::normalise;
use crate::{Context, Error, Result, quoted, settings};

/// The method of a config that names none.
const USUAL: &str = "pi-acvi";

/// One method with all its settings, checked.
#[derive(Clone)]
pub struct Choice {
    pub common: Common,
    /// The keys beyond the common ones.
    own: Vec<(String, Option<Value>)>,
    recipe: Arc<dyn Recipe>,
    purpose: Purpose,
    pub catalogue: Catalogue,
}

/// Stands for the method of a run that another program stored.
struct Lacking;

impl Recipe for Lacking {
    fn build(&self, common: &Common, _: &Problem) -> Result<Box<dyn Method>> {
        Err(Error::Input(format!("this program lacks the method `{}`", common.name)))
    }
}

impl Choice {
    /// The `[method]` table of a run.
    pub fn of_run(table: Table, catalogue: &Catalogue) -> Result<Self> {
        let name = table.get("name").map_or(Some(USUAL), Value::as_str).map(str::to_owned);
        let name = name.ok_or_else(|| Error::key("method.name", "must be a name in quotes"))?;
        Self::read(&name, table, Purpose::Networks, catalogue)
    }

    /// `given` is laid over the defaults. It may hold the keys of any method in the catalogue.
    pub fn read(name: &str, mut given: Table, purpose: Purpose, catalogue: &Catalogue) -> Result<Self> {
        catalogue.check()?;
        given.remove("name");
        let mut common = Common::new(&normalise(name), purpose);
        let (mut shared, mut rest) = (given.clone(), given);
        shared.retain(|key, _| Common::KEYS.contains(&key));
        rest.retain(|key, _| !Common::KEYS.contains(&key));
        let (recipe, own): (Arc<dyn Recipe>, _) = match catalogue.find(name) {
            Some(entry) => {
                check_keys(&rest, entry, catalogue)?;
                let mut own = (entry.read)(&rest, purpose, &mut common)?;
                if Self::shares_keys(name) {
                    own.values = released_values(&rest, purpose, catalogue)?;
                }
                (own.recipe, own.values)
            }
            None if catalogue.is_lenient => {
                (Arc::new(Lacking), rest.into_iter().map(|(key, value)| (key, Some(value))).collect())
            }
            None => return Err(catalogue.method(name).expect_err("it was not found")).within("`method.name`"),
        };
        let mut table = settings::to_table(&common);
        settings::merge(&mut table, shared);
        let common: Common = settings::decode_under("method", table)?;
        common.check()?;
        Ok(Self { common, own, recipe, purpose, catalogue: catalogue.clone() })
    }

    /// The methods of [`MethodName::ALL`] agree on what each of their keys means. To any other, a
    /// preset's `beta` may mean something else.
    pub fn shares_keys(name: &str) -> bool {
        name.parse::<MethodName>().is_ok()
    }

    pub fn name(&self) -> &str {
        &self.common.name
    }

    pub fn is_lacking(&self) -> bool {
        self.catalogue.find(self.name()).is_none()
    }

    /// The method for this problem. One that cannot serve it is refused, naming those that can.
    pub fn build(&self, problem: &Problem) -> Result<Box<dyn Method>> {
        if let Some(need) = self.unmet_need(problem) {
            let fits = |name: &&str| {
                let usual = Self::read(name, Table::new(), Purpose::SmallGames, &self.catalogue);
                usual.is_ok_and(|usual| usual.unmet_need(problem).is_none())
            };
            let names: Vec<&str> = self.catalogue.methods().into_iter().map(MethodName::name).filter(fits).collect();
            return Err(Error::Input(format!(
                "`{}` needs {}; the methods that fit are {}",
                self.name(),
                need.description(),
                names.join(", ")
            )));
        }
        // A misspelt player is an error even under a method that takes no steps.
        self.common.stepper(problem)?;
        let inner = self.recipe.build(&self.common, problem)?;
        Ok(match self.weighting(problem).filter(|_| self.habits().selects.is_none()) {
            Some(weighting) => Box::new(Averaged { inner, weighting }),
            None => inner,
        })
    }

    /// The average that was asked for, or else the method's own, if there is one.
    pub fn weighting(&self, problem: &Problem) -> Option<Weighting> {
        Weighting::of(&self.common, self.habits().averages, problem)
    }

    pub fn habits(&self) -> Habits {
        self.recipe.habits(&self.common)
    }

    pub fn calls_an_update(&self) -> u64 {
        self.recipe.calls_an_update(&self.common).max(1)
    }

    /// Whether a key, which may be dotted, has any say under these settings.
    pub fn uses(&self, key: &str) -> bool {
        let key = key.split('.').next().unwrap_or(key);
        let is_own = self.catalogue.find(self.name()).is_some_and(|entry| entry.keys.iter().any(|own| own == key));
        key == "name" || ((is_own || Common::KEYS.contains(&key)) && self.recipe.uses(&self.common, key))
    }

    /// The same with other values for some keys.
    pub fn with(&self, changes: impl IntoIterator<Item = (String, Value)>) -> Result<Self> {
        let mut table = settings::to_table(self);
        table.extend(changes);
        Self::read(self.name(), table, self.purpose, &self.catalogue)
    }

    /// The same with the keys that have a unit fitted to a game, except those that were given.
    pub fn suited(&self, gauge: &Gauge) -> Result<Self> {
        // Adam's step does not have the operator's unit.
        let keeps_lr = self.common.stepper == StepRule::Adam && self.uses("stepper");
        let is_open = |key: &str| !(gauge.given.contains_key(key) || (key == "lr" && keeps_lr));
        let open = self.recipe.suited(&self.common, gauge).into_iter().filter(|(key, _)| is_open(key));
        self.with(open.map(|(key, value)| (key.to_owned(), value.into())))
    }

    /// The value of one of the keys beyond the common ones.
    pub fn own_value(&self, key: &str) -> Option<&Value> {
        self.own.iter().find(|(own, _)| own == key)?.1.as_ref()
    }

    fn unmet_need(&self, problem: &Problem) -> Option<Need> {
        self.recipe.needs(&self.common).into_iter().find(|need| !need.is_met(problem))
    }
}

/// A key of another method is let through, so that one config can serve several.
fn check_keys(given: &Table, entry: &Entry, catalogue: &Catalogue) -> Result<()> {
    let mut known: Vec<&str> = Common::KEYS.to_vec();
    for key in [entry].into_iter().chain(catalogue.entries()).flat_map(|entry| &entry.keys) {
        if !known.contains(&key.as_str()) {
            known.push(key);
        }
    }
    for key in given.keys() {
        settings::check_key("method", key, &known)?;
    }
    Ok(())
}

/// Configs and JSON list the keys of all the methods that share them, whichever of those is chosen.
fn released_values(given: &Table, purpose: Purpose, catalogue: &Catalogue) -> Result<Vec<(String, Option<Value>)>> {
    let mut values: Vec<(String, Option<Value>)> = Vec::new();
    for entry in catalogue.entries().iter().filter(|entry| MethodName::ALL.contains(&entry.name)) {
        let is_listed = |key: &String| values.iter().any(|(listed, _)| listed == key);
        if !entry.keys.iter().all(is_listed) {
            let mut own = (entry.read)(given, purpose, &mut Common::new("", purpose))?.values;
            own.retain(|(key, _)| !is_listed(key));
            values.extend(own);
        }
    }
    Ok(values)
}

/// A notice of those `keys` that none of the `choices` reads, if there are any.
pub fn ignored<'a>(keys: impl IntoIterator<Item = &'a String>, choices: &[&Choice]) -> Option<String> {
    let mut idle: Vec<&String> =
        keys.into_iter().filter(|key| !choices.iter().any(|choice| choice.uses(key))).collect();
    idle.sort();
    idle.dedup();
    let mut names: Vec<&str> = choices.iter().map(|choice| choice.name()).collect();
    names.dedup();
    let verb = if idle.len() == 1 { "has" } else { "have" };
    let shown = idle.iter().map(|key| format!("`{key}`")).collect::<Vec<_>>().join(", ");
    (!idle.is_empty()).then(|| format!("{shown} {verb} no effect: ignored by {} with these settings", quoted(names)))
}

impl PartialEq for Choice {
    fn eq(&self, other: &Self) -> bool {
        self.common == other.common && self.own == other.own
    }
}

impl fmt::Debug for Choice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Choice").field("common", &self.common).field("own", &self.own).finish()
    }
}

impl Serialize for Choice {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        settings::Extended { known: &self.common, more: &self.own }.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Choice {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::of_run(settings::table_without_nulls(from)?, &Catalogue::default()).map_err(serde::de::Error::custom)
    }
}
