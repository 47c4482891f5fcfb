//! How a folder of pictures is read under `data.edition = 1`. Stored runs depend on every detail.

use std::path::{Path, PathBuf};

use super::formats::pictures;
use super::labels::{self, Labels};
use super::{Images, Part, Reader};
use crate::{Result, files};

pub(super) const DEEPEST: usize = 4;

pub(super) fn read_pictures(root: &Path, photos: &[PathBuf], reader: &Reader) -> Result<Option<Images>> {
    let part = |path: &PathBuf| {
        let folder = files::folder_of(path);
        Part::of(&folder.strip_prefix(root).unwrap_or(folder).to_string_lossy().to_lowercase())
    };
    let chosen = Part::choose(photos, reader.split, part);
    if chosen.is_empty() {
        return Ok(None);
    }
    let (stack, kept) = pictures::load(root, &chosen, reader)?;
    let paths: Vec<&Path> = kept.into_iter().map(|index| &*chosen[index]).collect();
    Images::new(root, stack, of_innermost_folders(root, &paths, reader)).map(Some)
}

fn of_innermost_folders(root: &Path, paths: &[&Path], reader: &Reader) -> Option<Labels> {
    let class_of = |path: &&Path| path.parent().filter(|folder| *folder != root).map(files::name_of);
    let classes = paths.iter().map(class_of).collect::<Option<Vec<String>>>()?;
    if classes.iter().all(|class| *class == classes[0] && class.parse::<u8>().is_err()) {
        return None;
    }
    reader.tell(root, "the labels are from the folder that each picture lies in, as edition 1 reads them");
    labels::or_none(labels::from_names(&classes), root, reader.progress)
}
