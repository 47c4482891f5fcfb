//! Half-spaces, prepared for a device that projects onto them in f32 and in a fixed number of steps.
//!
//! Parallel rows would make the dual singular, so the first of them takes over the planes of the
//! others, and becomes a slab. The rest must be far enough from each other for the steps to suffice.
#![cfg_attr(not(feature = "gpu-kernels"), expect(dead_code, reason = "only a GPU reads the tables"))]

use burn::tensor::{Device, Tensor};
use nalgebra::{DMatrix, DVector};

use super::resident::Resident;

/// Their multipliers must fit in workgroup memory.
pub(crate) const MOST_ROWS: usize = 1024;
/// A greedy search that takes more steps finds the nearest point instead.
pub(super) const GREEDY_STEPS: usize = 600;
/// With those, a thread stays below the 65,535 loop turns at which one driver gives up.
const DESCENT_LOOPS: usize = 36_000;
/// Rows that need more are so nearly dependent that f32 would lose the digits.
const MOST_DESCENTS: usize = 500;
/// The share of the multipliers that may be left to find.
const ACCURACY: f64 = 1e-7;
const PARALLEL: f64 = 1.0 - 1e-14;
/// A driver need not have infinity.
const NO_PLANE: f64 = 1e30;

pub(crate) struct Slabs {
    pub(super) rows: usize,
    pub(super) descents: usize,
    pub(super) step: f32,
    pub(super) momentum: f32,
    /// One over each stored row's norm, the lower planes, the upper planes, then the Gram matrix.
    tables: Vec<f32>,
    copies: Resident,
}

#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// Whether it steps onto the farthest plane, again and again. Otherwise it finds the nearest point.
    pub is_greedy: bool,
    /// A point so far outside is left where it is.
    pub tolerance: f32,
}

impl Slabs {
    /// `gram` and `bounds` are those of the rows at unit length. `None` if the rows are too many or too close.
    pub(crate) fn new(gram: &DMatrix<f64>, norms: &DVector<f64>, bounds: &DVector<f64>) -> Option<Self> {
        let rows = Some(bounds.len()).filter(|rows| *rows <= MOST_ROWS)?;
        let mut lower = vec![-NO_PLANE; rows];
        let mut upper = vec![NO_PLANE; rows];
        let mut distinct: Vec<usize> = Vec::new();
        for row in 0..rows {
            let first = distinct.iter().copied().find(|&earlier| gram[(earlier, row)].abs() >= PARALLEL);
            let first = first.unwrap_or_else(|| *distinct.push_mut(row));
            if gram[(first, row)] > 0.0 {
                upper[first] = upper[first].min(bounds[row]);
            } else {
                lower[first] = lower[first].max(-bounds[row]);
            }
        }
        let curvatures = gram.select_rows(&distinct).select_columns(&distinct).symmetric_eigenvalues();
        let root = (curvatures.min().max(0.0) / curvatures.max()).sqrt();
        // Each descent shrinks the squared error by `1 − root`.
        let descents = (2.0 * ACCURACY.ln() / (1.0 - root).ln()).abs().ceil() + 1.0;
        let is_solvable = descents <= MOST_DESCENTS.min(DESCENT_LOOPS / (rows + 2)) as f64;
        let fits_f32 = norms.iter().all(|norm| (1e-15..1e15).contains(norm));
        let tables = norms.iter().map(|norm| norm.recip()).chain(lower).chain(upper).chain(gram.iter().copied());
        (is_solvable && fits_f32).then(|| Self {
            rows,
            descents: descents as usize,
            step: curvatures.max().recip() as f32,
            momentum: ((1.0 - root) / (1.0 + root)) as f32,
            tables: tables.map(|number| number as f32).collect(),
            copies: Resident::default(),
        })
    }

    pub(super) fn tables_on(&self, device: &Device) -> Tensor<1> {
        self.copies.on(device, || self.tables.clone())
    }
}
