//! Images and labels in NumPy arrays.

use std::io;
use std::path::Path;

use crate::Progress;
use crate::data::labels;
use crate::data::pixels::{self, Pixels};
use crate::files::npy::{Archive, Array};
use crate::files::{self, Format};

/// Enough for one-hot labels of any usual data set.
const MOST_LABEL_NUMBERS: usize = 1 << 26;

pub fn images(array: Array, path: &Path, progress: &dyn Progress) -> io::Result<Vec<u8>> {
    pixels::checked_count(&array.shape)?;
    let mut pixels = Pixels::new(array.holds_bytes());
    let order = array.for_each(|value| pixels.push(value))?;
    Ok(order.to_row_major(pixels.finish(path, progress)?))
}

/// The outer error is the file's. The inner one says why whole content is not one class an image.
pub fn labels(array: Array) -> io::Result<io::Result<Vec<u8>>> {
    let shape = array.shape.clone();
    let unfit = || io::Error::other(format!("labels of shape {shape:?} are neither one number an image nor one-hot"));
    Ok(match shape[..] {
        [_] | [_, 1] if array.holds_text() => labels::from_names(&array.into_texts(pixels::MOST_IMAGES)?),
        _ if !array.holds_numbers() => Err(io::Error::other("the labels are neither numbers nor text")),
        [_] | [_, 1] => array.into_values(pixels::MOST_IMAGES)?.into_iter().map(labels::from_number).collect(),
        [_, width] => labels::from_one_hot(&array.into_values(MOST_LABEL_NUMBERS)?, width).ok_or_else(unfit),
        _ => Err(unfit()),
    })
}

/// The labels of `count` images in a `.npy`, or in a `.npz` of one array.
pub fn labels_file(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    let read = || {
        let opened = files::open(path)?;
        if opened.format == Format::Zip {
            let mut archive = Archive::open(path)?;
            return archive.read(&archive.names[0].clone(), labels);
        }
        Array::open(opened.content).and_then(labels).map_err(|cause| files::unreadable(path, &cause))
    };
    match read().map_err(io::Error::other)?? {
        labels if labels.len() == count => Ok(labels),
        labels => Err(io::Error::other(format!("there are {} labels for {count} images", labels.len()))),
    }
}
