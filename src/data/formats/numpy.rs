//! Images and labels in NumPy arrays.

use std::io;
use std::path::Path;

use super::count_axis;
use crate::data::labels::{self, Labels};
use crate::data::pixels::Pixels;
use crate::data::{Arrangement, Reader, Stack, limits};
use crate::files::arrays::Arrays;
use crate::files::npy::Array;
use crate::files::{self, Format, Tree};

/// Enough for one-hot labels of any usual data set.
const MOST_LABEL_NUMBERS: usize = 1 << 26;

pub(super) fn images(array: Array, path: &Path, reader: &Reader) -> io::Result<Stack> {
    let Reader { sizing, progress, .. } = *reader;
    let first = Arrangement::checked(&array.shape, sizing);
    let last = count_axis::with_count_last(&array.shape, reader);
    let last = last.filter(|last| first.is_err() || last.check_limits(sizing).is_ok());
    let possible = last.map_or(first, |last| last.check_limits(sizing).map(|()| last))?;
    let (order, stored) = if array.holds_bytes() {
        let mut bytes = limits::buffer_for(array.len());
        (array.read_bytes(&mut bytes)?, bytes)
    } else {
        let mut pixels = Pixels::expecting(array.len());
        (array.for_each(|value| pixels.push(value))?, pixels.finish(path, progress)?)
    };
    let (arrangement, order) =
        if last.is_some() { count_axis::settle(possible, order, &stored, path, reader)? } else { (possible, order) };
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
pub(super) fn labels_file(path: &Path, count: usize, tree: Tree) -> io::Result<Labels> {
    let read = || {
        let opened = tree.open(path)?;
        if opened.format == Format::Zip {
            let mut arrays = Arrays::open(path)?;
            return arrays.read(&arrays.names[0].clone(), labels);
        }
        Array::open(opened.content).and_then(labels).map_err(|cause| files::unreadable(path, &cause))
    };
    match read().map_err(io::Error::other)?? {
        labels if labels.of_images.len() == count => Ok(labels),
        labels => Err(io::Error::other(format!("there are {} labels for {count} images", labels.of_images.len()))),
    }
}
