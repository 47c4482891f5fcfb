//! Folders as classes. As in torchvision's `ImageFolder`, the top one counts, however deep a picture lies in it.

use itertools::Itertools;

use super::album::{Album, Offer};
use crate::data::ask_for;

/// The classes at a level, counted from 1, or else at the first level that has several.
pub(super) fn at(folders: &[Vec<String>], level: Option<usize>) -> Result<Offer, String> {
    let deepest = folders.iter().map(Vec::len).max().unwrap_or(0);
    let level = level.or_else(|| first_with_several(folders, 1)).unwrap_or(deepest.max(1));
    if level > deepest {
        let advice = ask_for("labels", if deepest == 0 { "auto" } else { "folders" });
        return Err(format!("no picture lies in a folder at level {level} to take a label from; {advice}"));
    }
    Ok(Offer {
        origin: if level == 1 { "the top folders".into() } else { format!("the folders at level {level}") },
        key: format!("folders:{level}"),
        classes: folders.iter().map(|names| names.get(level - 1).cloned()).collect(),
    })
}

fn first_with_several(folders: &[Vec<String>], from: usize) -> Option<usize> {
    let deepest = folders.iter().map(Vec::len).max().unwrap_or(0);
    (from..=deepest).find(|level| !folders.iter().filter_map(|names| names.get(level - 1)).all_equal())
}

/// A single folder only wraps the pictures, unless it is a number. A few may lie beside the classes.
pub(super) fn infer(album: &Album) -> Option<Offer> {
    let folders = &album.folders;
    let Some(level) = first_with_several(folders, 1) else {
        let is_number = |class: &Option<String>| class.as_ref().is_some_and(|name| name.parse::<u8>().is_ok());
        return at(folders, None).ok().filter(|only| only.classes.iter().all(is_number));
    };
    let offer = at(folders, Some(level)).ok()?;
    if 4 * offer.missing() > folders.len() {
        album.warn_of_gaps(&offer);
        return None;
    }
    let deeper = first_with_several(folders, level + 1).and_then(|level| at(folders, Some(level)).ok());
    if let Some(deeper) = deeper.filter(|deeper| deeper.missing() == offer.missing() && !deeper.agrees_with(&offer)) {
        album.reader.tell(album.root, format!("the classes have sub-folders; {}", deeper.as_alternative()));
    }
    Some(offer)
}
