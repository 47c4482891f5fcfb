//! What one step of Adam is given.

use burn::tensor::Tensor;

/// The moments of a dead unit decay into subnormal numbers, which some processors crawl through.
/// Below this they become zero.
pub(super) const NEGLIGIBLE_MOMENT: f32 = 1e-32;

pub(crate) struct Step<'a> {
    pub from: &'a Tensor<1>,
    pub coefficients: Coefficients,
    pub pull: Option<Pull<&'a Tensor<1>>>,
}

/// The numbers of one step, with the bias corrections folded in.
#[derive(Clone, Copy)]
pub(crate) struct Coefficients {
    pub beta1: f64,
    pub beta2: f64,
    pub epsilon: f64,
    /// `lr / (1 − β₁ᵗ)`.
    pub rate: f64,
    /// `1 / √(1 − β₂ᵗ)`.
    pub root_correction: f64,
}

/// The running means of the gradient and of its square.
pub(crate) struct Moments {
    pub mean: Tensor<1>,
    pub square: Tensor<1>,
}

/// The term `strength · (at − anchor)`. It is kept apart so that Adam can add it in its one pass.
#[derive(Clone, Copy)]
pub(crate) struct Pull<V> {
    pub strength: f64,
    pub at: V,
    pub anchor: V,
}

impl<V> Pull<V> {
    pub(crate) fn map<'a, W>(&'a self, convert: impl Fn(&'a V) -> W) -> Pull<W> {
        Pull { strength: self.strength, at: convert(&self.at), anchor: convert(&self.anchor) }
    }
}

impl Pull<&Tensor<1>> {
    pub(crate) fn added_to(pull: Option<Self>, gradient: Tensor<1>) -> Tensor<1> {
        match pull {
            Some(Pull { strength, at, anchor }) => (at.clone() - anchor.clone()) * strength + gradient,
            None => gradient,
        }
    }
}
