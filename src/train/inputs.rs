//! The files that a config names. A run keeps copies, so that its folder can be moved.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Config, RunFolder};
use crate::data::{Dataset, Images};
use crate::eval::WEIGHTS_IN_A_FOLDER;
use crate::{Error, Result, files, require_file};

fn copy_of(folder: &RunFolder, key: &str) -> PathBuf {
    folder.inputs().join(key)
}

/// A DINOv2 model's folder is too large for that.
pub(super) fn keep_copies(config: &Config, folder: &RunFolder) -> Result<()> {
    let mut files = config.files().into_iter().filter(|(_, path)| !path.is_dir());
    files.try_for_each(|(key, path)| files::write_atomically(&copy_of(folder, &key), &config.read(&path)?))
}

/// Where a run keeps images that it was given in memory.
pub(super) fn images_path(folder: &RunFolder) -> PathBuf {
    folder.inputs().join("images.npy")
}

/// As the arrays that any source may be.
pub(super) fn keep_images(images: &Images, folder: &RunFolder) -> Result<()> {
    let [channels, height, width] = images.shape().dims();
    files::npy::write(&images_path(folder), images.pixels(), &[images.count(), height, width, channels])?;
    let path = folder.inputs().join("labels.npy");
    // An attempt that was killed before its start may have left others.
    let _ = std::fs::remove_file(&path);
    match (images.telling_names(), images.labels()) {
        (Some(names), _) => files::npy::write_texts(&path, &names),
        (None, labels) => labels.map_or(Ok(()), |labels| files::npy::write(&path, labels, &[labels.len()])),
    }
}

/// The config with the run's own copy in place of each file that is gone.
pub(super) fn locate(config: &Config, folder: &RunFolder) -> Config {
    let mut located = config.clone();
    // The run may have begun on a system with the other separator.
    let is_own_copy = Path::new(&config.data.source.replace('\\', "/")).ends_with("inputs/images.npy");
    if is_own_copy && images_path(folder).exists() {
        located.data.source = images_path(folder).to_string_lossy().into_owned();
    }
    located.relocate_files(|key, path| {
        // The initial weights are history, whatever has become of their file.
        let wants_copy = !path.exists() || key.starts_with("model.init");
        Some(copy_of(folder, key)).filter(|copy| wants_copy && copy.exists()).unwrap_or_else(|| path.into())
    });
    located
}

/// A run does not keep its data, and so may have moved without it.
pub(super) fn check_data_is_there(config: &Config) -> Result<()> {
    let source = &config.data.source;
    let is_there = Dataset::named(source).is_some() || Path::new(source).exists();
    require_file!(
        Path::new(source),
        is_there,
        "there is no such file or folder; say where the run's data is now with <data>"
    );
    Ok(())
}

/// The run's copy of a file, or else the original, whichever still has this checksum.
pub(super) fn find_unchanged(folder: &RunFolder, key: &str, original: &Path, sha256: Option<&str>) -> Result<PathBuf> {
    let is_unchanged = |path: &PathBuf| read(path).is_ok_and(|bytes| Some(&*files::sha256(&bytes)) == sha256);
    let copy = copy_of(folder, key);
    let lost = Error::file(&copy, format!("it is missing or changed; put back a copy of {}", original.display()));
    [copy, original.to_owned()].into_iter().find(is_unchanged).ok_or(lost)
}

/// The checksum of each file, by its key.
pub(super) fn checksums(config: &Config) -> Result<BTreeMap<String, String>> {
    config.files().into_iter().map(|(key, path)| Ok((key, files::sha256(&config.read(&path)?)))).collect()
}

/// The same of the run's copies, as far as it has them. Scores carry their classifier's themselves.
pub(crate) fn checksums_of_copies(config: &Config, folder: &RunFolder) -> BTreeMap<String, String> {
    let keys = config.files().into_iter().map(|(key, _)| key).filter(|key| key != "eval.classifier");
    keys.filter_map(|key| read(&copy_of(folder, &key)).ok().map(|bytes| (key, files::sha256(&bytes)))).collect()
}

impl Config {
    /// One of the files that it names.
    pub(crate) fn read(&self, path: &Path) -> Result<Arc<Vec<u8>>> {
        self.held.get(path).cloned().map_or_else(|| read(path).map(Arc::new), Ok)
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    files::read_bytes(&if path.is_dir() { path.join(WEIGHTS_IN_A_FOLDER) } else { path.into() }, u64::MAX)
}
