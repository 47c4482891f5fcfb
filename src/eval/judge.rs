//! The networks that can score, and one of them at work on a device.

use burn::tensor::Tensor;

use super::dinov2::Dinov2;
use super::inception::Inception;
use super::random::RandomNetwork;
use super::scores::Features;
use super::small::Small;
use crate::data::Shape;
use crate::game::Layout;
use crate::{Result, invalid};

#[derive(Clone)]
pub(super) enum Design {
    Small(Small),
    Inception(Inception),
    Random(RandomNetwork),
    Dinov2(Dinov2),
}

impl Design {
    pub(super) fn layout(&self) -> &Layout {
        match self {
            Self::Small(Small { layout, .. })
            | Self::Inception(Inception { layout, .. })
            | Self::Dinov2(Dinov2 { layout, .. }) => layout,
            Self::Random(random) => &random.network.layout,
        }
    }

    pub(super) fn classes(&self) -> usize {
        if let Self::Small(small) = self { small.classes() } else { 0 }
    }

    pub(super) fn check_fits(&self, shape: Shape) -> Result<()> {
        let taken = match self {
            Self::Small(small) if !small.fits(shape) => match &small.convolutions {
                Some((_, own)) => format!("{own} images"),
                None if small.fits(Shape::DIGITS) => format!("{} images", Shape::DIGITS),
                None => format!("images of {} numbers", small.inputs),
            },
            Self::Random(RandomNetwork { shape: own, .. }) if *own != shape => {
                return Err(invalid!("the real images are {own}, but these are {shape}; give a <shape> for both"));
            }
            _ => return Ok(()),
        };
        Err(invalid!(
            "the classifier takes {taken}, but these are {shape}; change `data.shape` or <shape>, or make one for \
             them with `acvi classifier train` <shape>"
        ))
    }
}

/// A classifier on a device.
pub(crate) struct Judge {
    pub(super) design: Design,
    pub(super) parameters: Vec<Tensor<1>>,
}

impl Judge {
    pub(super) fn small(small: &Small, parameters: Vec<Tensor<1>>) -> Self {
        Self { design: Design::Small(small.clone()), parameters }
    }

    pub(crate) fn check_fits(&self, shape: Shape) -> Result<()> {
        self.design.check_fits(shape)
    }

    /// The features and the logits of images in [0, 1]. A network without classes gives one logit of zero.
    pub(crate) fn forward(&self, images: Tensor<4>) -> [Tensor<2>; 2] {
        let features = match &self.design {
            Design::Small(small) => return small.forward(&self.parameters, images),
            Design::Inception(network) => return network.forward(&self.parameters, images),
            Design::Random(network) => network.features(&self.parameters, images),
            Design::Dinov2(network) => network.features(&self.parameters, images),
        };
        let logits = features.clone().narrow(1, 0, 1).zeros_like();
        [features, logits]
    }

    pub(super) fn features(&self) -> Features {
        match self.design {
            Design::Small(_) | Design::Inception(_) => Features::Classifier,
            Design::Random(_) => Features::Random,
            Design::Dinov2(_) => Features::Dinov2,
        }
    }

    /// The name of one that takes long enough for a progress bar.
    pub(super) fn slow_name(&self) -> Option<&'static str> {
        match self.design {
            Design::Inception(_) => Some("Inception"),
            Design::Dinov2(_) => Some("DINOv2"),
            Design::Small(_) | Design::Random(_) => None,
        }
    }

    /// How many of the data's classes it tells apart. Inception's own are other ones.
    pub(crate) fn classes(&self) -> usize {
        self.design.classes()
    }
}
