//! Many PNG and JPEG pictures: a folder of them, flat or with one subfolder a class.

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::gallery::{Gallery, native_shape};
use super::picture;
use crate::data::labels::{self, Labels};
use crate::data::{Images, Sizing, limits, names};
use crate::{Error, Progress, Result, files};

/// Pictures that are decoded at a time.
const BATCH: usize = 512;

pub(crate) fn load(root: &Path, mut paths: Vec<PathBuf>, sizing: Sizing, progress: &dyn Progress) -> Result<Images> {
    limits::check_count(paths.len()).map_err(|cause| Error::file(root, cause))?;
    paths.sort_by_cached_key(|path| names::natural_order(path));
    let read = |path: &PathBuf| match files::read_bytes(path, picture::LARGEST_FILE).map_err(io::Error::other)? {
        bytes if bytes.is_empty() => Err(io::Error::other("it is empty")),
        bytes => Ok(bytes),
    };
    let stored = || Ok(native_shape(paths.par_iter().filter_map(|path| picture::measure(&read(path).ok()?)).collect()));
    let mut gallery = Gallery::new(root, paths.len(), sizing, stored)?;
    for batch in paths.chunks(BATCH) {
        let sizing = gallery.sizing();
        gallery.add(batch.par_iter().map(|path| picture::decode(&read(path)?, sizing)).collect());
    }
    let (stack, kept) = gallery.finish(|index| paths[index].display().to_string(), progress)?;
    let paths: Vec<&Path> = kept.into_iter().map(|index| &*paths[index]).collect();
    Images::new(root, stack, labels_from_folders(root, &paths, progress))
}

fn labels_from_folders(root: &Path, paths: &[&Path], progress: &dyn Progress) -> Option<Labels> {
    let class_of = |path: &&Path| path.parent().filter(|folder| *folder != root).map(files::name_of);
    let Some(classes) = paths.iter().map(class_of).collect::<Option<Vec<String>>>() else {
        if paths.iter().any(|path| class_of(path).is_some()) {
            progress.notice(&format!("{}: some pictures are in no class folder, so none is labelled", root.display()));
        }
        return None;
    };
    let is_one_plain_folder = classes.iter().all(|class| *class == classes[0] && class.parse::<u8>().is_err());
    if is_one_plain_folder { None } else { labels::or_none(labels::from_names(&classes), root, progress) }
}
