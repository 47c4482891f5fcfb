//! One reader for each kind of file.

pub(super) mod arrays;
pub(super) mod cifar;
pub(super) mod count_axis;
pub(super) mod idx;
mod numpy;
pub(super) mod parquet;
pub(super) mod pictures;
pub(super) mod text;

use std::path::{Path, PathBuf};

use super::{Images, Reader, Split, labels};
use crate::Result;
use crate::files::npy::Array;
use crate::files::{self, Format};

pub(super) const NAMES: &str = "pictures, IDX, .npy, .npz, .mat, CSV, Parquet or CIFAR";

/// Reads one file, or gives `None` if it has no such split. `beside` finds the file of labels for
/// images of a format, and is asked only if they bring none.
pub(super) fn load(
    path: &Path,
    beside: impl FnOnce(Format) -> Option<PathBuf>,
    reader: &Reader,
) -> Result<Option<Images>> {
    let opened = reader.tree.open(path)?;
    let format = opened.format;
    let alone = [path.to_owned()];
    let unreadable = |cause| files::unreadable(path, &cause);
    let of_arrays = match format {
        Format::Zip | Format::Matlab => arrays::load(path, reader)?,
        _ if reader.split == Split::Test => return Ok(None),
        _ if cifar::is_batch(path, format, reader.tree) => return cifar::load(path, &alone, reader).map(Some),
        Format::Npy => {
            let stack = Array::open(opened.content).and_then(|array| numpy::images(array, path, reader));
            Some(Images::new(path, stack.map_err(unreadable)?, None)?)
        }
        Format::Idx => return idx::load(path, beside(format).as_deref(), reader).map(Some),
        Format::Picture => return Images::new(path, pictures::load(path, &alone, reader)?.0, None).map(Some),
        Format::Parquet => return parquet::load(path, &alone, reader).map(Some),
        Format::Text => {
            let (stack, labels) = text::images(opened, path, reader).map_err(unreadable)?;
            return Images::new(path, stack, labels).map(Some);
        }
        _ => return Err(opened.unexpected(path, &format!("images ({NAMES})"))),
    };
    let Some(mut images) = of_arrays else { return Ok(None) };
    if let Some(file) = images.labels.is_none().then(|| beside(format)).flatten() {
        let read = numpy::labels_file(&file, images.count(), reader.tree);
        images.labels = labels::or_none(read, &file, reader.progress);
        images.labels.iter().for_each(|_| reader.tell(path, format!("the labels are from {}", files::name_of(&file))));
    }
    Ok(Some(images))
}
