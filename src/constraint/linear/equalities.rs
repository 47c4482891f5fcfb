//! Affine subspaces.

use std::sync::Arc;

use burn::tensor::Tensor;
use nalgebra::DMatrix;

use super::dual::pseudo_inverse;
use super::rows::Rows;
use crate::constraint::conic::{Cone, ConicForm};
use crate::constraint::{Property, Set, Unconstrained, finite, rounding_noise};
use crate::device::transfer::{exact, rounded_like};
use crate::{Error, Result};

/// `A·x = b`. Rows may repeat or depend on each other, as long as they agree.
#[derive(Clone)]
pub struct Equalities {
    rows: Arc<Rows>,
    inverse_gram: Arc<DMatrix<f64>>,
}

impl Equalities {
    /// `a` holds one row for each entry of `b`, row after row.
    pub fn new(a: &[f64], b: &[f64]) -> Result<Self> {
        let rows = Rows::dense(a, b)?;
        let inverse_gram = pseudo_inverse(rows.gram.clone());
        let unreachable = (&rows.gram * (&inverse_gram * rows.bounds()) - rows.bounds()).amax();
        if unreachable > 1e-7 * (1.0 + rows.bounds().amax()) {
            return Err(Error::EmptySet("the equalities contradict each other".into()));
        }
        Ok(Self { rows: Arc::new(rows), inverse_gram: Arc::new(inverse_gram) })
    }
}

impl Set for Equalities {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.rows.excess(x).amax()
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let excess = self.rows.excess(&x);
        finite(excess.sum())?;
        Ok(if excess.amax() <= rounding_noise(&x) { x } else { self.rows.retreat(x, &(&*self.inverse_gram * excess)) })
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let exact = exact(&x);
        let on_the_plane = self.violation(&exact) <= 0.1 * rounding_noise(&x);
        Ok(if on_the_plane { x } else { rounded_like(self.project(exact)?, &x) })
    }

    fn has(&self, property: Property) -> bool {
        property == Property::Gradients
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let excess = self.rows.apply(&step) + self.rows.excess(x) * rate;
        Ok(self.rows.retreat(step, &(&*self.inverse_gram * excess)))
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        Some([Arc::new(self.clone()), Arc::new(Unconstrained)])
    }

    fn conic_form(&self, _: usize) -> Option<ConicForm> {
        Some(self.rows.conic_form(Cone::Zero))
    }
}
