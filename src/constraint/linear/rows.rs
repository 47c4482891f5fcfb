//! The system `A·x = b` or `A·x ≤ b`, scaled so that every residual is a distance.

use std::sync::OnceLock;

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use crate::constraint::{Cone, ConicForm};
use crate::kernels::rows::{BLOCK, BlockedRows, Entries, Matrix};
use crate::kernels::{Search, Slabs, projections, vectors};
use crate::{Result, Stream, require, require_key};

pub(crate) const MOST_ROWS: usize = 4096;
const MOST_RANDOM_BYTES: usize = 16 << 30;
/// A random entry is a byte over this.
const RANDOM_SCALE: f64 = 32.0;

pub(crate) struct Rows {
    matrix: Matrix,
    pub columns: usize,
    /// The norms of the stored rows.
    norms: DVector<f64>,
    pub bounds: DVector<f64>,
    /// The Gram matrix of the rows at unit length.
    pub gram: DMatrix<f64>,
    slabs: OnceLock<Option<Slabs>>,
}

impl Rows {
    /// `a` holds one row for each bound, row after row.
    pub(crate) fn dense(a: &[f64], b: &[f64]) -> Result<Self> {
        require!((1..=MOST_ROWS).contains(&b.len()), "there are {} rows; give 1 to {MOST_ROWS}", b.len());
        require!(!a.is_empty() && a.len().is_multiple_of(b.len()), "A must have one row for each entry of b");
        require!(a.iter().chain(b).all(|value| value.is_finite()), "A and b must hold finite numbers only");
        let columns = a.len() / b.len();
        let block = |first: usize, width: usize| a.chunks(columns).flat_map(move |row| &row[first..first + width]);
        let entries = if a.iter().all(|&value| f64::from(value as f32) == value) {
            Entries::Singles(BlockedRows::build(b.len(), columns, |at, n| block(at, n).map(|&a| a as f32).collect()))
        } else {
            Entries::Doubles(BlockedRows::build(b.len(), columns, |at, n| block(at, n).copied().collect()))
        };
        Self::new(entries, columns, b)
    }

    /// Rows of independent standard normal entries, each drawn from 256 quantiles.
    pub(crate) fn random(seed: u64, purpose: &str, columns: usize, b: &[f64]) -> Result<Self> {
        let bytes = b.len() * columns;
        require_key!("count", bytes <= MOST_RANDOM_BYTES, "asks for {} GiB of rows; the limit is 16", bytes >> 30);
        let quantiles = normal_quantiles();
        let block = |first: usize, width: usize| {
            let draws = Stream::new(seed, purpose, (first / BLOCK) as u64).bytes(b.len() * width);
            draws.into_iter().map(|draw| quantiles[usize::from(draw)]).collect()
        };
        let scaled: Vec<f64> = b.iter().map(|bound| bound * RANDOM_SCALE).collect();
        Self::new(Entries::Bytes(BlockedRows::build(b.len(), columns, block)), columns, &scaled)
    }

    fn new(entries: Entries, columns: usize, bounds: &[f64]) -> Result<Self> {
        let gram = match &entries {
            Entries::Bytes(rows) => rows.exact_gram(),
            Entries::Singles(rows) => rows.gram(),
            Entries::Doubles(rows) => rows.gram(),
        };
        let norms = gram.diagonal().map(f64::sqrt);
        for (row, norm) in norms.iter().enumerate() {
            require!(norm.is_normal(), "row {} of A is all zeros or too large; remove or rescale it", row + 1);
        }
        Ok(Self {
            gram: gram.map_with_location(|i, j, value| value / (norms[i] * norms[j])),
            bounds: DVector::from_column_slice(bounds).component_div(&norms),
            matrix: Matrix::new(entries),
            columns,
            norms,
            slabs: OnceLock::new(),
        })
    }

    /// One row as it was given, and its bound.
    pub(crate) fn original(&self, index: usize) -> (Vec<f64>, f64) {
        let bound = self.bounds[index] * self.norms[index];
        match &self.matrix.entries {
            Entries::Bytes(rows) => {
                (rows.row(index).map(|a| f64::from(a) / RANDOM_SCALE).collect(), bound / RANDOM_SCALE)
            }
            Entries::Singles(rows) => (rows.row(index).map(f64::from).collect(), bound),
            Entries::Doubles(rows) => (rows.row(index).collect(), bound),
        }
    }

    /// The signed distance of `x` beyond each row's plane.
    pub(crate) fn excess(&self, x: &Tensor<1>) -> DVector<f64> {
        self.apply(x) - &self.bounds
    }

    /// `A·x` for the rows at unit length.
    pub(crate) fn apply(&self, x: &Tensor<1>) -> DVector<f64> {
        DVector::from_vec(vectors(x).apply_rows(&self.matrix, x.clone().without_autodiff())).component_div(&self.norms)
    }

    /// `x − Aᵀ·weights` for the rows at unit length. With no weight, `x` comes back untouched.
    pub(crate) fn retreat(&self, x: Tensor<1>, weights: &DVector<f64>) -> Tensor<1> {
        let scaled = weights.iter().zip(&self.norms).map(|(weight, norm)| -weight / norm);
        let terms: Vec<(usize, f64)> = scaled.enumerate().filter(|(_, weight)| *weight != 0.0).collect();
        if terms.is_empty() {
            return x;
        }
        let moved = |x: Tensor<1>| vectors(&x).add_rows(&self.matrix, x, &terms);
        // The kernels pass no gradient, so a tracked point has their correction added to it.
        if x.is_autodiff() { moved(x.clone().without_autodiff().zeros_like()) + x } else { moved(x) }
    }

    /// `A·W⁻¹·Aᵀ` of the chosen rows at unit length.
    pub(super) fn weighted_gram(&self, chosen: &[usize], weights: &Tensor<1>) -> DMatrix<f64> {
        let products = vectors(weights).weighted_gram(&self.matrix, chosen, weights.clone());
        let entry =
            |i: usize, j: usize| products[i * chosen.len() + j] / (self.norms[chosen[i]] * self.norms[chosen[j]]);
        DMatrix::from_fn(chosen.len(), chosen.len(), |i, j| entry(i.max(j), i.min(j)))
    }

    /// A point of `A·x ≤ b`, if `x` lies on a device that can find it without the host.
    pub(crate) fn project_on_device(&self, x: &Tensor<1>, search: impl FnOnce() -> Search) -> Option<Tensor<1>> {
        let device = projections(x)?;
        let slabs = self.slabs.get_or_init(|| Slabs::new(&self.gram, &self.norms, &self.bounds)).as_ref()?;
        Some(device.onto_slabs(x.clone(), &self.matrix, slabs, search()))
    }

    pub(crate) fn conic_form(&self, cone: Cone) -> ConicForm {
        let row = |index: usize| {
            let (entries, bound) = self.original(index);
            (entries.into_iter().enumerate().filter(|(_, a)| *a != 0.0).collect(), bound)
        };
        ConicForm::new(self.columns).with(cone, (0..self.bounds.len()).map(row))
    }
}

/// For each byte, the matching quantile of a normal distribution on the integers.
fn normal_quantiles() -> [i8; 256] {
    let density = |value: i8| (-0.5 * (f64::from(value) / RANDOM_SCALE).powi(2)).exp();
    let total: f64 = (-127..=127).map(density).sum();
    std::array::from_fn(|byte| {
        let mut remaining = total * (byte as f64 + 0.5) / 256.0;
        let reached = |value: &i8| {
            remaining -= density(*value);
            remaining <= 0.0
        };
        (-127..=127).find(reached).unwrap_or(127)
    })
}
