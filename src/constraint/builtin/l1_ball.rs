//! The ball of the 1-norm about the origin.

use std::sync::Arc;

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use super::l2_ball::inward;
use super::simplex::{lowered, lowest_vertex};
use crate::Result;
use crate::constraint::{Cone, ConicForm, Property, Set, SetRecipe, Weights, finite, limit_by_one};
use crate::game::{Layout, vector};
use crate::kernels::projections;
use crate::settings::positive;

/// The keys of `l1-ball`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct Settings {
    /// Its radius.
    pub radius: f64,
}

impl SetRecipe for Settings {
    fn build(&self, _: &Layout) -> Result<Arc<dyn Set>> {
        Ok(Arc::new(L1Ball::new(self.radius)?))
    }
}

/// `‖x‖₁ ≤ radius`.
pub struct L1Ball {
    radius: f64,
}

impl L1Ball {
    /// The ball of this radius.
    pub fn new(radius: f64) -> Result<Self> {
        positive("radius", radius).map(|()| Self { radius })
    }

    fn level(&self, x: &Tensor<1>) -> f64 {
        vector::sum(&x.clone().abs()) - self.radius
    }

    fn shrink(&self, x: Tensor<1>, weights: Weights) -> Result<Tensor<1>> {
        if finite(self.level(&x))? <= 0.0 {
            return Ok(x);
        }
        let shrunk = lowered(x.clone().abs(), self.radius, None, weights)?.clamp_min(0.0);
        // The cut is rounded once but subtracted many times, so the sum can be well off.
        let factor = inward(&x) * (self.radius / vector::sum(&shrunk)).min(1.0);
        Ok(shrunk * x.sign() * factor)
    }
}

impl Set for L1Ball {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.level(x).max(0.0) / (x.dims()[0] as f64).sqrt()
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        if let Some(device) = projections(&x) {
            return Ok(device.onto_l1_ball(x.clone(), self.radius, inward(&x)));
        }
        self.shrink(x, None)
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        self.shrink(x, Some(weights))
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::LinearMinimiser | Property::Gradients | Property::Weighted)
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        Ok(lowest_vertex(direction.clone().abs().neg()) * direction.sign() * -self.radius)
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        Ok(limit_by_one(self.level(x), || x.clone().sign(), step, rate, None))
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        Ok(limit_by_one(self.level(x), || x.clone().sign(), step, rate, Some(weights)))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        // One more variable for each |xᵢ|.
        let magnitudes = dimension..2 * dimension;
        let sides = (0..dimension).flat_map(|i| [1.0, -1.0].map(|sign| (vec![(i, sign), (dimension + i, -1.0)], 0.0)));
        let total = (magnitudes.map(|i| (i, 1.0)).collect(), self.radius);
        Some(ConicForm::new(2 * dimension).with(Cone::Nonnegative, sides.chain([total])))
    }
}
