//! The smooth activations. `cpu::activation` and `gpu::activation` have each one's value and slope.

use burn::tensor::{Tensor, activation};

/// The activations whose slope is computed from their input, as PyTorch defines them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Curve {
    Sigmoid,
    Silu,
    Elu,
    Gelu,
}

/// The normal distribution's tail beyond `x` is its density times a polynomial in `1/(1 + TAIL_SCALE·x)`,
/// to within 1e-7 (Abramowitz and Stegun, 26.2.17). The highest power comes first.
pub(super) const TAIL_TERMS: [f32; 5] = [1.330_274_5, -1.821_255_9, 1.781_477_9, -0.356_563_78, 0.319_381_53];
pub(super) const TAIL_SCALE: f32 = 0.231_641_9;

/// The normal density at zero.
pub(super) const DENSITY_PEAK: f32 = 0.398_942_3;

impl Curve {
    /// In Burn's own operators.
    pub(crate) fn reference(self, x: Tensor<4>) -> Tensor<4> {
        match self {
            Self::Sigmoid => activation::sigmoid(x),
            Self::Silu => activation::silu(x),
            Self::Elu => activation::elu(x, 1.0),
            Self::Gelu => activation::gelu(x),
        }
    }
}
