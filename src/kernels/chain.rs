//! A network as the kernels see it. A device that is given all its layers at once can fuse them.

use burn::tensor::Tensor;

use super::geometry::{Direction, Geometry, Stepping};
use super::precision::Precision;
use super::{Curve, Dropout, Resampling};
use crate::Stream;

#[derive(Clone, Debug)]
pub(crate) struct Chain {
    pub steps: Vec<Step>,
    /// Of the products' factors.
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    Convolution(Convolution),
    /// With the batch's own statistics, and then a leaky ReLU. A slope of 1 is none.
    BatchNorm {
        channels: usize,
        slope: f64,
    },
    Activation(Activation),
    /// To these channels, height and width.
    Reshape([usize; 3]),
    Resampling(Resampling),
    Dropout(Dropout),
    /// Begins a residual block, and sets its input aside.
    Fork,
    /// Sets the block's result aside, and takes the input up again for the steps of the shortcut.
    Switch,
    /// Adds that result, and ends the block.
    Join,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Convolution {
    /// `[coarse channel, fine channel, row, column]`.
    pub weight: [usize; 4],
    pub stepping: Stepping,
    pub direction: Direction,
    pub has_bias: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Activation {
    /// With its slope, which is 0 for a plain ReLU.
    Leaky(f64),
    Tanh,
    Curve(Curve),
}

impl Chain {
    /// As in training: each dropout gets a key from `stream`.
    pub(crate) fn dropping(&self, stream: &mut Stream) -> Self {
        self.with_dropouts(|dropout| dropout.key = Some(stream.uniform(0.0, 2.0_f64.powi(32)) as u32))
    }

    pub(super) fn with_dropouts(&self, mut change: impl FnMut(&mut Dropout)) -> Self {
        let mut chain = self.clone();
        for step in &mut chain.steps {
            if let Step::Dropout(dropout) = step {
                change(dropout);
            }
        }
        chain
    }

    /// The shape that each step takes, and then that of the output.
    pub(crate) fn shapes(&self, input: [usize; 4]) -> Vec<[usize; 4]> {
        let mut shapes = vec![input];
        let mut aside = Vec::new();
        for step in &self.steps {
            let shape = shapes[shapes.len() - 1];
            aside.extend((*step == Step::Fork).then_some(shape));
            shapes.push(match *step {
                Step::Convolution(layer) => layer.geometry(shape).output_shape(layer.direction),
                Step::Resampling(layer) => layer.geometry(shape).output_shape(layer.direction),
                Step::Reshape([channels, height, width]) => [shape[0], channels, height, width],
                Step::Switch => aside.pop().expect(FORKED),
                _ => shape,
            });
        }
        shapes
    }
}

pub(super) const FORKED: &str = "a fork before each switch and join";

impl Convolution {
    pub(crate) fn outputs(&self) -> usize {
        self.weight[usize::from(self.direction == Direction::Up)]
    }

    pub(crate) fn is_pointwise(&self) -> bool {
        self.weight[2..] == [1; 2] && self.stepping == Stepping::square(1, 0)
    }

    pub(crate) fn geometry(&self, input: [usize; 4]) -> Geometry {
        Geometry::new(input, self.weight, self.stepping, self.direction)
    }
}

impl Step {
    /// The length of each of its parameters.
    pub(crate) fn parameters(&self) -> Vec<usize> {
        match *self {
            Self::Convolution(layer) => {
                std::iter::once(layer.weight.iter().product()).chain(layer.has_bias.then(|| layer.outputs())).collect()
            }
            Self::BatchNorm { channels, .. } => vec![channels; 2],
            _ => Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Penalty {
    /// `x`.
    Linear,
    /// `max(0, 1 + x)`.
    Hinge,
    /// `log(1 + eˣ)`.
    Softplus,
}

/// How a critic's logits become a loss: the mean of `penalty(sign · logit)`, summed over the batches.
pub(crate) struct Judging {
    /// A batch to judge beside the generated one. It gets no gradient.
    pub real: Option<Tensor<4>>,
    /// Whether the two go through batch norm as one.
    pub shares_statistics: bool,
    /// One-hot, as `[samples, classes, 1, 1]`. Only the logit of an image's own class counts, in either batch.
    pub own_classes: Option<Tensor<4>>,
    pub penalty: Penalty,
    /// At zero, the real images count only in the statistics.
    pub real_sign: f64,
    pub fake_sign: f64,
}
