//! Balls about the origin.

use burn::tensor::Tensor;

use super::conic::{Cone, ConicForm};
use super::simplex::{lowest_vertex, threshold};
use super::{Property, Set, finite, limit_by_one, multiplier};
use crate::game::vector;
use crate::kernels::projections;
use crate::{Result, require_key};

fn checked_radius(radius: f64) -> Result<f64> {
    require_key!("radius", radius > 0.0 && radius.is_finite(), "must be a positive number, not {radius}");
    Ok(radius)
}

/// Aiming this share short of the boundary keeps the rounded result inside.
fn inward(x: &Tensor<1>) -> f64 {
    1.0 - 4.0 * vector::epsilon(x)
}

/// `‖x‖₂ ≤ radius`.
pub struct L2Ball {
    radius: f64,
}

impl L2Ball {
    /// The ball of this radius.
    pub fn new(radius: f64) -> Result<Self> {
        Ok(Self { radius: checked_radius(radius)? })
    }

    fn level(&self, x: &Tensor<1>) -> f64 {
        vector::dot(x, x) - self.radius * self.radius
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

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Barrier | Property::LinearMinimiser | Property::Gradients)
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
        Ok(limit_by_one(self.level(x), || x.clone() * 2.0, step, rate))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let rows = std::iter::once((vec![], self.radius)).chain((0..dimension).map(|i| (vec![(i, 1.0)], 0.0)));
        Some(ConicForm::new(dimension).with(Cone::SecondOrder, rows))
    }
}

/// `‖x‖₁ ≤ radius`.
pub struct L1Ball {
    radius: f64,
}

impl L1Ball {
    /// The ball of this radius.
    pub fn new(radius: f64) -> Result<Self> {
        Ok(Self { radius: checked_radius(radius)? })
    }

    fn level(&self, x: &Tensor<1>) -> f64 {
        vector::sum(&x.clone().abs()) - self.radius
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
        if finite(self.level(&x))? <= 0.0 {
            return Ok(x);
        }
        let magnitudes = x.clone().abs();
        let cut = threshold(&magnitudes, self.radius, None)?;
        let shrunk = (magnitudes - cut).clamp_min(0.0);
        // The cut is rounded once but subtracted many times, so the sum can be well off.
        let factor = inward(&x) * (self.radius / vector::sum(&shrunk)).min(1.0);
        Ok(shrunk * x.sign() * factor)
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::LinearMinimiser | Property::Gradients)
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        Ok(lowest_vertex(direction.clone().abs().neg()) * direction.sign() * -self.radius)
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        Ok(limit_by_one(self.level(x), || x.clone().sign(), step, rate))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        // One more variable for each |xᵢ|.
        let magnitudes = dimension..2 * dimension;
        let sides = (0..dimension).flat_map(|i| [1.0, -1.0].map(|sign| (vec![(i, sign), (dimension + i, -1.0)], 0.0)));
        let total = (magnitudes.map(|i| (i, 1.0)).collect(), self.radius);
        Some(ConicForm::new(2 * dimension).with(Cone::Nonnegative, sides.chain([total])))
    }
}
