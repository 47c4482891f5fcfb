//! The tables of a [`Config`](super::Config), other than its method and its constraints.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::data::{Edition, Images, Labelling, ReadOptions, Sizing};
pub use crate::gan::{Augmentation, PixelRange, SlopePenalty};
use crate::gan::{Augmenting, Loss};
pub use crate::kernels::Precision;
use crate::nn::{LayerSpecs, dcgan};
use crate::{Progress, Result, named_enum, settings};

named_enum! {
    /// What becomes of a real image that breaks a constraint on each sample.
    pub enum Infeasible as "treatment of infeasible images" {
        /// It is moved to the nearest that does not.
        Project = "project",
        /// It is left out.
        Drop = "drop",
    }
}

/// `[data]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Data {
    /// A data set's name, or a path.
    #[default("mnist-sample")]
    pub source: String,
    /// What the images are brought to.
    pub shape: Sizing,
    /// Whether to swap rows and columns.
    pub transpose: bool,
    /// Where the labels come from.
    #[serde(skip_serializing_if = "Labelling::is_default")]
    pub labels: Labelling,
    /// The range of the pixels that the discriminator sees.
    #[default(PixelRange::Matched)]
    pub range: PixelRange,
    /// What becomes of an image that breaks a constraint on each sample.
    #[default(Infeasible::Project)]
    pub infeasible: Infeasible,
    /// Whether images are drawn so that they meet the bounds on averages.
    #[default(true)]
    pub reweight: bool,
    /// Random changes to all images that the discriminator sees.
    #[serde(deserialize_with = "Augmentation::list")]
    pub augment: Vec<Augmentation>,
    /// The chance that an image gets each of those.
    #[default(1.0)]
    pub augment_chance: f64,
    pub(crate) edition: Edition,
}

impl Data {
    pub(crate) fn load(&self, progress: &dyn Progress) -> Result<Images> {
        Images::read(&self.source, &self.options(), progress)
    }

    pub(crate) fn augmenting(&self) -> Augmenting {
        Augmenting { kinds: self.augment.clone(), chance: self.augment_chance }
    }

    pub(crate) fn options(&self) -> ReadOptions {
        let Self { shape, transpose, edition, .. } = *self;
        ReadOptions { sizing: shape, transpose, labels: self.labels.clone(), edition }
    }
}

/// `[model]`. Lists of layers are given in a file, or as overrides.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Model {
    /// The DCGAN's channels next to the image.
    #[default(16)]
    pub width: usize,
    /// The length of a latent vector.
    #[default(dcgan::LATENT)]
    pub latent: usize,
    /// Whether both networks are told the class.
    pub conditional: bool,
    /// That of the layers' products in training.
    #[default(Precision::F32)]
    pub precision: Precision,
    /// The players' losses.
    #[default(Loss::NonSaturating)]
    pub loss: Loss,
    /// A penalty on the discriminator's slope.
    #[default(SlopePenalty::None)]
    pub penalty: SlopePenalty,
    /// Its weight: γ for R1, and λ for WGAN-GP.
    #[default(10.0)]
    pub penalty_weight: f64,
    /// Whether real and generated images share the discriminator's batch statistics.
    pub joint_batches: bool,
    /// How firmly the generator is held to the data's brightness and contrast. Unset, it follows from the data.
    pub contrast_weight: Option<f64>,
    /// Files of starting weights.
    #[serde(deserialize_with = "settings::one_or_many", serialize_with = "settings::one_or_list")]
    pub init: Vec<PathBuf>,
    pub(crate) generator: Option<LayerSpecs>,
    pub(crate) discriminator: Option<LayerSpecs>,
}

/// `[eval]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Eval {
    /// The updates between two scores; 0 turns scoring off.
    #[default(500)]
    pub every: u64,
    /// The samples of one score.
    #[default(5000)]
    pub samples: usize,
    /// Whether their pixels are clamped to [0, 1] first.
    #[default(true)]
    pub clamp: bool,
    /// A classifier's file, a DINOv2 model's name or folder, or `random`.
    pub classifier: Option<PathBuf>,
}

/// `[checkpoint]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Checkpoints {
    /// The updates between two.
    #[default(500)]
    pub every: u64,
    /// How many of the newest are kept.
    #[default(2)]
    pub keep: usize,
    /// Whether the best one is kept too.
    #[default(true)]
    pub keep_best: bool,
}

/// `[log]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Log {
    /// The updates between two lines of metrics.
    #[default(50)]
    pub every: u64,
    /// The updates between two grids of samples.
    #[default(500)]
    pub grid_every: u64,
    /// Whether the metrics are written for TensorBoard too.
    pub tensorboard: bool,
}
