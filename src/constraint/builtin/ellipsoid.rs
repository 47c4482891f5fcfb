//! The ellipsoid, in the basis of its axes.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::constraint::{
    ChooseMultiplier, Cone, ConicForm, ConvexFunction, Numbers, Set, SetRecipe, Sublevel, check_dense,
};
use crate::game::Layout;
use crate::{Result, require, require_key};

/// The keys of `ellipsoid`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct Settings {
    /// The rows of `B`.
    pub matrix: Vec<Vec<f64>>,
    /// By default the origin.
    #[new(default)]
    pub center: Option<Numbers>,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let size = selected.size();
        check_dense(size)?;
        require!(self.matrix.iter().all(|row| row.len() == size), "each row of `matrix` needs {size} numbers");
        let centre = self.center.as_ref().unwrap_or(&Numbers::One(0.0)).expand("center", size)?;
        Ok(Arc::new(Sublevel::new(Ellipsoid::new(&self.matrix.concat(), &centre)?, size)?))
    }
}

/// `(x − centre)ᵀ B (x − centre) − 1`, for use in a [`Sublevel`] set.
pub struct Ellipsoid {
    axes: DMatrix<f64>,
    curvatures: DVector<f64>,
    centre: DVector<f64>,
}

impl Ellipsoid {
    /// `matrix` is `B`, row after row. It must be symmetric and positive definite.
    pub fn new(matrix: &[f64], centre: &[f64]) -> Result<Self> {
        let n = centre.len();
        require_key!("matrix", n > 0 && matrix.len() == n * n, "must have {n} rows of {n} numbers");
        let are_finite = matrix.iter().chain(centre).all(|value| value.is_finite());
        require_key!("matrix", are_finite, "and `center` must be finite");
        let matrix = DMatrix::from_row_slice(n, n, matrix);
        require_key!("matrix", (&matrix - matrix.transpose()).amax() <= 1e-9 * matrix.amax(), "must be symmetric");
        let eigen = matrix.symmetric_eigen();
        require_key!("matrix", eigen.eigenvalues.min() > 0.0, "must be positive definite");
        Ok(Self { axes: eigen.eigenvectors, curvatures: eigen.eigenvalues, centre: DVector::from_column_slice(centre) })
    }

    /// About the origin, from orthonormal axes and the eigenvalues of `B` along them.
    pub(crate) fn from_axes(axes: DMatrix<f64>, curvatures: DVector<f64>) -> Self {
        Self { centre: DVector::zeros(curvatures.len()), axes, curvatures }
    }

    fn along_axes(&self, x: &[f64]) -> DVector<f64> {
        self.axes.tr_mul(&(DVector::from_column_slice(x) - &self.centre))
    }

    fn point_at(&self, coordinates: DVector<f64>) -> Vec<f64> {
        (&self.axes * coordinates + &self.centre).data.into()
    }

    fn level(&self, coordinates: &DVector<f64>) -> f64 {
        coordinates.component_mul(&self.curvatures).dot(coordinates) - 1.0
    }
}

impl ConvexFunction for Ellipsoid {
    fn value(&self, x: &[f64]) -> f64 {
        self.level(&self.along_axes(x))
    }

    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        (&self.axes * self.along_axes(x).component_mul(&self.curvatures) * 2.0).data.into()
    }

    fn proximal_point(&self, target: &[f64], choose: ChooseMultiplier) -> Option<Vec<f64>> {
        let target = self.along_axes(target);
        let pulled = |nu: f64| target.zip_map(&self.curvatures, |t, curvature| t / (1.0 + 2.0 * nu * curvature));
        Some(self.point_at(pulled(choose(&mut |nu| self.level(&pulled(nu)))?)))
    }

    fn minimise_linear(&self, direction: &[f64]) -> Option<Vec<f64>> {
        let stretched = self.axes.tr_mul(&DVector::from_column_slice(direction)).component_div(&self.curvatures);
        let length = stretched.component_mul(&self.curvatures).dot(&stretched).sqrt();
        Some(self.point_at(stretched / -length.max(f64::MIN_POSITIVE)))
    }

    fn conic_form(&self) -> Option<ConicForm> {
        let rows = self.axes.column_iter().zip(&self.curvatures).map(|(axis, curvature)| {
            let scaled = axis * curvature.sqrt();
            (scaled.iter().copied().enumerate().collect(), scaled.dot(&self.centre))
        });
        Some(ConicForm::new(self.centre.len()).with(Cone::SecondOrder, std::iter::once((vec![], 1.0)).chain(rows)))
    }
}
