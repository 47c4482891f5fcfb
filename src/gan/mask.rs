//! The weights under which ink is averaged.

use std::path::Path;

use crate::data::{Images, Shape, Sizing};
use crate::{Error, Progress, Result, files};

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
    if weights.len() != grey.size() || is_transposed || !total.is_normal() || weights.iter().any(|weight| *weight < 0.0)
    {
        let Shape { height, width, .. } = shape;
        return Err(Error::file(
            file,
            format!("a mask must be {height}×{width}, with no negative value and some positive one"),
        ));
    }
    Ok(weights.iter().map(|weight| weight / total).collect())
}
