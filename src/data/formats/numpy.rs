//! Images and labels in NumPy arrays.

use std::io;
use std::path::Path;

use crate::Progress;
use crate::data::labels::{self, Labels};
use crate::data::pixels::Pixels;
use crate::data::{Arrangement, Sizing, Stack, limits};
use crate::files::npy::{Archive, Array};
use crate::files::{self, Format};

/// Enough for one-hot labels of any usual data set.
const MOST_LABEL_NUMBERS: usize = 1 << 26;

pub(super) fn images(array: Array, sizing: Sizing, path: &Path, progress: &dyn Progress) -> io::Result<Stack> {
    let arrangement = Arrangement::checked(&array.shape, sizing)?;
    let (order, stored) = if array.holds_bytes() {
        let mut bytes = limits::buffer_for(array.len());
        (array.read_bytes(&mut bytes)?, bytes)
    } else {
        let mut pixels = Pixels::expecting(array.len());
        (array.for_each(|value| pixels.push(value))?, pixels.finish(path, progress)?)
    };
    Ok(arrangement.stack(order.to_row_major(stored), sizing, path, progress))
}

/// The outer error is the file's. The inner one says why whole content is not one class an image.
pub(super) fn labels(array: Array) -> io::Result<io::Result<Labels>> {
    let shape = array.shape.clone();
    let unfit = || io::Error::other(format!("labels of shape {shape:?} are neither one number an image nor one-hot"));
    Ok(match shape[..] {
        [_] | [_, 1] if array.holds_text() => labels::from_names(&array.into_texts(limits::MOST_IMAGES)?),
        _ if !array.holds_numbers() => Err(io::Error::other("the labels are neither numbers nor text")),
        [_] | [_, 1] => array.into_values(limits::MOST_IMAGES)?.into_iter().map(labels::from_number).collect(),
        [_, width] => labels::from_one_hot(&array.into_values(MOST_LABEL_NUMBERS)?, width).ok_or_else(unfit),
        _ => Err(unfit()),
    })
}

/// The labels of `count` images in a `.npy`, or in a `.npz` of one array.
pub(super) fn labels_file(path: &Path, count: usize) -> io::Result<Labels> {
    let read = || {
        let opened = files::open(path)?;
        if opened.format == Format::Zip {
            let mut archive = Archive::open(path)?;
            return archive.read(&archive.names[0].clone(), labels);
        }
        Array::open(opened.content).and_then(labels).map_err(|cause| files::unreadable(path, &cause))
    };
    match read().map_err(io::Error::other)?? {
        labels if labels.of_images.len() == count => Ok(labels),
        labels => Err(io::Error::other(format!("there are {} labels for {count} images", labels.of_images.len()))),
    }
}
