//! A mask: one weight for each pixel, from a picture, an array or a table.

mod grid;
mod picture;

use std::path::Path;

use itertools::Itertools;

use super::{Edition, Shape};
use crate::files::tensors::Stored;
use crate::files::{self, Format};
use crate::{Error, Progress, Result, require_file};

/// Row after row, for images of this shape. None is negative, and some are positive.
pub(crate) fn read_mask(path: &Path, shape: Shape, edition: Edition, progress: &dyn Progress) -> Result<Vec<f64>> {
    let Shape { height, width, .. } = shape;
    let of_array = || {
        let stored = files::matrix::read_array(path)?;
        let unfit = format!("a mask must be {height}×{width}, and this has the shape {:?}", stored.shape);
        one_channel(stored, shape, edition).ok_or_else(|| Error::file(path, unfit))
    };
    let weights = match files::open(path)?.format {
        Format::Picture => picture::read(path, shape, edition, progress)?,
        Format::Text => of_array().or_else(|error| grid::read(path, shape, progress)?.ok_or(error))?,
        _ => of_array()?,
    };
    let is_usable = weights.iter().sum::<f64>().is_normal() && weights.iter().all(|weight| *weight >= 0.0);
    require_file!(path, is_usable, "a mask must be {height}×{width}, with no negative value and some positive one");
    Ok(weights)
}

/// The weights of a matrix, a vector, or an image whose channels are equal.
fn one_channel(stored: Stored<f64>, shape: Shape, edition: Edition) -> Option<Vec<f64>> {
    let Stored { shape: axes, values } = stored;
    let Shape { height, width, .. } = shape;
    let pixels = height * width;
    match axes.into_iter().filter(|size| *size != 1).collect_vec()[..] {
        [size] => (size == pixels).then_some(values),
        [rows, columns] if edition == Edition::First => (rows * columns == pixels).then_some(values),
        [rows, columns] => ([rows, columns] == [height, width]).then_some(values),
        [3, rows, columns] if [rows, columns] == [height, width] => {
            values.chunks(pixels).all_equal_value().ok().map(<[f64]>::to_vec)
        }
        [rows, columns, 3] if [rows, columns] == [height, width] => {
            values.chunks(3).map(|pixel| pixel.iter().copied().all_equal_value().ok()).collect()
        }
        _ => None,
    }
}
