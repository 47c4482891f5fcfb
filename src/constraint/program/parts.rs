//! A program's planes and quadratics.

use nalgebra::{DMatrix, DVector};

use crate::constraint::Row;

/// `⟨normal, x⟩ ≤ bound`, or `=`, with a sparse normal of unit length.
#[derive(Clone)]
pub(super) struct Plane {
    pub(super) normal: Vec<(usize, f64)>,
    pub(super) bound: f64,
}

impl Plane {
    /// `None` for a row of zeros.
    pub(super) fn new((entries, bound): Row) -> Option<Self> {
        let length = entries.iter().map(|(_, a)| a * a).sum::<f64>().sqrt();
        let normal = entries.into_iter().map(|(i, a)| (i, a / length)).collect();
        (length > 0.0).then_some(Self { normal, bound: bound / length })
    }

    pub(super) fn along(&self, x: &DVector<f64>) -> f64 {
        self.normal.iter().map(|&(i, a)| a * x[i]).sum()
    }

    /// The signed distance of `x` beyond the plane.
    pub(super) fn excess(&self, x: &DVector<f64>) -> f64 {
        self.along(x) - self.bound
    }

    pub(super) fn dense(&self, variables: usize) -> DVector<f64> {
        let mut normal = DVector::zeros(variables);
        self.normal.iter().for_each(|&(i, a)| normal[i] += a);
        normal
    }
}

/// `‖root·x − shift‖² ≤ radius²`, scaled so that the excess near the boundary is about a distance.
pub(super) struct Quadratic {
    pub(super) root: DMatrix<f64>,
    pub(super) shift: DVector<f64>,
    pub(super) radius: f64,
    pub(super) scale: f64,
}

impl Quadratic {
    pub(super) fn new(rows: &[Row], variables: usize) -> Option<Self> {
        let ((_, radius), rows) = rows.split_first().filter(|((entries, _), _)| entries.is_empty())?;
        let mut root = DMatrix::zeros(rows.len(), variables);
        for (row, (entries, _)) in rows.iter().enumerate() {
            entries.iter().for_each(|&(column, a)| root[(row, column)] = a);
        }
        let shift = DVector::from_iterator(rows.len(), rows.iter().map(|(_, shift)| *shift));
        Some(Self { scale: (2.0 * radius * root.amax()).recip(), root, shift, radius: *radius })
    }

    pub(super) fn excess(&self, x: &DVector<f64>) -> f64 {
        ((&self.root * x - &self.shift).norm_squared() - self.radius * self.radius) * self.scale
    }

    pub(super) fn gradient(&self, x: &DVector<f64>) -> DVector<f64> {
        self.root.tr_mul(&(&self.root * x - &self.shift)) * (2.0 * self.scale)
    }

    pub(super) fn hessian(&self) -> DMatrix<f64> {
        self.root.tr_mul(&self.root) * (2.0 * self.scale)
    }
}

pub(crate) struct Program {
    pub(super) dimension: usize,
    /// The coordinates, then any helper variables.
    pub(super) variables: usize,
    pub(super) equalities: Vec<Plane>,
    pub(super) inequalities: Vec<Plane>,
    pub(super) quadratics: Vec<Quadratic>,
}

pub(super) fn sparse(dense: &DVector<f64>) -> Vec<(usize, f64)> {
    dense.iter().copied().enumerate().collect()
}
