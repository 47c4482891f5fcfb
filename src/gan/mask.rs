//! The weights under which ink is averaged.

use std::path::Path;

use crate::data::{Images, Shape, Sizing};
use crate::{Progress, Result, files, require_file};

/// One weight a pixel, which all its channels share. Over all channels they sum to 1.
pub(super) fn ink_weights(mask: Option<&Path>, shape: Shape, progress: &dyn Progress) -> Result<Vec<f64>> {
    let Some(file) = mask else { return Ok(vec![1.0 / shape.size() as f64; shape.height * shape.width]) };
    let grey = Shape { channels: 1, ..shape };
    let rows: Vec<Vec<f64>> = match files::open(file)?.format {
        files::Format::Picture => {
            let sizing = if shape == Shape::DIGITS { Sizing::Digits } else { Sizing::Exact(grey) };
            let picture = Images::load_picture(file, sizing, progress)?;
            vec![picture.pixels().iter().map(|&pixel| pixel.into()).collect()]
        }
        _ => files::matrix::read_matrix(file)?,
    };
    let weights = rows.concat();
    let total = weights.iter().sum::<f64>() * shape.channels as f64;
    let is_transposed = shape.height != shape.width && rows.len() == shape.width;
    let has_its_shape = weights.len() == grey.size() && !is_transposed;
    let is_usable = has_its_shape && total.is_normal() && weights.iter().all(|weight| *weight >= 0.0);
    let Shape { height, width, .. } = shape;
    require_file!(file, is_usable, "a mask must be {height}×{width}, with no negative value and some positive one");
    Ok(weights.iter().map(|weight| weight / total).collect())
}
