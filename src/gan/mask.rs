//! The weights under which ink is averaged.

use std::path::Path;

use crate::data::{Edition, Shape, read_mask};
use crate::{Progress, Result};

/// The images that a constraint on samples is stated for, and how its files are read.
#[derive(Clone, Copy)]
pub(crate) struct Canvas<'a> {
    pub shape: Shape,
    pub edition: Edition,
    pub progress: &'a dyn Progress,
}

impl Canvas<'_> {
    /// One weight a pixel, which all its channels share. Over all channels they sum to 1.
    pub(super) fn ink_weights(&self, mask: Option<&Path>) -> Result<Vec<f64>> {
        let shape = self.shape;
        let Some(file) = mask else { return Ok(vec![1.0 / shape.size() as f64; shape.height * shape.width]) };
        let weights = read_mask(file, shape, self.edition, self.progress)?;
        let total = weights.iter().sum::<f64>() * shape.channels as f64;
        Ok(weights.iter().map(|weight| weight / total).collect())
    }
}
