//! The players' losses, from the discriminator's outputs.

use burn::tensor::Tensor;
use burn::tensor::activation::{log_sigmoid, relu};

use crate::settings::named_enum;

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
        match self {
            Self::NonSaturating => (log_sigmoid(real).mean() + log_sigmoid(fake.neg()).mean()).neg(),
            Self::Hinge => relu(real.neg() + 1.0).mean() + relu(fake + 1.0).mean(),
            Self::Wasserstein => fake.mean() - real.mean(),
        }
    }

    /// The generator's loss, from the discriminator's outputs on generated samples.
    pub fn generator<const D: usize>(self, fake: Tensor<D>) -> Tensor<1> {
        match self {
            Self::NonSaturating => log_sigmoid(fake).mean().neg(),
            Self::Hinge | Self::Wasserstein => fake.mean().neg(),
        }
    }
}
