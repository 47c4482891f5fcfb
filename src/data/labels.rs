//! From numbers and names to classes.

use std::io;
use std::path::Path;
use std::str::FromStr;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::names;
use crate::names::normalise;
use crate::{Error, Progress, Result, invalid, require};

/// A label is a byte.
pub(super) const MOST_CLASSES: usize = 256;

/// A class that some images have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Class {
    /// Its number.
    pub label: u8,
    /// Its name, where the source gives one.
    pub name: Option<String>,
    /// How many images have it.
    pub images: usize,
}

impl std::fmt::Display for Class {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}", self.label)?;
        self.name.iter().try_for_each(|name| write!(f, " ({})", name.replace(char::is_control, " ")))
    }
}

/// Where labels come from, if a source offers more than one way. This is the key `data.labels`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
#[serde(into = "String", try_from = "toml::Value")]
#[non_exhaustive]
pub enum Labelling {
    /// The likeliest place, which is told.
    #[default]
    #[display("auto")]
    Auto,
    /// There are none.
    #[display("none")]
    None,
    /// The folders at this level, where 1 is the top. Without one, it is the first that has several.
    #[display("folders{}", _0.map_or_else(String::new, |level| format!(":{level}")))]
    Folders(Option<usize>),
    /// A column or array, a table's file, or both as `file:column`.
    Named(String),
}

impl Labelling {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::Auto
    }
}

impl FromStr for Labelling {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        require!(!text.trim().is_empty(), "labels come from \"folders\", a column, a table, or \"none\"; name one");
        let no_level = || invalid!("a level of folders counts from 1, as in folders:2, so {text} is none");
        Ok(match &*normalise(text) {
            "auto" => Self::Auto,
            "none" => Self::None,
            "folders" => Self::Folders(None),
            other => match other.strip_prefix("folders:").map(str::parse) {
                Some(level) => Self::Folders(Some(level.ok().filter(|level| *level > 0).ok_or_else(no_level)?)),
                None => Self::Named(text.trim().into()),
            },
        })
    }
}

/// A column may be called 2.
impl TryFrom<toml::Value> for Labelling {
    type Error = Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl From<Labelling> for String {
    fn from(labelling: Labelling) -> Self {
        labelling.to_string()
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Labels {
    pub of_images: Vec<u8>,
    /// One for each label from 0 on, or none at all.
    pub names: Vec<String>,
}

impl From<Vec<u8>> for Labels {
    fn from(of_images: Vec<u8>) -> Self {
        Self { of_images, names: Vec::new() }
    }
}

impl FromIterator<u8> for Labels {
    fn from_iter<I: IntoIterator<Item = u8>>(labels: I) -> Self {
        Vec::from_iter(labels).into()
    }
}

impl Labels {
    /// With these names, if it has none and there are enough of them.
    pub(super) fn named(self, names: Vec<String>) -> Self {
        let fit = self.names.is_empty() && self.of_images.iter().all(|label| usize::from(*label) < names.len());
        if fit { Self { names, ..self } } else { self }
    }

    /// With one class for names that are the same text in different forms of Unicode.
    pub(super) fn composed(self) -> Self {
        let composed: Vec<String> = self.names.iter().map(|name| names::composed(name)).collect();
        if composed.iter().unique().count() == self.names.iter().unique().count() {
            return self;
        }
        let names: Vec<String> = composed.iter().unique().sorted().cloned().collect();
        let merged = |label: &u8| names.partition_point(|name| *name < composed[usize::from(*label)]) as u8;
        Self { of_images: self.of_images.iter().map(merged).collect(), names }
    }

    /// Two names that differ only in case, spacing or the like, which is more often a slip than two classes.
    pub(super) fn lookalikes(&self) -> Option<[&String; 2]> {
        let folded = self.names.iter().map(|name| (names::folded(name), name));
        let mut pairs = folded.sorted().tuple_windows();
        pairs.find(|(one, other)| one.0 == other.0).map(|(one, other)| [one.1, other.1])
    }

    /// How many images have each label, up to the highest.
    pub(super) fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.of_images.iter().max().map_or(0, |last| usize::from(*last) + 1)];
        self.of_images.iter().for_each(|label| counts[usize::from(*label)] += 1);
        counts
    }

    pub(super) fn classes(&self) -> Vec<Class> {
        let class = |(label, images)| Class { label, name: self.names.get(usize::from(label)).cloned(), images };
        (0..=u8::MAX).zip(self.counts()).filter(|(_, images)| *images > 0).map(class).collect()
    }

    /// Numbered as `other` numbers the same names. A part that lacks a class would otherwise shift
    /// the later ones. Fails with a name that `other` does not have.
    pub(super) fn numbered_as(&self, other: &Self) -> Result<Self, String> {
        if self.names.is_empty() || other.names.is_empty() {
            return Ok(self.clone());
        }
        let renumbered = self.of_images.iter().map(|label| {
            let name = &self.names[usize::from(*label)];
            other.names.iter().position(|known| known == name).map(|label| label as u8).ok_or_else(|| name.clone())
        });
        Ok(Self { of_images: renumbered.collect::<Result<_, _>>()?, names: other.names.clone() })
    }
}

pub(super) fn from_number(value: f64) -> io::Result<u8> {
    let wrong = || io::Error::other(format!("the label {value} is not a whole number from 0 to 255"));
    Some(value as u8).filter(|label| f64::from(*label) == value).ok_or_else(wrong)
}

/// The classes of rows that each hold a single 1 among zeros, if all do.
pub(super) fn from_one_hot(values: &[f64], width: usize) -> Option<Labels> {
    let class = |row: &[f64]| {
        let only_one = row.iter().filter(|value| **value != 0.0).count() == 1;
        u8::try_from(row.iter().position(|value| *value == 1.0).filter(|_| only_one)?).ok()
    };
    values.chunks(width.max(1)).map(class).collect()
}

/// Names that are all numbers give those labels; others are numbered in order.
pub(super) fn from_names(names: &[String]) -> io::Result<Labels> {
    if let Ok(numbers) = names.iter().map(|name| name.parse::<u8>()).collect() {
        return Ok(numbers);
    }
    in_order(names)
}

/// Each name is a class, whatever it looks like.
pub(super) fn in_order(names: &[String]) -> io::Result<Labels> {
    let classes: Vec<&String> = names.iter().unique().sorted().collect();
    if classes.len() > MOST_CLASSES {
        return Err(io::Error::other(format!("{} classes are over the limit of {MOST_CLASSES}", classes.len())));
    }
    let of_images = names.iter().map(|name| classes.partition_point(|class| *class < name) as u8).collect();
    Ok(Labels { of_images, names: classes.into_iter().cloned().collect() })
}

/// Whether values that nothing calls labels could be: beyond ten images, some class comes twice.
pub(super) fn are_plausible(labels: &[u8]) -> bool {
    labels.len() <= 10 || !labels.iter().all_unique()
}

/// A GAN needs no labels, so ones that cannot be used are no reason to refuse the images.
pub(super) fn or_none<T>(read: io::Result<T>, path: &Path, progress: &dyn Progress) -> Option<T> {
    let tell = |cause: &io::Error| {
        progress.notice(&format!("warning: {}: {cause}, so the images are read without labels", path.display()));
    };
    read.inspect_err(tell).ok()
}
