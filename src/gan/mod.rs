//! The GAN as a game, and a trained one as a model to sample from.

mod asking;
mod augmentation;
mod blueprint;
pub(crate) mod contrast;
mod each_sample;
mod export;
mod game;
mod loss;
mod mask;
mod model;
mod output;
mod picture;
mod scoring;
mod slope_penalty;
mod statistics;
mod walk;

use burn::tensor::Tensor;

use crate::kernels::ToPixels;
use crate::named_enum;
pub use augmentation::Augmentation;
pub(crate) use augmentation::Augmenting;
pub(crate) use blueprint::{Blueprint, CLASS_SCALE};
pub(crate) use each_sample::{Rule, SampleSet};
pub(crate) use game::GanGame;
pub use loss::Loss;
pub(crate) use mask::Canvas;
pub(crate) use model::MOST_SAMPLES;
pub use model::Model;
pub use slope_penalty::SlopePenalty;
pub(crate) use statistics::{SampleBound, ShareOf};

pub(crate) const WIDEST: usize = 512;
/// The players in the order in which they move.
pub(crate) const PLAYERS: [&str; 2] = ["discriminator", "generator"];
pub(crate) const DISCRIMINATOR: usize = 0;
pub(crate) const GENERATOR: usize = 1;

named_enum! {
    /// The range of the real pixels that the discriminator sees.
    pub enum PixelRange as "pixel range" {
        /// [0, 1], as in the papers, although the generator ends in a tanh.
        Unit = "unit",
        /// [−1, 1], the range of the tanh.
        Matched = "matched",
    }
}

impl PixelRange {
    fn to_pixels(self) -> ToPixels {
        if self == Self::Matched { ToPixels { scale: 0.5, offset: 0.5 } } else { ToPixels::SAME }
    }

    /// The generator's output on the scale of [0, 1], not yet clamped.
    fn decode(self, output: Tensor<4>) -> Tensor<4> {
        if self == Self::Matched { output * 0.5 + 0.5 } else { output }
    }
}
