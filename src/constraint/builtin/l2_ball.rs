//! The Euclidean ball about the origin.

use std::sync::Arc;

use burn::tensor::{Bool, Tensor};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::constraint::{
    Cone, ConicForm, Property, SampleRecipe, SampleRule, Set, SetRecipe, finite, limit_by_one, multiplier,
};
use crate::game::{Layout, vector};
use crate::kernels::{Shrunk, projections, vectors};
use crate::settings::positive;

/// A handful are needed, unless the weights span many decades.
const MOST_NEWTON_STEPS: usize = 100;

/// The keys of `l2-ball`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct Settings {
    /// Its radius.
    pub radius: f64,
}

impl SetRecipe for Settings {
    fn build(&self, _: &Layout) -> Result<Arc<dyn Set>> {
        Ok(Arc::new(L2Ball::new(self.radius)?))
    }
}

impl SampleRecipe for Settings {
    fn rule(&self, _: usize) -> Result<SampleRule> {
        positive("radius", self.radius).map(|()| SampleRule::Ball(self.radius))
    }
}

/// Aiming this share short of the boundary keeps the rounded result inside.
pub(super) fn inward(x: &Tensor<1>) -> f64 {
    1.0 - 4.0 * vector::epsilon(x)
}

/// `‖x‖₂ ≤ radius`.
pub struct L2Ball {
    radius: f64,
}

impl L2Ball {
    /// The ball of this radius.
    pub fn new(radius: f64) -> Result<Self> {
        positive("radius", radius).map(|()| Self { radius })
    }

    fn level(&self, x: &Tensor<1>) -> f64 {
        vector::dot(x, x) - self.radius * self.radius
    }

    /// Which coordinates are below the rounding error of a typical one. In Adam's metric, a dead unit's weights fall by
    /// a factor at each step. Unless they are set to zero, their products turn subnormal, which is many times slower.
    fn is_negligible(&self, x: Tensor<1>) -> Tensor<1, Bool> {
        let typical = self.radius / (x.dims()[0] as f64).sqrt();
        let rounding_error = vector::epsilon(&x) * typical;
        x.abs().lower_elem(rounding_error)
    }
}

impl Set for L2Ball {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        (vector::norm(x) - self.radius).max(0.0)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        if let Some(device) = projections(&x) {
            return Ok(device.onto_l2_ball(x.clone(), self.radius, inward(&x)));
        }
        let norm = finite(vector::norm(&x))?;
        let factor = inward(&x) * self.radius / norm;
        Ok(if norm <= self.radius { x } else { x * factor })
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        // The answer is `x·w/(w + ν)`. One over its norm is concave in ν, so Newton's steps from 0 never overshoot.
        let mut multiplier = 0.0;
        for _ in 0..MOST_NEWTON_STEPS {
            let Shrunk { square, slope } = vectors(&x).shrunk(x.clone(), weights.clone(), multiplier);
            let excess = finite(square)?.sqrt() / self.radius - 1.0;
            if excess <= 4.0 * vector::epsilon(&x) {
                break;
            }
            multiplier += excess * square / slope;
        }
        if multiplier == 0.0 {
            return self.project(x);
        }
        let nearest = x * (weights.clone() / (weights.clone() + multiplier));
        self.project(nearest.clone().mask_fill(self.is_negligible(nearest), 0.0))
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Barrier | Property::LinearMinimiser | Property::Gradients | Property::Weighted)
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        let norm = finite(vector::norm(&target))?;
        let factor = multiplier::shrinkage(norm, inward(&target) * self.radius, weight);
        Ok(target * factor)
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let slack = -self.level(y);
        Ok((slack > 0.0).then(|| y.clone() * (2.0 / slack)))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        let norm = finite(vector::norm(&direction))?;
        Ok(if norm > 0.0 { direction * (-self.radius / norm) } else { direction })
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        Ok(limit_by_one(self.level(x), || x.clone() * 2.0, step, rate, None))
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let limited = limit_by_one(self.level(x), || x.clone() * 2.0, step, rate, Some(weights));
        Ok(limited.clone().mask_where(self.is_negligible(limited + x.clone()), x.clone().neg()))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let rows = std::iter::once((vec![], self.radius)).chain((0..dimension).map(|i| (vec![(i, 1.0)], 0.0)));
        Some(ConicForm::new(dimension).with(Cone::SecondOrder, rows))
    }
}
