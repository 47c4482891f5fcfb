//! A bound on a matrix's largest singular value.

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector, Dyn, SymmetricEigen};

use super::{Property, Set, finite, limit_by_one, multiplier};
use crate::Result;
use crate::device::transfer::{exact, read, rounded_like, upload_like};
use crate::error::require;
use crate::game::vector;
use crate::kernels::layers;

/// `σ₁(W) ≤ bound`, where `W` is the flat tensor cut into `rows` rows.
///
/// Only the smaller of `WWᵀ` and `WᵀW` comes to the host.
pub struct SpectralBall {
    rows: usize,
    bound: f64,
}

/// The singular values, with the singular vectors of the shorter side.
struct Spectrum(SymmetricEigen<f64, Dyn>);

impl Spectrum {
    fn values(&self) -> DVector<f64> {
        self.0.eigenvalues.map(|square| square.max(0.0).sqrt())
    }
}

impl SpectralBall {
    pub fn new(rows: usize, bound: f64) -> Result<Self> {
        require!(bound > 0.0 && bound.is_finite(), "`max` must be a positive number, not {bound}");
        Ok(Self { rows, bound })
    }

    fn is_tall(&self, x: &Tensor<1>) -> bool {
        self.rows * self.rows > x.dims()[0]
    }

    fn wide(&self, x: &Tensor<1>) -> Tensor<2> {
        let matrix = x.clone().reshape([self.rows, x.dims()[0] / self.rows]);
        if self.is_tall(x) { matrix.transpose() } else { matrix }
    }

    fn spectrum(&self, x: &Tensor<1>) -> Result<Spectrum> {
        let wide = self.wide(x);
        let side = wide.dims()[0];
        let gram = DMatrix::from_vec(side, side, read(&layers(&wide).matmul(wide.clone(), wide.transpose())));
        finite(gram.sum())?;
        Ok(Spectrum(gram.symmetric_eigen()))
    }

    /// `x` with each singular value `σ` multiplied by `factor(σ)`.
    fn rescale(&self, x: &Tensor<1>, mut spectrum: Spectrum, factor: impl Fn(f64) -> f64) -> Tensor<1> {
        spectrum.0.eigenvalues = spectrum.values().map(factor);
        let side = spectrum.0.eigenvalues.len();
        let scaling = upload_like(spectrum.0.recompose().data.into(), x).reshape([side, side]);
        let scaled = layers(x).matmul(scaling, self.wide(x));
        if self.is_tall(x) { scaled.transpose() } else { scaled }.flatten(0, 1)
    }

    fn clip(&self, x: Tensor<1>, aim: f64) -> Result<Tensor<1>> {
        let spectrum = self.spectrum(&x)?;
        Ok(if spectrum.values().max() <= self.bound {
            x
        } else {
            self.rescale(&x, spectrum, |value| (aim / value).min(1.0))
        })
    }
}

impl Set for SpectralBall {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.spectrum(x).map_or(f64::INFINITY, |spectrum| (spectrum.values().max() - self.bound).max(0.0))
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
        Ok(self.rescale(&target, self.spectrum(&target)?, |value| multiplier::shrinkage(value, self.bound, weight)))
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let spectrum = self.spectrum(y)?;
        let inside = spectrum.values().max() < self.bound;
        Ok(inside.then(|| self.rescale(y, spectrum, |value| 2.0 / (self.bound * self.bound - value * value))))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let spectrum = self.spectrum(x)?;
        let largest = spectrum.values().max();
        let gradient = || self.rescale(x, spectrum, |value| if value == largest { value.recip() } else { 0.0 });
        Ok(limit_by_one(largest - self.bound, gradient, step, rate))
    }
}
