//! A layer whose sizes are all known.

use std::fmt;

use super::spec::Pair;
use crate::data::Shape;
use crate::kernels::Curve;
use crate::kernels::chain::{Activation, Convolution, Step};
use crate::kernels::geometry::{Direction, Geometry, Stepping};

/// The shape of one sample between two layers. The kernels take a vector as an image of one pixel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    Vector(usize),
    Image([usize; 3]),
}

impl Extent {
    pub fn dims(self) -> [usize; 3] {
        match self {
            Self::Vector(features) => [features, 1, 1],
            Self::Image(dims) => dims,
        }
    }

    pub fn channels(self) -> usize {
        self.dims()[0]
    }

    pub fn size(self) -> usize {
        self.dims().into_iter().fold(1, usize::saturating_mul)
    }

    pub fn batch(self, count: usize) -> [usize; 4] {
        let [channels, height, width] = self.dims();
        [count, channels, height, width]
    }

    /// As PyTorch has it, without the batch.
    pub fn axes(self) -> Vec<usize> {
        if let Self::Vector(features) = self { vec![features] } else { self.dims().into() }
    }
}

impl From<Shape> for Extent {
    fn from(shape: Shape) -> Self {
        Self::Image(shape.dims())
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}", self.axes())
    }
}

/// A convolution of either direction. A linear layer is one of a single tap, on a vector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Product {
    pub direction: Direction,
    pub kernel: [usize; 2],
    pub stepping: Stepping,
    pub has_bias: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Product(Product),
    BatchNorm,
    /// With its slope, which is 0 for a plain ReLU.
    LeakyRelu(f64),
    Tanh,
    Curve(Curve),
    Reshape,
}

#[derive(Clone, Copy, Debug)]
pub struct Layer {
    pub operation: Operation,
    pub input: Extent,
    pub output: Extent,
}

impl Layer {
    /// The shape of a product's weights, as the kernels take them.
    pub fn kernel_shape(&self, product: Product) -> [usize; 4] {
        let [fine, coarse] = product.direction.fine_and_coarse(self.input.channels(), self.output.channels());
        [coarse, fine, product.kernel[0], product.kernel[1]]
    }

    pub fn geometry(&self, batch: usize) -> Option<(Geometry, Direction)> {
        let Operation::Product(product @ Product { stepping, direction, .. }) = self.operation else { return None };
        Some((Geometry::new(self.input.batch(batch), self.kernel_shape(product), stepping, direction), direction))
    }

    /// The last part of each parameter's name in PyTorch, and its shape there.
    pub fn parameters(&self) -> Vec<(&'static str, Vec<usize>)> {
        let per_channel = |name| (name, vec![self.output.channels()]);
        match self.operation {
            Operation::Product(product) => {
                let axes = if let Extent::Vector(_) = self.input { 2 } else { 4 };
                let weight = ("weight", self.kernel_shape(product)[..axes].to_vec());
                std::iter::once(weight).chain(product.has_bias.then(|| per_channel("bias"))).collect()
            }
            Operation::BatchNorm => vec![per_channel("weight"), per_channel("bias")],
            _ => Vec::new(),
        }
    }

    pub fn weights(&self) -> usize {
        self.parameters().iter().map(|(_, shape)| shape.iter().product::<usize>()).sum()
    }
}

/// What the kernels do for these layers. A batch norm takes on any leaky ReLU that follows it.
pub fn steps(layers: &[Layer]) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut rest = layers;
    while let Some(layer) = rest.split_off_first() {
        steps.push(match layer.operation {
            Operation::Product(product @ Product { stepping, direction, has_bias, .. }) => {
                Step::Convolution(Convolution { weight: layer.kernel_shape(product), stepping, direction, has_bias })
            }
            Operation::BatchNorm => Step::BatchNorm { channels: layer.output.channels(), slope: take_slope(&mut rest) },
            Operation::LeakyRelu(slope) => Step::Activation(Activation::Leaky(slope)),
            Operation::Tanh => Step::Activation(Activation::Tanh),
            Operation::Curve(curve) => Step::Activation(Activation::Curve(curve)),
            Operation::Reshape => Step::Reshape(layer.output.dims()),
        });
    }
    steps
}

/// Takes any leaky ReLU off the front of the layers. A slope of 1 is none.
fn take_slope(layers: &mut &[Layer]) -> f64 {
    let [Layer { operation: Operation::LeakyRelu(slope), .. }, rest @ ..] = *layers else { return 1.0 };
    *layers = rest;
    *slope
}

/// As the call that makes this module in `torch.nn`.
impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (inputs, outputs) = (self.input.channels(), self.output.channels());
        match (self.operation, self.output) {
            (Operation::Product(Product { direction, kernel, stepping, has_bias }), output) => {
                let bias = if has_bias { "" } else { ", bias=False" };
                if let Extent::Vector(_) = output {
                    return write!(f, "Linear({inputs}, {outputs}{bias})");
                }
                let name = if direction == Direction::Down { "Conv2d" } else { "ConvTranspose2d" };
                let [kernel, stride, padding, extra] =
                    [kernel, stepping.stride, stepping.padding, stepping.output_padding].map(Pair::from);
                let extra = if extra == Pair::Both(0) { String::new() } else { format!(", output_padding={extra}") };
                write!(f, "{name}({inputs}, {outputs}, {kernel}, {stride}, {padding}{extra}{bias})")
            }
            (Operation::BatchNorm, Extent::Vector(_)) => write!(f, "BatchNorm1d({outputs})"),
            (Operation::BatchNorm, Extent::Image(_)) => write!(f, "BatchNorm2d({outputs})"),
            (Operation::LeakyRelu(0.0), _) => write!(f, "ReLU()"),
            (Operation::LeakyRelu(slope), _) => write!(f, "LeakyReLU({slope})"),
            (Operation::Tanh, _) => write!(f, "Tanh()"),
            (Operation::Curve(Curve::Sigmoid), _) => write!(f, "Sigmoid()"),
            (Operation::Curve(Curve::Silu), _) => write!(f, "SiLU()"),
            (Operation::Curve(Curve::Elu), _) => write!(f, "ELU()"),
            (Operation::Curve(Curve::Gelu), _) => write!(f, "GELU()"),
            (Operation::Reshape, Extent::Vector(_)) => write!(f, "Flatten()"),
            (Operation::Reshape, Extent::Image([channels, height, width])) => {
                write!(f, "Unflatten(1, ({channels}, {height}, {width}))")
            }
        }
    }
}
