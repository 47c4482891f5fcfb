//! The pictures of one split, and a way to label them.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::matching;
use crate::data::{Part, Reader, ask_for, parts};
use crate::{files, listed};

/// One way to label the pictures.
pub(super) struct Offer {
    /// What it is, for a message.
    pub origin: String,
    /// The value of `data.labels` that chooses it.
    pub key: String,
    /// One for each picture.
    pub classes: Vec<Option<String>>,
}

impl Offer {
    pub(super) fn missing(&self) -> usize {
        self.classes.iter().filter(|class| class.is_none()).count()
    }

    /// Whether it puts the same pictures together.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        let pairs: Vec<_> = self.classes.iter().zip(&other.classes).unique().collect();
        pairs.iter().map(|pair| pair.0).all_unique() && pairs.iter().map(|pair| pair.1).all_unique()
    }

    pub(super) fn as_alternative(&self) -> String {
        format!("for {}, {}", self.origin, ask_for("labels", &self.key))
    }
}

/// The pictures of one split.
pub(super) struct Album<'a> {
    pub root: &'a Path,
    pub paths: Vec<PathBuf>,
    /// Those that lead to each picture, but for any that names its part.
    pub folders: Vec<Vec<String>>,
    /// The parts that the other pictures are in.
    pub other_parts: Vec<Part>,
    pub reader: Reader<'a>,
}

impl<'a> Album<'a> {
    pub(super) fn of_split(root: &'a Path, all: Vec<PathBuf>, reader: Reader<'a>) -> Self {
        let leading_to = |path: &PathBuf| matching::steps(files::folder_of(path), root);
        let mut folders: Vec<Vec<String>> = all.iter().map(leading_to).collect();
        let parts = parts::of_pictures(&mut folders);
        let wanted = Part::choose(&parts.iter().copied().unique().collect_vec(), reader.split, |part| *part);
        let mut album = Self { root, paths: Vec::new(), folders: Vec::new(), other_parts: Vec::new(), reader };
        let mut held_out = 0;
        let mut rivals = Vec::new();
        for ((path, folders), part) in all.into_iter().zip(folders).zip(&parts) {
            match part {
                _ if wanted.contains(part) => {
                    album.paths.push(path);
                    album.folders.push(folders);
                }
                Part::Unsaid => rivals.push(album.inside(&path)),
                _ => held_out += 1,
            }
        }
        album.other_parts = parts.into_iter().unique().filter(|part| !wanted.contains(part)).collect();
        if held_out > 0 {
            reader
                .tell(root, format!("{held_out} pictures are in folders for testing or validation, and are held out"));
        }
        if !rivals.is_empty() {
            reader.warn(root, format!("left out the {}: {}", parts::RIVALS, listed(rivals)));
        }
        album
    }

    pub(super) fn inside(&self, path: &Path) -> String {
        path.strip_prefix(self.root).map_or_else(|_| files::name_of(path), |inside| inside.display().to_string())
    }

    fn without_label(&self, offer: &Offer) -> String {
        let unlabelled = self.paths.iter().zip(&offer.classes).filter(|(_, class)| class.is_none());
        let shown = listed(unlabelled.map(|(path, _)| self.inside(path)));
        format!("{} of {} pictures have no label in {} ({shown})", offer.missing(), self.paths.len(), offer.origin)
    }

    pub(super) fn tell_of(&self, offer: &Offer) {
        let classes = listed(offer.classes.iter().flatten().unique().sorted());
        self.reader.tell(self.root, format!("the labels are from {}: {classes}", offer.origin));
        if offer.missing() > 0 {
            let advice = format!("to keep them and have no labels, {}", ask_for("labels", "none"));
            self.reader.warn(self.root, format!("{}, and are left out; {advice}", self.without_label(offer)));
        }
    }

    pub(super) fn warn_of_gaps(&self, offer: &Offer) {
        let advice = format!("to leave those out and label the rest, {}", ask_for("labels", &offer.key));
        self.reader.warn(self.root, format!("{}, so that is not used; {advice}", self.without_label(offer)));
    }
}
