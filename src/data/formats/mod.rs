//! One reader for each kind of file.

pub mod archive;
pub mod idx;
pub mod numpy;
pub mod parquet;
mod picture;
pub mod pictures;
mod text;

use std::path::Path;

use super::{Images, Split};
use crate::files::{self, Format};
use crate::{Progress, Result};

pub const NAMES: &str = "IDX, .npy, .npz, CSV, Parquet, PNG or JPEG";

/// Reads one file, with the labels that it holds itself. `None` if it has no such split.
pub fn load(path: &Path, split: Split, progress: &dyn Progress) -> Result<Option<Images>> {
    let opened = files::open(path)?;
    let read = match opened.format {
        Format::Zip => return archive::load(path, split, progress),
        _ if split == Split::Test => return Ok(None),
        Format::Idx => return idx::load(path, None).map(Some),
        Format::Picture => return pictures::load(files::folder_of(path), vec![path.to_owned()], progress).map(Some),
        Format::Parquet => return parquet::load(path, &[path.to_owned()], progress).map(Some),
        Format::Npy => files::npy::Array::open(opened.content)
            .and_then(|array| numpy::images(array, path, progress))
            .map(|pixels| (pixels, None)),
        Format::Text => text::images(opened, path, progress),
        _ => return Err(opened.unexpected(path, &format!("images ({NAMES})"))),
    };
    let (pixels, labels) = read.map_err(|cause| files::unreadable(path, &cause))?;
    Images::new(path, pixels, labels).map(Some)
}
