//! Many PNG and JPEG pictures: a folder of them, flat or with one subfolder a class.

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::picture::{self, Picture};
use crate::data::{Images, labels, names, pixels};
use crate::error::listed;
use crate::{Error, Progress, Result, files};

pub fn load(root: &Path, mut paths: Vec<PathBuf>, progress: &dyn Progress) -> Result<Images> {
    pixels::within_limit(paths.len()).map_err(|cause| Error::file(root, cause))?;
    paths.sort_by_cached_key(|path| names::natural_order(path));
    let read = |path: &PathBuf| {
        let bytes = files::read_bytes(path, picture::LARGEST_FILE).map_err(io::Error::other)?;
        if bytes.is_empty() { Err(io::Error::other("it is empty")) } else { picture::decode(&bytes) }
    };
    let decoded = paths.par_iter().map(read).collect();
    let (pixels, kept) = gather(root, decoded, |index| paths[index].display().to_string(), progress)?;
    let paths: Vec<&Path> = kept.into_iter().map(|index| &*paths[index]).collect();
    Images::new(root, pixels, labels_from_folders(root, &paths, progress))
}

/// The pixels of the pictures that could be read, and their positions. A few may be broken.
pub fn gather(
    source: &Path,
    decoded: Vec<io::Result<Picture>>,
    name: impl Fn(usize) -> String,
    progress: &dyn Progress,
) -> Result<(Vec<u8>, Vec<usize>)> {
    let total = decoded.len();
    let fault =
        |(index, read): (usize, &io::Result<Picture>)| Some(format!("{} ({})", name(index), read.as_ref().err()?));
    let broken: Vec<String> = decoded.iter().enumerate().filter_map(fault).collect();
    let report = format!("cannot read {} of {total} pictures: {}", broken.len(), listed(&broken));
    if let [Err(cause)] = &decoded[..] {
        return Err(Error::file(Path::new(&name(0)), format!("cannot read this picture ({cause}); replace it")));
    }
    if broken.len() > (total / 100).max((total / 10).min(5)) {
        return Err(Error::file(source, format!("{report}; replace or remove them")));
    }
    let tell = |what: String| progress.notice(&format!("{}: {what}", source.display()));
    if !broken.is_empty() {
        progress.notice(&format!("warning: {}: {report}; going on with the rest", source.display()));
    }
    let (kept, pictures): (Vec<usize>, Vec<Picture>) =
        decoded.into_iter().enumerate().filter_map(|(index, read)| Some((index, read.ok()?))).unzip();
    match pictures.iter().filter(|picture| picture.converted).count() {
        0 => {}
        count => tell(format!("{count} of {total} pictures were converted to 28×28 grey")),
    }
    match pictures.iter().filter(|picture| picture.drawn_in_alpha).count() {
        0 => {}
        count => tell(format!("{count} of {total} pictures are dark on transparent; their alpha is read as the ink")),
    }
    Ok((pictures.into_iter().flat_map(|picture| picture.pixels).collect(), kept))
}

fn labels_from_folders(root: &Path, paths: &[&Path], progress: &dyn Progress) -> Option<Vec<u8>> {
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
