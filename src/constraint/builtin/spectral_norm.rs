//! A bound on a matrix's largest singular value.

use std::sync::Arc;

use burn::tensor::{DType, Tensor};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::backend::{exact, rounded_like, upload_like};
use crate::constraint::spectrum::{Gram, Spectrum};
use crate::constraint::{Numbers, Property, Set, SetRecipe, limit_by_one, multiplier};
use crate::game::{Layout, vector};
use crate::kernels::{layers, vectors};
use crate::settings::positive;

/// Up to this side, even an f64 spectrum costs a few milliseconds.
const SMALL_SIDE: usize = 128;
/// A rough spectrum errs by a share of the largest value, which must therefore be near the bound.
const FARTHEST_ROUGH: f64 = 4.0;

/// The keys of `spectral-norm`.
#[derive(Serialize, Deserialize, derive_new::new)]
#[non_exhaustive]
pub struct Settings {
    /// The largest singular value that each matrix may have.
    #[new(into)]
    pub max: Numbers,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let bound = self.max.single("max")?;
        positive("max", bound)?;
        Ok(Arc::new(SpectralBall { rows: selected.parameters()[0].shape[0], bound }))
    }

    fn is_for_each_matrix(&self) -> bool {
        true
    }
}

/// `σ₁(W) ≤ bound`, where `W` is the flat tensor cut into `rows` rows.
///
/// Only the smaller of `WWᵀ` and `WᵀW` comes to the host.
struct SpectralBall {
    rows: usize,
    bound: f64,
}

impl SpectralBall {
    fn is_tall(&self, x: &Tensor<1>) -> bool {
        self.rows * self.rows > x.dims()[0]
    }

    fn wide(&self, x: &Tensor<1>) -> Tensor<2> {
        let matrix = x.clone().reshape([self.rows, x.dims()[0] / self.rows]);
        if self.is_tall(x) { matrix.transpose() } else { matrix }
    }

    fn gram(&self, x: &Tensor<1>) -> Result<Gram> {
        Gram::new(vectors(x).gram(self.wide(x).without_autodiff()))
    }

    fn spectrum(&self, x: &Tensor<1>) -> Result<Spectrum> {
        self.gram(x)?.spectrum()
    }

    /// `x` with each singular value `σ` multiplied by `factor(σ)`.
    fn rescale(&self, x: &Tensor<1>, spectrum: &Spectrum, factor: impl Fn(f64) -> f64) -> Tensor<1> {
        let wide = self.wide(x);
        let side = wide.dims()[0];
        let scaling = upload_like(spectrum.scaling(factor), x).reshape([side, side]);
        // Only a layer passes a gradient on.
        let scaled = if x.is_autodiff() { layers(x).matmul(scaling, wide) } else { vectors(x).mix_rows(scaling, wide) };
        if self.is_tall(x) { scaled.transpose() } else { scaled }.flatten(0, 1)
    }

    /// As exact as a projection of `x` needs.
    fn spectrum_to_clip(&self, x: &Tensor<1>) -> Result<Spectrum> {
        let gram = self.gram(x)?;
        let is_large = self.wide(x).dims()[0] > SMALL_SIDE;
        let rough = (is_large && x.dtype() == DType::F32).then(|| gram.rough_spectrum().ok()).flatten();
        rough.filter(|rough| rough.largest() <= FARTHEST_ROUGH * self.bound).map_or_else(|| gram.spectrum(), Ok)
    }

    fn clip(&self, x: Tensor<1>, aim: f64) -> Result<Tensor<1>> {
        let spectrum = self.spectrum_to_clip(&x)?;
        Ok(if spectrum.largest() <= self.bound {
            x
        } else {
            self.rescale(&x, &spectrum, |value| (aim / value).min(1.0))
        })
    }
}

impl Set for SpectralBall {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        let largest = self.gram(x).and_then(|gram| gram.largest_singular_value());
        largest.map_or(f64::INFINITY, |largest| (largest - self.bound).max(0.0))
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let aim = self.bound * (1.0 - 16.0 * vector::epsilon(&x));
        self.clip(x, aim)
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let aim = self.bound * (1.0 - 16.0 * vector::epsilon(&x));
        Ok(rounded_like(self.clip(exact(&x), aim)?, &x))
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Barrier | Property::Gradients)
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        Ok(self.rescale(&target, &self.spectrum(&target)?, |value| multiplier::shrinkage(value, self.bound, weight)))
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let spectrum = self.spectrum(y)?;
        let inside = spectrum.largest() < self.bound;
        Ok(inside.then(|| self.rescale(y, &spectrum, |value| 2.0 / (self.bound * self.bound - value * value))))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let spectrum = self.spectrum(x)?;
        let largest = spectrum.largest();
        let gradient = || self.rescale(x, &spectrum, |value| if value == largest { value.recip() } else { 0.0 });
        Ok(limit_by_one(largest - self.bound, gradient, step, rate, None))
    }
}
