//! A list of layers, as a function of its weights.

use burn::tensor::Tensor;
use serde::Serialize;

use super::fitting::{Ends, fit};
use super::layer::{Extent, Layer, Operation};
use super::{LayerSpec, convolve};
use crate::Result;
use crate::game::Layout;
use crate::kernels::check::Sizes;
use crate::kernels::geometry::{Direction, Geometry};
use crate::kernels::precision::Precision;
use crate::kernels::{self, Curve, FixedNorm};
use crate::random::Stream;

/// The mean and variance of each batch-norm layer.
pub type Statistics = Vec<[Tensor<1>; 2]>;

/// What a `torch.nn.Sequential` is, but without weights: they are passed in, one flat tensor for each
/// parameter of its [`Layout`]. A batch of vectors is a tensor `[count, features, 1, 1]`.
#[derive(Clone, Debug)]
pub struct Network {
    prefix: String,
    layers: Vec<Layer>,
    /// Of the products in training.
    precision: Precision,
    pub(crate) layout: Layout,
}

/// One layer of a network, for people.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LayerSummary {
    /// Its name in an export, such as `g.3`.
    pub name: String,
    /// The call that makes it in `torch.nn`.
    pub module: String,
    /// The shape that it takes, without the batch.
    pub input: Vec<usize>,
    /// The shape that it gives.
    pub output: Vec<usize>,
    /// How many weights it has.
    pub weights: usize,
}

impl Serialize for Network {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl Network {
    /// Parameters are named by `prefix` and their layer's position.
    pub(crate) fn new(prefix: &str, specs: &[LayerSpec], ends: &Ends) -> Result<Self> {
        let (layers, mut layout) = (fit(specs, ends)?, Layout::default());
        for (position, layer) in layers.iter().enumerate() {
            layer
                .parameters()
                .iter()
                .for_each(|(leaf, shape)| layout.push(format!("{prefix}.{position}.{leaf}"), shape));
        }
        Ok(Self { prefix: prefix.into(), layers, precision: Precision::F32, layout })
    }

    pub(crate) fn trained_in(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Its parameters, under PyTorch's names.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Each layer's shape and size.
    pub fn summary(&self) -> Vec<LayerSummary> {
        let summary = |(position, layer): (usize, &Layer)| LayerSummary {
            name: format!("{}.{position}", self.prefix),
            module: layer.to_string(),
            input: layer.input.axes(),
            output: layer.output.axes(),
            weights: layer.weights(),
        };
        self.layers.iter().enumerate().map(summary).collect()
    }

    /// PyTorch's default: uniform within 1/√fan-in, where the fan-in is read off the second axis.
    pub fn initial_weights(&self, stream: &mut Stream) -> Vec<f32> {
        let mut weights = Vec::with_capacity(self.layout.size());
        for layer in &self.layers {
            match layer.operation {
                Operation::Product(product) => {
                    let fan_in: usize = layer.kernel_shape(product)[1..].iter().product();
                    let bound = (fan_in as f64).sqrt().recip();
                    weights.extend((0..layer.weights()).map(|_| stream.uniform(-bound, bound) as f32));
                }
                Operation::BatchNorm => {
                    weights.extend([1.0, 0.0].map(|value| vec![value; layer.output.channels()]).concat())
                }
                _ => {}
            }
        }
        weights
    }

    /// The name of each batch-norm layer, such as `g.1`, and what it takes.
    pub(crate) fn norms(&self) -> impl Iterator<Item = (String, Extent)> {
        let norms = self.layers.iter().enumerate().filter(|(_, layer)| layer.operation == Operation::BatchNorm);
        norms.map(|(position, layer)| (format!("{}.{position}", self.prefix), layer.input))
    }

    /// How many numbers each layer makes of one sample.
    pub(crate) fn activations(&self) -> impl Iterator<Item = usize> {
        self.layers.iter().map(|layer| layer.output.size())
    }

    /// The shape of each convolution and linear layer, at this batch size.
    pub(crate) fn convolutions(&self, batch: usize) -> impl Iterator<Item = (Geometry, Direction)> {
        self.layers.iter().filter_map(move |layer| layer.geometry(batch))
    }

    /// Adds what this network gives the kernels.
    pub(crate) fn add_sizes(&self, batch: usize, sizes: &mut Sizes) {
        sizes
            .convolutions
            .extend(self.convolutions(batch).map(|(geometry, direction)| (geometry, direction, self.precision)));
        sizes.vector = sizes.vector.max(self.layout.size());
        for layer in &self.layers {
            match layer.operation {
                Operation::Product(product) => sizes.has_biases |= product.has_bias,
                Operation::Curve(curve) if !sizes.curves.contains(&curve) => sizes.curves.push(curve),
                _ => {}
            }
        }
    }

    /// The position of a sigmoid that only reshaping follows.
    pub(crate) fn final_sigmoid(&self) -> Option<usize> {
        let last = self.layers.iter().rposition(|layer| layer.operation != Operation::Reshape)?;
        (self.layers[last].operation == Operation::Curve(Curve::Sigmoid)).then_some(last)
    }

    /// Its first layers. Their parameters keep their places.
    pub(crate) fn first(&self, layers: usize) -> Self {
        Self { layers: self.layers[..layers].to_vec(), ..self.clone() }
    }

    /// The output with the batch's own statistics and at the config's precision, as in training.
    ///
    /// In f64, or with Burn's gradient checkpointing, bf16 rounds the inputs and weights but not the gradients.
    pub fn forward(&self, parameters: &[Tensor<1>], input: Tensor<4>) -> Tensor<4> {
        self.run(parameters, input, self.precision, super::batch_norm_leaky_relu)
    }

    /// The output with fixed statistics, so that no sample depends on its batch.
    pub(crate) fn infer(&self, parameters: &[Tensor<1>], statistics: &Statistics, input: Tensor<4>) -> Tensor<4> {
        let mut statistics = statistics.iter().cloned();
        self.run(parameters, input, Precision::F32, |x, gamma, beta, slope| {
            let [mean, variance] = statistics.next().expect("statistics for every batch-norm layer");
            kernels::layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma, beta }, slope)
        })
    }

    /// The statistics of each batch-norm layer, averaged over equal batches.
    pub(crate) fn measure(&self, parameters: &[Tensor<1>], batches: impl Iterator<Item = Tensor<4>>) -> Statistics {
        let mut measured = vec![[Vec::new(), Vec::new()]; self.norms().count()];
        for batch in batches.take(if measured.is_empty() { 0 } else { usize::MAX }) {
            let mut layers = measured.iter_mut();
            self.run(parameters, batch, Precision::F32, |x, gamma, beta, slope| {
                let [means, variances] = layers.next().expect("a place for every batch-norm layer");
                let [mean, variance] = kernels::layers(&x).channel_moments(x.clone());
                means.push(mean.clone());
                variances.push(variance.clone());
                kernels::layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma, beta }, slope)
            });
        }
        let average = |moments: Vec<Tensor<1>>| Tensor::stack::<2>(moments, 0).mean_dim(0).flatten(0, 1);
        measured.into_iter().map(|layer| layer.map(average)).collect()
    }

    /// `normalise` takes the input, γ, β and the slope of a leaky ReLU to follow.
    fn run(
        &self,
        parameters: &[Tensor<1>],
        mut x: Tensor<4>,
        precision: Precision,
        mut normalise: impl FnMut(Tensor<4>, Tensor<1>, Tensor<1>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        let mut parameters = parameters.iter().cloned();
        let mut next = || parameters.next().expect("the parameters of this network's layout");
        let mut rest = &self.layers[..];
        while let Some(layer) = rest.split_off_first() {
            x = match layer.operation {
                Operation::Product(product) => {
                    let weight = next().reshape(layer.kernel_shape(product));
                    let mixed = convolve(x, weight, product.stepping, product.direction, precision);
                    if product.has_bias { kernels::layers(&mixed).add_bias(mixed, next()) } else { mixed }
                }
                Operation::BatchNorm => normalise(x, next(), next(), take_slope(&mut rest)),
                Operation::LeakyRelu(slope) => kernels::layers(&x).leaky_relu(x, slope),
                Operation::Tanh => kernels::layers(&x).tanh(x),
                Operation::Curve(curve) => kernels::layers(&x).curve(x, curve),
                Operation::Reshape => {
                    let shape = layer.output.batch(x.dims()[0]);
                    x.reshape(shape)
                }
            };
        }
        x
    }
}

/// Takes a leaky ReLU off the front of the layers, for a batch norm's kernel to do. A slope of 1 is none.
fn take_slope(layers: &mut &[Layer]) -> f64 {
    let [Layer { operation: Operation::LeakyRelu(slope), .. }, rest @ ..] = *layers else { return 1.0 };
    *layers = rest;
    *slope
}

/// Scales a convolution's weights and gives its bias, so that it does the work of the fixed batch norm after it.
pub fn fold_norm(weights: &mut [f32], [mean, variance, gamma, beta]: [&[f32]; 4], epsilon: f64) -> Vec<f32> {
    let mut biases = Vec::with_capacity(mean.len());
    for (channel, filter) in weights.chunks_mut(weights.len() / mean.len()).enumerate() {
        let scale = f64::from(gamma[channel]) / (f64::from(variance[channel]) + epsilon).sqrt();
        filter.iter_mut().for_each(|weight| *weight = (f64::from(*weight) * scale) as f32);
        biases.push((f64::from(beta[channel]) - f64::from(mean[channel]) * scale) as f32);
    }
    biases
}
