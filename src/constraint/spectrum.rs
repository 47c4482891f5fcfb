//! Singular values and vectors, from a Gram matrix.

use faer::traits::RealField;
use faer::{Mat, MatRef, Side};

use super::finite;
use crate::{Error, Result, failed};

/// The singular values of a wide matrix in rising order, and its left singular vectors as columns.
///
/// faer is built without threads, so nothing here depends on their number.
pub(super) struct Spectrum {
    values: Vec<f64>,
    vectors: Mat<f64>,
}

/// `W·Wᵀ`.
pub(super) struct Gram {
    entries: Vec<f64>,
    side: usize,
}

fn singular_value(eigenvalue: f64) -> f64 {
    eigenvalue.max(0.0).sqrt()
}

fn not_converged<E>(_: E) -> Error {
    failed!("the singular values of a weight matrix were not found; try a smaller `method.lr`")
}

impl Gram {
    pub(super) fn new(entries: Vec<f64>) -> Result<Self> {
        finite(entries.iter().sum())?;
        Ok(Self { side: entries.len().isqrt(), entries })
    }

    fn matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.entries, self.side, self.side)
    }

    pub(super) fn largest_singular_value(&self) -> Result<f64> {
        let eigenvalues = self.matrix().self_adjoint_eigenvalues(Side::Lower).map_err(not_converged)?;
        Ok(singular_value(eigenvalues[self.side - 1]))
    }

    pub(super) fn spectrum(&self) -> Result<Spectrum> {
        self.spectrum_in(|entry| entry)
    }

    /// In half the time, and right to about 1e-5 of the largest value.
    pub(super) fn rough_spectrum(&self) -> Result<Spectrum> {
        self.spectrum_in(|entry| entry as f32)
    }

    fn spectrum_in<T: RealField + Copy + Into<f64>>(&self, convert: impl Fn(f64) -> T) -> Result<Spectrum> {
        let matrix = Mat::from_fn(self.side, self.side, |row, column| convert(self.entries[column * self.side + row]));
        let eigen = matrix.self_adjoint_eigen(Side::Lower).map_err(not_converged)?;
        let values = eigen.S().column_vector();
        let vectors = eigen.U();
        Ok(Spectrum {
            values: values.iter().map(|value| singular_value((*value).into())).collect(),
            vectors: Mat::from_fn(self.side, self.side, |row, column| vectors[(row, column)].into()),
        })
    }
}

impl Spectrum {
    pub(super) fn largest(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    /// The symmetric matrix that multiplies each singular value `σ` by `factor(σ)`. The smallest values
    /// cost nothing as far as they share a factor, as those within a bound do.
    pub(super) fn scaling(&self, factor: impl Fn(f64) -> f64) -> Vec<f64> {
        let side = self.values.len();
        let common = factor(self.values[0]);
        let sharing = self.values.iter().take_while(|value| factor(**value) == common).count();
        let values = &self.values[sharing..];
        let vectors = self.vectors.subcols(sharing, side - sharing);
        let excess: Vec<f64> = values.iter().map(|value| factor(*value) - common).collect();
        let scaled = Mat::from_fn(side, excess.len(), |row, column| vectors[(row, column)] * excess[column]);
        let product = scaled * vectors.transpose();
        let mut scaling: Vec<f64> = (0..side).flat_map(|column| product.col_as_slice(column)).copied().collect();
        scaling.iter_mut().step_by(side + 1).for_each(|diagonal| *diagonal += common);
        scaling
    }
}
