//! A network as the kernels see it. A device that is given all its layers at once can fuse them.

use burn::tensor::Tensor;

use super::geometry::{Direction, Geometry, Stepping};
use super::precision::Precision;
use super::{Curve, Penalty, layers};

#[derive(Clone, Debug)]
pub struct Chain {
    pub steps: Vec<Step>,
    /// Of the products' factors.
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Convolution(Convolution),
    /// With the batch's own statistics, and then a leaky ReLU. A slope of 1 is none.
    BatchNorm {
        channels: usize,
        slope: f64,
    },
    Activation(Activation),
    /// To these channels, height and width.
    Reshape([usize; 3]),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Convolution {
    /// `[coarse channel, fine channel, row, column]`.
    pub weight: [usize; 4],
    pub stepping: Stepping,
    pub direction: Direction,
    pub has_bias: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activation {
    /// With its slope, which is 0 for a plain ReLU.
    Leaky(f64),
    Tanh,
    Curve(Curve),
}

impl Convolution {
    /// The one without bias that has this geometry.
    #[cfg_attr(not(feature = "gpu-kernels"), expect(dead_code, reason = "only a GPU runs one layer as a chain"))]
    pub fn of(geometry: &Geometry, direction: Direction) -> Self {
        Self { weight: geometry.weight_shape(), stepping: geometry.stepping(), direction, has_bias: false }
    }

    pub fn outputs(&self) -> usize {
        self.weight[usize::from(self.direction == Direction::Up)]
    }

    pub fn geometry(&self, input: [usize; 4]) -> Geometry {
        Geometry::new(input, self.weight, self.stepping, self.direction)
    }
}

impl Step {
    /// The length of each of its parameters.
    pub fn parameters(&self) -> Vec<usize> {
        match *self {
            Self::Convolution(layer) => {
                std::iter::once(layer.weight.iter().product()).chain(layer.has_bias.then(|| layer.outputs())).collect()
            }
            Self::BatchNorm { channels, .. } => vec![channels; 2],
            Self::Activation(_) | Self::Reshape(_) => Vec::new(),
        }
    }

    pub fn output(&self, input: [usize; 4]) -> [usize; 4] {
        match *self {
            Self::Convolution(layer) => layer.geometry(input).output_shape(layer.direction),
            Self::Reshape([channels, height, width]) => [input[0], channels, height, width],
            Self::BatchNorm { .. } | Self::Activation(_) => input,
        }
    }
}

impl Chain {
    /// Takes one flat tensor for each parameter.
    pub fn layer_by_layer(&self, parameters: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        self.normalising_by(parameters, x, self.precision, |x, gamma, beta, slope| {
            layers(&x).batch_norm(x, gamma, beta, slope)
        })
    }

    /// As [`Chain::layer_by_layer`]. `normalise` takes the input, γ, β and the slope of a leaky ReLU to follow.
    pub fn normalising_by(
        &self,
        parameters: &[Tensor<1>],
        mut x: Tensor<4>,
        precision: Precision,
        mut normalise: impl FnMut(Tensor<4>, Tensor<1>, Tensor<1>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        let mut parameters = parameters.iter().cloned();
        let mut next = || parameters.next().expect("the parameters of this network's layout");
        for &step in &self.steps {
            let kernels = layers(&x);
            let shape = x.dims();
            x = match step {
                Step::Convolution(layer) => {
                    let weight = next().reshape(layer.weight);
                    let mixed = kernels.convolve(x, weight, layer.geometry(shape), layer.direction, precision);
                    if layer.has_bias { layers(&mixed).add_bias(mixed, next()) } else { mixed }
                }
                Step::BatchNorm { slope, .. } => normalise(x, next(), next(), slope),
                Step::Activation(activation) => kernels.activate(x, activation),
                Step::Reshape(_) => x.reshape(step.output(shape)),
            };
        }
        x
    }
}

/// How a critic's logits become a loss: the mean of `penalty(sign · logit)`, summed over the batches.
pub struct Judging {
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

impl Judging {
    /// Takes one flat tensor for each parameter.
    pub fn batch_by_batch(mut self, critic: &Chain, parameters: &[Tensor<1>], fake: Tensor<4>) -> Tensor<1> {
        let logits = |images| critic.layer_by_layer(parameters, images);
        let size = fake.dims()[0];
        let [of_real, of_fake] = match self.real.take() {
            None => return self.mean_penalty(logits(fake), self.fake_sign),
            Some(real) if self.shares_statistics => {
                let of_both = logits(Tensor::cat(vec![real.autodiff(), fake.autodiff()], 0));
                [0, size].map(|start| of_both.clone().narrow(0, start, size))
            }
            Some(real) => [real, fake].map(logits),
        };
        if self.real_sign == 0.0 {
            return self.mean_penalty(of_fake, self.fake_sign);
        }
        self.mean_penalty(of_real, self.real_sign) + self.mean_penalty(of_fake, self.fake_sign)
    }

    fn mean_penalty(&self, logits: Tensor<4>, sign: f64) -> Tensor<1> {
        let own = match &self.own_classes {
            Some(one_hot) => (logits * one_hot.clone()).sum_dim(1),
            None => logits,
        };
        layers(&own).mean_penalty(own.flatten(0, 3), self.penalty, sign)
    }
}
