//! A constraint as a config or problem file states it.

use std::path::PathBuf;

use glob::Pattern;
use serde::{Deserialize, Serialize};

use super::Projection;
use crate::error::require;
use crate::game::Parameter;
use crate::settings::{self, named_enum, one_or_many};
use crate::{Error, Result};

named_enum! {
    pub enum Kind as "constraint kind" {
        RandomHalfSpaces = "random-halfspaces",
        HalfSpaces = "halfspaces",
        Equalities = "equalities",
        L2Ball = "l2-ball",
        L1Ball = "l1-ball",
        PBall = "p-ball",
        Box = "box",
        Simplex = "simplex",
        Ellipsoid = "ellipsoid",
        SpectralNorm = "spectral-norm",
        MeanInk = "mean-ink",
        MaskInk = "mask-ink",
        ClassShare = "class-share",
    }
}

named_enum! {
    pub enum RandomRows as "kind of rows" {
        Independent = "independent",
        Template = "template",
    }
}

impl Kind {
    /// Whether it bounds what a generator makes, and not a player's own coordinates.
    pub fn bounds_samples(self) -> bool {
        matches!(self, Self::MeanInk | Self::MaskInk | Self::ClassShare)
    }

    /// The keys of this kind, beyond those that every constraint has.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::RandomHalfSpaces => &["count", "rows", "projection"],
            Self::HalfSpaces => &["file", "a", "b", "projection"],
            Self::Equalities => &["file", "a", "b"],
            Self::L2Ball | Self::L1Ball => &["radius"],
            Self::PBall => &["radius", "p"],
            Self::Box | Self::MeanInk => &["min", "max"],
            Self::MaskInk => &["min", "max", "file"],
            Self::ClassShare => &["min", "max", "class"],
            Self::Simplex => &["min", "total"],
            Self::Ellipsoid => &["matrix", "center"],
            Self::SpectralNorm => &["max"],
        }
    }
}

/// A player's name or number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a player's name or number")]
pub enum Player {
    Number(u32),
    Name(String),
}

impl Player {
    pub fn name(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Name(name) => settings::normalise(name),
        }
    }
}

/// One `[[constraints]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SetSpec {
    pub name: Option<String>,
    pub player: Option<Player>,
    pub kind: Kind,
    #[serde(default, deserialize_with = "one_or_many", skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<String>,
    /// A set for each selected tensor, instead of one for them all.
    pub each: Option<bool>,
    pub count: Option<usize>,
    pub rows: Option<RandomRows>,
    pub projection: Option<Projection>,
    pub radius: Option<f64>,
    pub p: Option<f64>,
    pub min: Option<Numbers>,
    pub max: Option<Numbers>,
    pub total: Option<f64>,
    pub file: Option<PathBuf>,
    pub a: Option<Vec<Vec<f64>>>,
    pub b: Option<Numbers>,
    pub matrix: Option<Vec<Vec<f64>>>,
    pub center: Option<Numbers>,
    pub class: Option<usize>,
}

/// One number, or one for each coordinate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number or a list of numbers")]
pub enum Numbers {
    One(f64),
    Each(Vec<f64>),
}

impl Numbers {
    pub fn single(&self, key: &str) -> Result<f64> {
        Ok(self.expand(key, 1)?[0])
    }

    pub fn expand(&self, key: &str, len: usize) -> Result<Vec<f64>> {
        match self {
            Self::One(value) => Ok(vec![*value; len]),
            Self::Each(values) if values.len() == len => Ok(values.clone()),
            Self::Each(values) => Err(Error::Input(format!("`{key}` has {} numbers, but needs {len}", values.len()))),
        }
    }
}

impl SetSpec {
    const COMMON_KEYS: [&str; 5] = ["name", "player", "kind", "parameters", "each"];

    /// What messages call this constraint.
    pub fn label(&self, position: usize) -> String {
        match &self.name {
            Some(name) => format!("constraint `{name}`"),
            None => format!("constraints.{position} ({})", self.kind),
        }
    }

    /// Whether it applies to this one of the named players.
    pub fn binds(&self, player: &str, players: &[String]) -> Result<bool> {
        let named = self.player.as_ref().map_or_else(|| "both".to_owned(), Player::name);
        let known: Vec<&str> = players.iter().map(String::as_str).chain(["both"]).collect();
        require!(known.contains(&&*named), "`player`: {}", settings::unknown("player", &named, &known));
        Ok(named == "both" || named == player)
    }

    /// The parameters that it selects: all of them, unless it names some.
    pub fn select<'a>(&self, parameters: &'a [Parameter]) -> Result<Vec<&'a Parameter>> {
        let patterns = self.patterns()?;
        let selects =
            |tensor: &&Parameter| patterns.is_empty() || patterns.iter().any(|glob| glob.matches(&tensor.name));
        Ok(parameters.iter().filter(selects).collect())
    }

    /// Fails if a pattern matches none of the parameters of the players it binds.
    pub fn check_patterns(&self, parameters: &[Parameter]) -> Result<()> {
        let names: Vec<&str> = parameters.iter().map(|tensor| &*tensor.name).collect();
        for glob in self.patterns()? {
            require!(names.iter().any(|name| glob.matches(name)), "`{glob}` matches none of {}", names.join(", "));
        }
        Ok(())
    }

    fn patterns(&self) -> Result<Vec<Pattern>> {
        let compile = |text: &String| Pattern::new(text).map_err(|cause| Error::Input(format!("`{text}`: {cause}")));
        self.parameters.iter().map(compile).collect()
    }

    /// Refuses keys of other kinds, and fills in defaults.
    pub fn resolve(&mut self) -> Result<()> {
        let own = self.kind.keys();
        for key in settings::to_table(self).keys().map(String::as_str) {
            require!(
                own.contains(&key) || Self::COMMON_KEYS.contains(&key),
                "`{key}` does not apply; its keys are {}",
                own.join(", ")
            );
        }
        if self.kind == Kind::RandomHalfSpaces {
            settings::within("count", *self.count.get_or_insert(100), 1..=super::linear::MOST_ROWS)?;
            self.rows.get_or_insert(RandomRows::Independent);
            self.projection.get_or_insert(Projection::Greedy);
        }
        Ok(())
    }

    /// Drops from a table the keys that belong to its kind, ahead of a change of kind.
    pub fn clear_kind(table: &mut toml::Table) {
        table.retain(|key, _| Self::COMMON_KEYS.contains(&key));
    }
}
