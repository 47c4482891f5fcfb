//! A layer whose sizes are all known.

use std::panic::RefUnwindSafe;

use crate::data::Shape;
use crate::kernels::{Activation, Convolution, Direction, Resampling, Step};
use crate::{Result, require};

/// The numbers that a layer makes of one sample, and its pixels times its taps.
pub(super) const LARGEST_SAMPLE: usize = 1 << 24;

/// The shape of one sample between two layers. The kernels take a vector as an image of one pixel.
#[derive(Clone, Copy, Debug, PartialEq, derive_more::Display)]
#[display("{:?}", self.axes())]
pub(crate) enum Extent {
    Vector(usize),
    Image([usize; 3]),
}

impl Extent {
    pub(crate) fn dims(self) -> [usize; 3] {
        match self {
            Self::Vector(features) => [features, 1, 1],
            Self::Image(dims) => dims,
        }
    }

    pub(crate) fn channels(self) -> usize {
        self.dims()[0]
    }

    pub(crate) fn size(self) -> usize {
        self.dims().into_iter().fold(1, usize::saturating_mul)
    }

    pub(crate) fn batch(self, count: usize) -> [usize; 4] {
        let [channels, height, width] = self.dims();
        [count, channels, height, width]
    }

    pub(crate) fn check_vector(self) -> Result<()> {
        require!(matches!(self, Self::Vector(_)), "it takes a vector, but gets {self}; put \"flatten\" before it");
        Ok(())
    }

    pub(crate) fn image(self) -> Result<[usize; 3]> {
        require!(matches!(self, Self::Image(_)), "it takes an image, but gets {self}; put a reshape before it");
        Ok(self.dims())
    }

    /// As PyTorch has it, without the batch.
    pub(crate) fn axes(self) -> Vec<usize> {
        if let Self::Vector(features) = self { vec![features] } else { self.dims().into() }
    }
}

impl From<Shape> for Extent {
    fn from(shape: Shape) -> Self {
        Self::Image(shape.dims())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Layer {
    /// What the kernels do. A linear layer is a convolution of a single tap, on a vector.
    pub step: Step,
    pub input: Extent,
    pub output: Extent,
    /// The call that makes it in `torch.nn`.
    pub module: String,
    /// The layers of a residual block, and those of its shortcut. Its own step is their sum.
    pub branches: Option<[Vec<Layer>; 2]>,
}

/// What a residual block calls its branches, in a config and in PyTorch.
pub(super) const BRANCHES: [&str; 2] = ["layers", "shortcut"];

/// A layer's keys, and what they come to. Keys left out take PyTorch's defaults.
pub(crate) trait LayerRecipe: Send + Sync + RefUnwindSafe {
    /// `goal` is what the network must give, if this layer may take its sizes from that.
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer>;

    fn role(&self) -> Role {
        Role::Other
    }

    /// How many layers it counts as.
    fn count(&self) -> usize {
        1
    }
}

/// What a layer means for the sizes of those around it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Convolves,
    MixesFeatures,
    Unflattens,
    Other,
}

impl Layer {
    pub(super) fn new(step: Step, input: Extent, output: Extent, module: String) -> Self {
        Self { step, input, output, module, branches: None }
    }

    /// The last part of each parameter's name in PyTorch, and its shape there.
    pub(crate) fn parameters(&self) -> Vec<(&'static str, Vec<usize>)> {
        let per_channel = |name| (name, vec![self.output.channels()]);
        match self.step {
            Step::Convolution(Convolution { weight, has_bias, .. }) => {
                let axes = if let Extent::Vector(_) = self.input { 2 } else { 4 };
                let bias = has_bias.then(|| per_channel("bias"));
                std::iter::once(("weight", weight[..axes].to_vec())).chain(bias).collect()
            }
            Step::BatchNorm { .. } => vec![per_channel("weight"), per_channel("bias")],
            _ => Vec::new(),
        }
    }

    pub(crate) fn weights(&self) -> usize {
        let inner = self.branches.iter().flatten().flatten().map(Self::weights);
        self.step.parameters().into_iter().chain(inner).sum()
    }
}

/// Each layer with its name, such as `g.2`, and after a block those in it, such as `g.2.layers.0`.
pub(super) fn named<'a>(prefix: &str, layers: &'a [Layer]) -> Vec<(String, &'a Layer)> {
    let mut all = Vec::new();
    for (position, layer) in layers.iter().enumerate() {
        all.push((format!("{prefix}.{position}"), layer));
        for (branch, inner) in BRANCHES.iter().zip(layer.branches.iter().flatten()) {
            all.extend(named(&format!("{prefix}.{position}.{branch}"), inner));
        }
    }
    all
}

fn unfused(layer: &Layer) -> Vec<Step> {
    let Some([block, shortcut]) = &layer.branches else { return vec![layer.step] };
    [vec![Step::Fork], steps(block), vec![Step::Switch], steps(shortcut), vec![layer.step]].concat()
}

/// What the kernels do for these layers. A batch norm takes on any leaky ReLU that follows it.
pub(super) fn steps(layers: &[Layer]) -> Vec<Step> {
    let mut rest = layers.iter().flat_map(unfused).peekable();
    let mut steps = Vec::new();
    while let Some(mut step) = rest.next() {
        if let (Step::BatchNorm { slope: slope @ 1.0, .. }, Some(&Step::Activation(Activation::Leaky(leak)))) =
            (&mut step, rest.peek())
        {
            *slope = leak;
            rest.next();
        }
        // A 1×1 convolution gives the same before an upsampling, where it has fewer pixels.
        if let Step::Resampling(Resampling { direction: Direction::Up, .. }) = step {
            steps.extend(rest.next_if(|next| matches!(next, Step::Convolution(layer) if layer.is_pointwise())));
        }
        steps.push(step);
    }
    steps
}
