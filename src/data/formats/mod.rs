//! One reader for each kind of file.

pub mod archive;
pub mod idx;
mod numpy;
pub mod parquet;
mod picture;
pub mod pictures;
mod text;

use std::io;
use std::path::{Path, PathBuf};

use super::{Images, Split, labels};
use crate::files::npy::Array;
use crate::files::{self, Format};
use crate::{Progress, Result};

pub const NAMES: &str = "IDX, .npy, .npz, CSV, Parquet, PNG or JPEG";

/// Reads one file, or gives `None` if it has no such split. `beside` finds the file of labels for
/// images of a format, and is asked only if they bring none.
pub fn load(
    path: &Path,
    split: Split,
    beside: impl FnOnce(Format) -> Option<PathBuf>,
    progress: &dyn Progress,
) -> Result<Option<Images>> {
    let opened = files::open(path)?;
    let format = opened.format;
    let images = |read: io::Result<(Vec<u8>, Option<Vec<u8>>)>| {
        let (pixels, labels) = read.map_err(|cause| files::unreadable(path, &cause))?;
        Images::new(path, pixels, labels).map(Some)
    };
    let of_arrays = match format {
        Format::Zip => archive::load(path, split, progress)?,
        _ if split == Split::Test => return Ok(None),
        Format::Npy => {
            let pixels = Array::open(opened.content).and_then(|array| numpy::images(array, path, progress));
            images(pixels.map(|pixels| (pixels, None)))?
        }
        Format::Idx => return idx::load(path, beside(format).as_deref()).map(Some),
        Format::Picture => return pictures::load(files::folder_of(path), vec![path.to_owned()], progress).map(Some),
        Format::Parquet => return parquet::load(path, &[path.to_owned()], progress).map(Some),
        Format::Text => return images(text::images(opened, path, progress)),
        _ => return Err(opened.unexpected(path, &format!("images ({NAMES})"))),
    };
    let Some(mut images) = of_arrays else { return Ok(None) };
    if let Some(file) = images.labels.is_none().then(|| beside(format)).flatten() {
        images.labels = labels::or_none(numpy::labels_file(&file, images.count()), &file, progress);
    }
    Ok(Some(images))
}
