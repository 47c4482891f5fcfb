//! The simplex.

use std::sync::Arc;

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

use crate::constraint::{
    Bounds, Cone, ConicForm, Equalities, Numbers, Property, Set, SetRecipe, Weights, finite, rounding_noise,
};
use crate::game::{Layout, vector};
use crate::{Error, Result, require};

/// The keys of `simplex`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// The least of each coordinate; by default 0.
    pub min: Option<Numbers>,
    /// Their sum; by default 1.
    pub total: Option<f64>,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let min = self.min.as_ref().map_or(Ok(0.0), |min| min.single("min"))?;
        Ok(Arc::new(Simplex::new(selected.size(), min, self.total.unwrap_or(1.0))?))
    }
}

/// `xᵢ ≥ min` and `Σ xᵢ = total`.
pub struct Simplex {
    min: f64,
    /// What is left of the total above the lower bounds.
    mass: f64,
    floor: Arc<Bounds>,
    plane: Arc<Equalities>,
}

impl Simplex {
    /// The probability simplex has `min` 0 and `total` 1.
    pub fn new(dimension: usize, min: f64, total: f64) -> Result<Self> {
        require!(min.is_finite() && total.is_finite(), "a simplex needs a finite `min` and `total`");
        let mass = total - min * dimension as f64;
        if mass < 0.0 {
            return Err(Error::EmptySet(format!("{dimension} coordinates of at least {min} cannot sum to {total}")));
        }
        let plane = Arc::new(Equalities::new(&vec![1.0; dimension], &[total])?);
        Ok(Self { min, mass, floor: Arc::new(Bounds::new(min, f64::INFINITY)?), plane })
    }

    fn nearest(&self, x: Tensor<1>, weights: Weights) -> Result<Tensor<1>> {
        if self.floor.violation(&x) == 0.0 && self.plane.violation(&x) <= rounding_noise(&x) {
            return Ok(x);
        }
        Ok(lowered(x - self.min, self.mass, None, weights)?.clamp_min(0.0) + self.min)
    }

    fn nearest_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: Weights) -> Result<Tensor<1>> {
        // Only the coordinates already on or below the floor are held above it.
        let above = x.clone() - self.min;
        let inactive = above.clone().greater_elem(0.0);
        let unclipped = x.zeros_like().mask_fill(inactive.clone(), 1.0);
        let reached = lowered(above.clone() + step / rate, self.mass, Some(&unclipped), weights)?;
        Ok((reached.clone().clamp_min(0.0).mask_where(inactive, reached) - above) * rate)
    }
}

/// `vᵢ − t/wᵢ`, for the `t` at which their positive parts sum to `total`. Entries marked 1 in `unclipped` count
/// even when negative. Michelot's iteration: a few passes and no sort, so `values` stays on its device.
pub(super) fn lowered(
    values: Tensor<1>,
    total: f64,
    unclipped: Option<&Tensor<1>>,
    weights: Weights,
) -> Result<Tensor<1>> {
    let slopes = weights.map(|weights| weights.clone().recip());
    let mut kept = values.ones_like();
    let mut count = values.dims()[0] as f64;
    loop {
        let slope = slopes.as_ref().map_or(count, |slopes| vector::dot(&kept, slopes));
        let cut = finite((vector::dot(&kept, &values) - total) / slope)?;
        let lowered =
            slopes.as_ref().map_or_else(|| values.clone() - cut, |slopes| values.clone() - slopes.clone() * cut);
        kept = kept.mask_fill(lowered.clone().lower_equal_elem(0.0), 0.0);
        if let Some(unclipped) = unclipped {
            kept = kept.max_pair(unclipped.clone());
        }
        let remaining = vector::dot(&kept, &kept);
        if remaining >= count || remaining == 0.0 {
            return Ok(lowered);
        }
        count = remaining;
    }
}

/// The unit vector at the least entry; tied entries share it.
pub(super) fn lowest_vertex(values: Tensor<1>) -> Tensor<1> {
    vector::shares(values.ones_like().mask_fill(vector::below_max(values.neg()).lower_elem(0.0), 0.0))
}

impl Set for Simplex {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.floor.violation(x).max(self.plane.violation(x))
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        self.nearest(x, None)
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        self.nearest(x, Some(weights))
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::LinearMinimiser | Property::Gradients | Property::Entropy | Property::Weighted)
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        Ok(lowest_vertex(direction) * self.mass + self.min)
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        self.nearest_step(x, step, rate, None)
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        self.nearest_step(x, step, rate, Some(weights))
    }

    fn entropy_step(&self, x: Tensor<1>, step: Tensor<1>) -> Result<Tensor<1>> {
        // A coordinate at exactly zero could never leave it.
        let logarithms = (x - self.min).clamp_min(f64::from(f32::MIN_POSITIVE)).log() + step;
        Ok(vector::shares(vector::below_max(logarithms).exp()) * self.mass + self.min)
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        Some([self.plane.clone(), self.floor.clone()])
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let total = ((0..dimension).map(|i| (i, 1.0)).collect(), self.mass + self.min * dimension as f64);
        Some(self.floor.conic_form(dimension)?.with(Cone::Zero, [total]))
    }
}
