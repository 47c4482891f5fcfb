//! A constraint as a config or problem file states it.

use std::path::PathBuf;

use glob::Pattern;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Projection;
use super::own::{OwnKinds, OwnSet};
use crate::game::Parameter;
use crate::names::{check_known, normalise};
use crate::settings::one_or_many;
use crate::{Context, Error, Result, files, listed, named_enum, require, require_key, settings};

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
        ;
        /// One that a program added. Its name is in [`SetSpec::own`].
        Own
    }
}

named_enum! {
    pub enum RandomRows as "kind of rows" {
        Independent = "independent",
        Template = "template",
    }
}

named_enum! {
    /// What a constraint holds for.
    pub enum On as "value of `on`" {
        Weights = "weights",
        EachSample = "each-sample",
        /// The mean over the samples.
        Average = "average",
    }
}

impl Kind {
    /// What it can be on. The first is the default.
    fn targets(self) -> &'static [On] {
        match self {
            Self::MeanInk | Self::MaskInk => &[On::Average, On::EachSample],
            Self::ClassShare => &[On::Average],
            Self::Box | Self::L2Ball | Self::HalfSpaces | Self::Equalities => &[On::Weights, On::EachSample],
            _ => &[On::Weights],
        }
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
            Self::Own(_) => &[],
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
            Self::Name(name) => normalise(name),
        }
    }
}

/// One `[[constraints]]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
pub struct SetSpec {
    pub name: Option<String>,
    pub player: Option<Player>,
    pub kind: Kind,
    pub on: Option<On>,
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
    /// The name and the keys of a kind that is not built in.
    #[serde(skip)]
    pub own: Option<OwnSet>,
}

impl Serialize for SetSpec {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Some(own) = &self.own else { return Self::serialize(self, to) };
        let mut table = settings::to_table(&Self { own: None, ..self.clone() });
        table.insert("kind".into(), own.kind.clone().into());
        table.extend(own.settings.clone());
        table.serialize(to)
    }
}

impl<'de> Deserialize<'de> for SetSpec {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let typed = |table: toml::Table| {
            Self::deserialize(toml::Value::Table(table)).map_err(|error| D::Error::custom(error.message()))
        };
        let mut table = settings::table_without_nulls(from)?;
        let kind = table.get("kind").and_then(toml::Value::as_str).filter(|kind| kind.parse::<Kind>().is_err());
        let Some(kind) = kind else { return typed(table) };
        let mut own = OwnSet::new(kind, table.clone());
        own.settings.retain(|key, _| !Self::COMMON_KEYS.contains(&key));
        Self::clear_kind(&mut table);
        // Any built-in kind serves to read the common keys.
        table.insert("kind".into(), Kind::Box.name().into());
        Ok(Self { kind: Kind::Own(""), own: Some(own), ..typed(table)? })
    }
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
    pub const COMMON_KEYS: [&str; 6] = ["name", "player", "kind", "on", "parameters", "each"];

    /// What messages call this constraint.
    pub fn label(&self, position: usize) -> String {
        match &self.name {
            Some(name) => format!("constraint `{name}`"),
            None => format!("constraints.{position} ({})", self.kind_name()),
        }
    }

    /// What scores call it.
    pub fn short_name(&self, position: usize) -> String {
        self.name.clone().unwrap_or_else(|| format!("{}.{position}", self.kind_name()))
    }

    fn kind_name(&self) -> &str {
        self.own.as_ref().map_or(self.kind.name(), |own| &own.kind)
    }

    pub fn target(&self) -> On {
        self.on.unwrap_or(self.kind.targets()[0])
    }

    /// The `min` and `max` of a statistic in [0, 1]. At least one is there.
    pub fn unit_limits(&self) -> Result<[Option<f64>; 2]> {
        let limit = |key: &str, numbers: &Option<Numbers>| -> Result<Option<f64>> {
            let limit = numbers.as_ref().map(|numbers| numbers.single(key)).transpose()?;
            limit.map_or(Ok(()), |limit| settings::within(key, limit, 0.0..=1.0)).map(|()| limit)
        };
        let (min, max) = (limit("min", &self.min)?, limit("max", &self.max)?);
        require!(min.is_some() || max.is_some(), "give `min`, `max` or both");
        if min.unwrap_or(0.0) > max.unwrap_or(1.0) {
            return Err(Error::EmptySet("`min` is above `max`".into()));
        }
        Ok([min, max])
    }

    /// What `make` gives for the rows of A, one after the other, and b. Its errors name any file.
    pub fn with_system<T>(&self, size: usize, make: impl FnOnce(&[f64], &[f64]) -> Result<T>) -> Result<T> {
        let checked = |a: Vec<Vec<f64>>, b: Vec<f64>| {
            require!(a.len() == b.len(), "A has {} rows, but b has {} entries", a.len(), b.len());
            for row in &a {
                require!(
                    row.len() == size,
                    "A has a row of {} numbers, not counting b, but there are {size} coordinates to constrain",
                    row.len()
                );
            }
            make(&a.concat(), &b)
        };
        match (&self.file, &self.a, &self.b) {
            (Some(file), None, None) => {
                let (a, b) = files::matrix::read_system(file)?;
                checked(a, b).in_file(file)
            }
            (None, Some(a), Some(b)) => checked(a.clone(), b.expand("b", a.len())?),
            _ => Err(Error::Input("give either `file`, or `a` and `b`".into())),
        }
    }

    /// Whether it applies to this one of the named players.
    pub fn binds(&self, player: &str, players: &[String]) -> Result<bool> {
        let named = self.player.as_ref().map_or_else(|| "both".to_owned(), Player::name);
        let known: Vec<&str> = players.iter().map(String::as_str).chain(["both"]).collect();
        check_known("player", &named, &known).within("`player`")?;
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
    pub fn resolve(&mut self, kinds: &OwnKinds, is_lenient: bool) -> Result<()> {
        match &mut self.own {
            Some(own) => kinds.resolve(own, is_lenient)?,
            None => self.check_keys()?,
        }
        let target = self.target();
        let fitting = Kind::ALL.iter().filter(|kind| kind.targets().contains(&target));
        require!(
            self.kind.targets().contains(&target),
            "`on = \"{target}\"` does not go with this kind; it goes with {}",
            listed(fitting)
        );
        if self.kind == Kind::RandomHalfSpaces {
            settings::within("count", *self.count.get_or_insert(100), 1..=super::linear::MOST_ROWS)?;
            self.rows.get_or_insert(RandomRows::Independent);
            self.projection.get_or_insert(Projection::Greedy);
        }
        Ok(())
    }

    fn check_keys(&self) -> Result<()> {
        let own = self.kind.keys();
        for key in settings::to_table(self).keys().map(String::as_str) {
            require_key!(
                key,
                own.contains(&key) || Self::COMMON_KEYS.contains(&key),
                "does not apply; its keys are {}",
                own.join(", ")
            );
        }
        Ok(())
    }

    /// Drops from a table the keys that belong to its kind, ahead of a change of kind.
    pub fn clear_kind(table: &mut toml::Table) {
        table.retain(|key, _| Self::COMMON_KEYS.contains(&key));
    }
}
