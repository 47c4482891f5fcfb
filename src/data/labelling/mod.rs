//! Which pictures of a folder are read, and where their labels come from.

mod album;
mod folders;
mod matching;
mod sheet;
mod tables;

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::formats::pictures;
use super::{Images, Labelling, Reader, Split, labels};
use crate::{Error, Result};
use album::{Album, Offer};
use tables::Tables;

/// `others` are the files that are no images.
pub(super) fn read_pictures(
    root: &Path,
    all: Vec<PathBuf>,
    others: &[&Path],
    reader: &Reader,
) -> Result<Option<Images>> {
    // What is said of the training part need not be said again.
    let progress = if reader.split == Split::Train { reader.progress } else { &() };
    let album = Album::of_split(root, all, Reader { progress, ..*reader });
    if album.paths.is_empty() {
        return Ok(None);
    }
    let offer = match choose(&album, others) {
        Err(_) if reader.split == Split::Test => None,
        chosen => chosen.map_err(|cause| Error::file(root, cause))?,
    };
    let Some(offer) = offer else {
        return Images::new(root, pictures::load(root, &album.paths, reader)?.0, None).map(Some);
    };
    album.tell_of(&offer);
    let labelled = album.paths.into_iter().zip(offer.classes).filter_map(|(path, class)| Some((path, class?)));
    let (paths, classes): (Vec<PathBuf>, Vec<String>) = labelled.unzip();
    let (stack, kept) = pictures::load(root, &paths, reader)?;
    let classes: Vec<String> = kept.into_iter().map(|index| classes[index].clone()).collect();
    // The folders `1` and `01` are two classes.
    let are_distinct = classes.iter().unique().map(|class| class.parse::<u8>().ok()).all_unique();
    let labels = if are_distinct { labels::from_names(&classes) } else { labels::in_order(&classes) };
    Images::new(root, stack, labels::or_none(labels, root, progress)).map(Some)
}

fn choose(album: &Album, others: &[&Path]) -> Result<Option<Offer>, String> {
    match album.reader.labels.heed() {
        Labelling::None => Ok(None),
        Labelling::Folders(level) => folders::at(&album.folders, *level).map(Some),
        Labelling::Named(name) => Tables::chosen(album, others, name).map(Some),
        Labelling::Auto => Ok(infer(album, &Tables::near(album, others))),
    }
}

/// A table outranks the folders only if it lies among them, says `label`, and tells something else.
fn infer(album: &Album, tables: &Tables) -> Option<Offer> {
    let of_table = tables.likeliest();
    let of_folders = if tables.rule_out_folders() { None } else { folders::infer(album) };
    let (taken, other) = match (of_table, of_folders) {
        (Some(table), Some(folders)) if table.agrees_with(&folders) => return Some(folders),
        (Some(table), Some(folders)) if tables.are_explicit() => (table, folders),
        (Some(table), Some(folders)) => (folders, table),
        (table, folders) => return table.or(folders),
    };
    album.reader.tell(album.root, format!("the labels can be read in two ways; {}", other.as_alternative()));
    Some(taken)
}
