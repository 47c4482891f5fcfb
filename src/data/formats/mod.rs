//! One reader for each kind of file.

pub(super) mod archive;
pub(super) mod cifar;
mod gallery;
pub(super) mod idx;
mod numpy;
pub(super) mod parquet;
mod picture;
pub(super) mod pictures;
pub(super) mod text;

use std::path::{Path, PathBuf};

use super::{Images, Sizing, Split, labels};
use crate::files::npy::Array;
use crate::files::{self, Format};
use crate::{Progress, Result};

pub(super) const NAMES: &str = "IDX, .npy, .npz, CSV, Parquet, CIFAR, PNG or JPEG";

/// Reads one file, or gives `None` if it has no such split. `beside` finds the file of labels for
/// images of a format, and is asked only if they bring none.
pub(super) fn load(
    path: &Path,
    split: Split,
    sizing: Sizing,
    beside: impl FnOnce(Format) -> Option<PathBuf>,
    progress: &dyn Progress,
) -> Result<Option<Images>> {
    let opened = files::open(path)?;
    let format = opened.format;
    let alone = vec![path.to_owned()];
    let unreadable = |cause| files::unreadable(path, &cause);
    let of_arrays = match format {
        Format::Zip => archive::load(path, split, sizing, progress)?,
        _ if split == Split::Test => return Ok(None),
        _ if cifar::is_batch(path, format) => return cifar::load(path, &alone, sizing, progress).map(Some),
        Format::Npy => {
            let stack = Array::open(opened.content).and_then(|array| numpy::images(array, sizing, path, progress));
            Some(Images::new(path, stack.map_err(unreadable)?, None)?)
        }
        Format::Idx => return idx::load(path, beside(format).as_deref(), sizing, progress).map(Some),
        Format::Picture => return pictures::load(files::folder_of(path), alone, sizing, progress).map(Some),
        Format::Parquet => return parquet::load(path, &alone, sizing, progress).map(Some),
        Format::Text => {
            let (stack, labels) = text::images(opened, sizing, path, progress).map_err(unreadable)?;
            return Images::new(path, stack, labels).map(Some);
        }
        _ => return Err(opened.unexpected(path, &format!("images ({NAMES})"))),
    };
    let Some(mut images) = of_arrays else { return Ok(None) };
    if let Some(file) = images.labels.is_none().then(|| beside(format)).flatten() {
        images.labels = labels::or_none(numpy::labels_file(&file, images.count()), &file, progress);
    }
    Ok(Some(images))
}
