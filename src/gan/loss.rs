//! The players' losses, from the discriminator's outputs.

use burn::tensor::Tensor;

use super::{DISCRIMINATOR, GENERATOR};
use crate::kernels::{Penalty, layers};
use crate::named_enum;

named_enum! {
    /// A pair of GAN losses.
    pub enum Loss as "loss" {
        /// The logistic loss, with the generator maximising `log D(G(z))`.
        NonSaturating = "non-saturating",
        /// The hinge loss.
        Hinge = "hinge",
        /// The Wasserstein loss. The discriminator needs a constraint, classically a box.
        Wasserstein = "wasserstein",
    }
}

impl Loss {
    /// The discriminator's loss, from its outputs on real and on generated samples.
    pub fn discriminator<const D: usize>(self, real: Tensor<D>, fake: Tensor<D>) -> Tensor<1> {
        let (penalty, [real_sign, fake_sign]) = self.terms(DISCRIMINATOR);
        mean_penalty(real, penalty, real_sign) + mean_penalty(fake, penalty, fake_sign)
    }

    /// The generator's loss, from the discriminator's outputs on generated samples.
    pub fn generator<const D: usize>(self, fake: Tensor<D>) -> Tensor<1> {
        let (penalty, [_, fake_sign]) = self.terms(GENERATOR);
        mean_penalty(fake, penalty, fake_sign)
    }

    /// A player's penalty, and the signs that the logits of real and of generated samples take in it.
    pub(crate) fn terms(self, player: usize) -> (Penalty, [f64; 2]) {
        let penalty = match self {
            Self::NonSaturating => Penalty::Softplus,
            Self::Hinge if player == DISCRIMINATOR => Penalty::Hinge,
            Self::Hinge | Self::Wasserstein => Penalty::Linear,
        };
        (penalty, if player == DISCRIMINATOR { [-1.0, 1.0] } else { [0.0, -1.0] })
    }
}

/// The mean of all entries, summed in the same order every time.
pub(crate) fn mean<const D: usize>(x: Tensor<D>) -> Tensor<1> {
    mean_penalty(x, Penalty::Linear, 1.0)
}

fn mean_penalty<const D: usize>(x: Tensor<D>, penalty: Penalty, sign: f64) -> Tensor<1> {
    layers(&x).mean_penalty(x.flatten(0, D - 1), penalty, sign)
}
