//! Affine subspaces.

use std::path::PathBuf;
use std::sync::Arc;

use burn::tensor::{DType, Tensor};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::backend::{exact, rounded_like};
use crate::constraint::linear::dual::pseudo_inverse;
use crate::constraint::linear::rows::Rows;
use crate::constraint::{
    Cone, ConicForm, Numbers, Property, SampleRecipe, SampleRule, Set, SetRecipe, System, Unconstrained, finite,
    rounding_noise,
};
use crate::game::Layout;
use crate::{Error, Result};

const ILL_CONDITIONED: f64 = 1e5;

/// The keys of `equalities`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// A file that holds `A` and `b`.
    pub file: Option<PathBuf>,
    /// Or else the rows of `A`.
    pub a: Option<Vec<Vec<f64>>>,
    /// And `b`.
    pub b: Option<Numbers>,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let system = System(self.file.as_deref(), self.a.as_deref(), self.b.as_ref());
        Ok(Arc::new(system.read(selected.size(), Equalities::new)?))
    }
}

impl SampleRecipe for Settings {
    fn rule(&self, size: usize) -> Result<SampleRule> {
        System(self.file.as_deref(), self.a.as_deref(), self.b.as_ref()).rule(size, true)
    }
}

/// `A·x = b`. Rows may repeat or depend on each other, as long as they agree.
#[derive(Clone)]
pub struct Equalities {
    rows: Arc<Rows>,
    inverse_gram: Arc<DMatrix<f64>>,
    /// Where rows nearly repeat, the inverse has few right digits, and each pass adds as many.
    passes: usize,
}

impl Equalities {
    /// `a` holds one row for each entry of `b`, row after row.
    pub fn new(a: &[f64], b: &[f64]) -> Result<Self> {
        let rows = Rows::dense(a, b)?;
        let inverse_gram = pseudo_inverse(rows.gram.clone());
        let passes = if inverse_gram.amax() > ILL_CONDITIONED { 4 } else { 1 };
        let unreachable = (0..passes).fold(rows.bounds.clone(), |left, _| &left - &rows.gram * (&inverse_gram * &left));
        if unreachable.amax() > 1e-7 * (1.0 + rows.bounds.amax()) {
            return Err(Error::EmptySet("the equalities contradict each other".into()));
        }
        Ok(Self { rows: Arc::new(rows), inverse_gram: Arc::new(inverse_gram), passes })
    }
}

impl Set for Equalities {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.rows.excess(x).amax()
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let excess = self.rows.excess(&x);
        finite(excess.sum())?;
        if excess.amax() <= rounding_noise(&x) {
            return Ok(x);
        }
        let further = if x.dtype() == DType::F64 { self.passes - 1 } else { 0 };
        let first = self.rows.retreat(x, &(&*self.inverse_gram * excess));
        Ok((0..further).fold(first, |x, _| self.rows.retreat(x.clone(), &(&*self.inverse_gram * self.rows.excess(&x)))))
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let exact = exact(&x);
        let on_the_plane = self.violation(&exact) <= 0.1 * rounding_noise(&x);
        Ok(if on_the_plane { x } else { rounded_like(self.project(exact)?, &x) })
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let excess = self.rows.excess(&x);
        // Very unequal weights cost digits, which the plain projection makes good.
        self.project(self.rows.nearest_on(x, &excess, weights)?)
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Gradients | Property::Weighted)
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let excess = self.rows.apply(&step) + self.rows.excess(x) * rate;
        Ok(self.rows.retreat(step, &(&*self.inverse_gram * excess)))
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let excess = self.rows.apply(&step) + self.rows.excess(x) * rate;
        self.rows.nearest_on(step, &excess, weights)
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        Some([Arc::new(self.clone()), Arc::new(Unconstrained)])
    }

    fn conic_form(&self, _: usize) -> Option<ConicForm> {
        Some(self.rows.conic_form(Cone::Zero))
    }
}
