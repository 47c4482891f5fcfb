//! How a source is to be read.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::{Labelling, Sizing, Split, ask_for, names};
use crate::files::Tree;
use crate::{Progress, quoted};

/// The choices of [`Images::read`](super::Images::read).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The shape to bring the images to. An exact one is that after transposing.
    pub sizing: Sizing,
    /// Whether to swap rows and columns.
    pub transpose: bool,
    /// Where the labels come from.
    pub labels: Labelling,
    pub(crate) edition: Edition,
}

/// The rules by which files become images, labels and masks. A run keeps the ones that it began under.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "u64", try_from = "u64")]
pub(crate) enum Edition {
    First = 1,
    #[default]
    Second = 2,
}

impl From<Edition> for u64 {
    fn from(edition: Edition) -> Self {
        edition as Self
    }
}

impl TryFrom<u64> for Edition {
    type Error = String;

    fn try_from(number: u64) -> Result<Self, String> {
        let found = [Self::First, Self::Second].into_iter().find(|edition| *edition as u64 == number);
        found.ok_or_else(|| format!("this acvi has the editions 1 and 2, not {number}; use one, or upgrade acvi"))
    }
}

/// What the reader of any format needs to know.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub tree: Tree<'a>,
    pub split: Split,
    pub sizing: Sizing,
    pub edition: Edition,
    pub labels: &'a LabelChoice,
    pub progress: &'a dyn Progress,
}

/// A choice that no reader has looked at does not apply to the source.
#[derive(Default)]
pub(super) struct LabelChoice {
    wanted: Labelling,
    is_heeded: AtomicBool,
}

impl LabelChoice {
    pub(super) fn new(wanted: Labelling) -> Self {
        Self { wanted, ..Self::default() }
    }

    pub(super) fn heed(&self) -> &Labelling {
        self.is_heeded.store(true, Ordering::Relaxed);
        &self.wanted
    }

    /// The position of the column or array that is asked for, if one is.
    pub(super) fn chosen_among<'a>(&self, names: impl Iterator<Item = &'a str>) -> Result<Option<usize>, String> {
        let (Labelling::Named(wanted), names @ [first, ..]) = (&self.wanted, &Vec::from_iter(names)[..]) else {
            return Ok(None);
        };
        self.heed();
        let advice = ask_for("labels", names.iter().find(|name| names::means_labels(name)).unwrap_or(first));
        let missing = || format!("it has no `{wanted}` to take labels from, but {}; for one, {advice}", quoted(names));
        names.iter().position(|name| name == wanted).ok_or_else(missing).map(Some)
    }

    pub(super) fn is_ignored(&self) -> bool {
        !matches!(self.wanted, Labelling::Auto | Labelling::None) && !self.is_heeded.load(Ordering::Relaxed)
    }
}

impl Reader<'_> {
    pub(super) fn sized(&self, sizing: Sizing) -> Self {
        Self { sizing, ..*self }
    }

    pub(super) fn tell(&self, path: &Path, what: impl std::fmt::Display) {
        self.progress.notice(&format!("{}: {what}", path.display()));
    }

    pub(super) fn warn(&self, path: &Path, what: impl std::fmt::Display) {
        self.progress.notice(&format!("warning: {}: {what}", path.display()));
    }
}
