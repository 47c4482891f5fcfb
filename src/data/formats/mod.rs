//! One reader for each kind of file.

pub mod idx;
mod numpy;
pub mod pictures;
mod text;

use std::path::Path;

use super::{Images, Split, folder};
use crate::files::{self, Format};
use crate::{Progress, Result};

/// Reads one file, with the labels that it or a file beside it holds.
pub fn load(path: &Path, split: Split, progress: &dyn Progress) -> Result<Option<Images>> {
    let opened = files::open(path)?;
    let read = match opened.format {
        Format::Zip => return numpy::archive(path, split),
        _ if split == Split::Test => return Ok(None),
        Format::Idx(2..) => return idx::load(path, folder::labels_beside(path).as_deref()).map(Some),
        Format::Picture => return pictures::load(files::folder_of(path), vec![path.to_owned()], progress).map(Some),
        Format::Npy => files::npy::Array::open(opened.content).and_then(numpy::images).map(|pixels| (pixels, None)),
        Format::Text => text::images(opened),
        other => return Err(other.unexpected(path, "images (IDX, .npy, .npz, CSV, PNG or JPEG)")),
    };
    let (pixels, labels) = read.map_err(|cause| files::unreadable(path, &cause))?;
    Images::new(path, pixels, labels).map(Some)
}
