//! A constraint as a config or problem file states it.

use std::path::{Path, PathBuf};

use glob::Pattern;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use toml::Table;

use super::recipe::{COMMON_KEYS, USUAL_KEYS};
use super::{Kind, On, SampleRule, SetRecipe, builtin};
use crate::game::Parameter;
use crate::names::{check_known, normalise, unknown};
use crate::{Context, Error, Result, invalid, listed, require, settings};

/// A player's name or number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, derive_more::From, derive_more::Display)]
#[serde(untagged, expecting = "expected a player's name or number")]
#[non_exhaustive]
pub enum Player {
    /// Of a small game, from 1.
    Number(u32),
    /// Such as `generator`, or `both`.
    #[from(String, &str)]
    Name(String),
}

/// One `[[constraints]]` table. [`Config::constrain`](crate::train::Config::constrain) makes one.
#[derive(Clone, derive_more::Debug, derive_more::PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Constraint {
    /// What messages and scores call it.
    pub name: Option<String>,
    /// Whom it binds. By default, each player has a set of its own.
    pub player: Option<Player>,
    pub(crate) kind: String,
    /// What it holds for, if not what is usual for its kind.
    pub on: Option<On>,
    /// Patterns of the tensors' names, such as `*.weight`. Without any, it covers all.
    #[serde(default, deserialize_with = "settings::one_or_many", skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<String>,
    /// A set for each selected tensor, instead of one for them all.
    pub each: Option<bool>,
    #[serde(flatten, serialize_with = "with_usual_keys", deserialize_with = "settings::table_without_nulls")]
    pub(crate) keys: Table,
    /// `None` until the kind has been found in a catalogue.
    #[serde(skip)]
    #[debug(skip)]
    #[partial_eq(skip)]
    pub(crate) entry: Option<Kind>,
}

fn with_usual_keys<S: Serializer>(keys: &Table, to: S) -> Result<S::Ok, S::Error> {
    settings::with_nulls(keys, &USUAL_KEYS, to)
}

impl Constraint {
    pub(crate) fn new(kind: Kind, keys: Table) -> Self {
        let entry = Some(kind);
        let kind = kind.name.into();
        Self { name: None, player: None, kind, on: None, parameters: Vec::new(), each: None, keys, entry }
    }

    /// Finds its kind, types its keys and fills in their defaults. If `is_lenient`, an unknown kind stays as it is.
    pub(crate) fn resolve(&mut self, kinds: &[Kind], is_lenient: bool) -> Result<()> {
        self.kind = normalise(&self.kind);
        self.entry = kinds.iter().copied().find(|kind| kind.name == self.kind).or(self.entry);
        let Some(entry) = self.entry else {
            let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
            return if is_lenient { Ok(()) } else { Err(unknown("constraint kind", &self.kind, &names)) };
        };
        (_, self.keys) = (entry.read)(&self.kind, self.keys.clone())?;
        let target = self.target();
        let fitting = listed(kinds.iter().filter(|kind| kind.targets.contains(&target)).map(|kind| kind.name));
        let fits = entry.targets.contains(&target);
        require!(fits, "`on = \"{target}\"` does not go with this kind; it goes with {fitting}");
        Ok(())
    }

    fn found(&self) -> Result<Kind> {
        self.entry.ok_or_else(|| invalid!("this program lacks the constraint kind `{}`", self.kind))
    }

    pub(crate) fn recipe(&self) -> Result<Box<dyn SetRecipe>> {
        Ok((self.found()?.read)(&self.kind, self.keys.clone())?.0)
    }

    pub(crate) fn key<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.keys.get(key)?.clone().try_into().ok()
    }

    /// What it asks of images of so many numbers.
    pub(crate) fn rule(&self, size: usize) -> Result<SampleRule> {
        (self.found()?.rule)(self.keys.clone(), size)
    }

    /// Changes the path of its `file`. Runs have never kept the files of other programs' kinds, so those stay.
    pub(crate) fn relocate_file(&mut self, place: impl FnOnce(&Path) -> PathBuf) {
        let is_built_in = builtin::all().iter().any(|kind| kind.name == normalise(&self.kind));
        if let Some(toml::Value::String(path)) = self.keys.get_mut("file").filter(|_| is_built_in) {
            *path = place(Path::new(path)).to_string_lossy().into_owned();
        }
    }

    /// What messages call this constraint.
    pub(crate) fn label(&self, position: usize) -> String {
        match &self.name {
            Some(name) => format!("constraint `{name}`"),
            None => format!("constraints.{position} ({})", self.kind),
        }
    }

    /// Says that any error is this constraint's.
    pub(crate) fn blame<T>(&self, position: usize, outcome: Result<T>) -> Result<T> {
        outcome.within(self.label(position)).under_key(&format!("constraints.{position}"))
    }

    /// What scores call it.
    pub(crate) fn short_name(&self, position: usize) -> String {
        self.name.clone().unwrap_or_else(|| format!("{}.{position}", self.kind))
    }

    pub(crate) fn target(&self) -> On {
        self.on.or(self.entry.map(|entry| entry.targets[0])).unwrap_or(On::Weights)
    }

    pub(crate) fn player_name(&self) -> String {
        self.player.as_ref().map_or_else(|| "both".into(), |player| normalise(&player.to_string()))
    }

    /// Whether it applies to this one of the named players.
    pub(crate) fn binds(&self, player: &str, players: &[impl AsRef<str>]) -> Result<bool> {
        let named = self.player_name();
        let known: Vec<&str> = players.iter().map(AsRef::as_ref).chain(["both"]).collect();
        check_known("player", &named, &known).within("`player`")?;
        Ok(named == "both" || named == player)
    }

    /// The parameters that it selects: all of them, unless it names some.
    pub(crate) fn select<'a>(&self, parameters: &'a [Parameter]) -> Result<Vec<&'a Parameter>> {
        let patterns = self.patterns()?;
        let selects =
            |tensor: &&Parameter| patterns.is_empty() || patterns.iter().any(|glob| glob.matches(&tensor.name));
        Ok(parameters.iter().filter(selects).collect())
    }

    /// Fails if a pattern matches none of the parameters of the players it binds.
    pub(crate) fn check_patterns(&self, parameters: &[Parameter]) -> Result<()> {
        let names: Vec<&str> = parameters.iter().map(|tensor| &*tensor.name).collect();
        for glob in self.patterns()? {
            require!(names.iter().any(|name| glob.matches(name)), "`{glob}` matches none of {}", names.join(", "));
        }
        Ok(())
    }

    fn patterns(&self) -> Result<Vec<Pattern>> {
        let compile = |text: &String| {
            Pattern::new(text).map_err(|cause| Error::key("parameters", format!("has `{text}`: {cause}")))
        };
        self.parameters.iter().map(compile).collect()
    }

    /// Drops from a table the keys that belong to its kind, ahead of a change of kind.
    pub(crate) fn clear_kind(table: &mut Table) {
        table.retain(|key, _| COMMON_KEYS.contains(&key));
    }
}
