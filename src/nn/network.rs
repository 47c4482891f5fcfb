//! A list of layers, as a function of its weights.

use std::borrow::Cow;

use burn::tensor::Tensor;
use serde::Serialize;

use super::LayerSpec;
use super::fitting::{Ends, fit};
use super::layer::{BRANCHES, Extent, Layer, named, steps};
use crate::Result;
use crate::game::Layout;
use crate::kernels::check::Pass;
use crate::kernels::{self, Activation, Chain, Curve, FixedNorm, Precision, Step};
use crate::random::Stream;

/// The mean and variance of each batch-norm layer.
pub(crate) type Statistics = Vec<[Tensor<1>; 2]>;

/// What a `torch.nn.Sequential` is, but without weights: they are passed in, one flat tensor for each
/// parameter of its [`Layout`]. A batch of vectors is a tensor `[count, features, 1, 1]`.
#[derive(Clone, Debug)]
pub struct Network {
    prefix: String,
    layers: Vec<Layer>,
    /// At the precision of training.
    pub(crate) chain: Chain,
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
    /// The layers in a residual block, and then those of its shortcut.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub inner: Vec<LayerSummary>,
}

impl Serialize for Network {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl Network {
    /// Parameters are named by `prefix` and their layer's position.
    pub(crate) fn new(prefix: &str, specs: &[LayerSpec], ends: &Ends) -> Result<Self> {
        let layers = fit(specs, ends)?;
        let mut layout = Layout::default();
        for (name, layer) in named(prefix, &layers) {
            for (leaf, shape) in layer.parameters() {
                layout.push(format!("{name}.{leaf}"), &shape);
            }
        }
        let chain = Chain { steps: steps(&layers), precision: Precision::F32 };
        Ok(Self { prefix: prefix.into(), layers, chain, layout })
    }

    pub(crate) fn trained_in(self, precision: Precision) -> Self {
        Self { chain: Chain { precision, ..self.chain }, ..self }
    }

    /// Its parameters, under PyTorch's names.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Each layer's shape and size.
    pub fn summary(&self) -> Vec<LayerSummary> {
        summaries(&self.prefix, &self.layers)
    }

    /// With those in residual blocks, in the order of the weights.
    fn all_layers(&self) -> impl Iterator<Item = (String, &Layer)> {
        named(&self.prefix, &self.layers).into_iter()
    }

    /// PyTorch's default: uniform within 1/√fan-in, where the fan-in is read off the second axis.
    pub fn initial_weights(&self, stream: &mut Stream) -> Vec<f32> {
        let mut weights = Vec::with_capacity(self.layout.size());
        for (_, layer) in self.all_layers() {
            match layer.step {
                Step::Convolution(convolution) => {
                    let fan_in: usize = convolution.weight[1..].iter().product();
                    let bound = (fan_in as f64).sqrt().recip();
                    weights.extend((0..layer.weights()).map(|_| stream.uniform(-bound, bound) as f32));
                }
                Step::BatchNorm { channels, .. } => {
                    weights.extend([1.0, 0.0].map(|value| vec![value; channels]).concat())
                }
                _ => {}
            }
        }
        weights
    }

    /// The name of each batch-norm layer, such as `g.1`, and what it takes.
    pub(crate) fn norms(&self) -> impl Iterator<Item = (String, Extent)> {
        let norms = self.all_layers().filter(|(_, layer)| matches!(layer.step, Step::BatchNorm { .. }));
        norms.map(|(name, layer)| (name, layer.input))
    }

    /// How many numbers each layer makes of one sample.
    pub(crate) fn activations(&self) -> impl Iterator<Item = usize> {
        self.all_layers().map(|(_, layer)| layer.output.size())
    }

    /// The multiply-adds of each convolution and linear layer, for one sample.
    pub(crate) fn multiply_adds(&self) -> Vec<usize> {
        let of_layer = |(_, layer): (String, &Layer)| match layer.step {
            Step::Convolution(convolution) => Some(convolution.geometry(layer.input.batch(1)).multiply_adds()),
            _ => None,
        };
        self.all_layers().filter_map(of_layer).collect()
    }

    /// What it gives the kernels, for so many batches of this size side by side.
    pub(crate) fn pass(&self, batches: usize, size: usize) -> Pass {
        Pass { chain: self.chain.clone(), input: self.layers[0].input.batch(size), batches }
    }

    /// The position of a sigmoid that only reshaping follows.
    pub(crate) fn final_sigmoid(&self) -> Option<usize> {
        let last = self.layers.iter().rposition(|layer| !matches!(layer.step, Step::Reshape(_)))?;
        (self.layers[last].step == Step::Activation(Activation::Curve(Curve::Sigmoid))).then_some(last)
    }

    /// Its first layers. Their parameters keep their places.
    pub(crate) fn first(&self, layers: usize) -> Self {
        let layers = self.layers[..layers].to_vec();
        Self { chain: Chain { steps: steps(&layers), ..self.chain }, layers, ..self.clone() }
    }

    /// The output with the batch's own statistics and at the config's precision, as in training. Dropout is off.
    ///
    /// In f64, or with Burn's gradient checkpointing, bf16 rounds the inputs and weights but not the gradients.
    pub fn forward(&self, parameters: &[Tensor<1>], input: Tensor<4>) -> Tensor<4> {
        kernels::layers(&input).run(&self.chain, parameters, input)
    }

    /// How to cut up these weights for its chain. A GPU takes them
    /// whole, which spares it a copy of each parameter's gradient.
    pub(crate) fn cut_for(&self, flat: &Tensor<1>) -> Cow<'_, Layout> {
        if !kernels::layers(flat).takes_flat_weights() {
            return Cow::Borrowed(&self.layout);
        }
        let mut whole = Layout::default();
        whole.push(String::new(), &[self.layout.size()]);
        Cow::Owned(whole)
    }

    /// The output with fixed statistics, so that no sample depends on its batch.
    pub(crate) fn infer(&self, parameters: &[Tensor<1>], statistics: &Statistics, input: Tensor<4>) -> Tensor<4> {
        let mut statistics = statistics.iter().cloned();
        self.chain.normalising_by(parameters, input, |x, gamma, beta, slope| {
            let [mean, variance] = statistics.next().expect("statistics for every batch-norm layer");
            kernels::layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma, beta }, slope)
        })
    }

    /// The statistics of each batch-norm layer, averaged over equal batches.
    pub(crate) fn measure(&self, parameters: &[Tensor<1>], batches: impl Iterator<Item = Tensor<4>>) -> Statistics {
        let mut measured = vec![[Vec::new(), Vec::new()]; self.norms().count()];
        for batch in batches.take(if measured.is_empty() { 0 } else { usize::MAX }) {
            let mut layers = measured.iter_mut();
            self.chain.normalising_by(parameters, batch, |x, gamma, beta, slope| {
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
}

fn summaries(prefix: &str, layers: &[Layer]) -> Vec<LayerSummary> {
    let summary = |(position, layer): (usize, &Layer)| {
        let name = format!("{prefix}.{position}");
        let branches = BRANCHES.iter().zip(layer.branches.iter().flatten());
        LayerSummary {
            inner: branches.flat_map(|(branch, inner)| summaries(&format!("{name}.{branch}"), inner)).collect(),
            name,
            module: layer.module.clone(),
            input: layer.input.axes(),
            output: layer.output.axes(),
            weights: layer.weights(),
        }
    };
    layers.iter().enumerate().map(summary).collect()
}

/// Scales a convolution's weights and gives its bias, so that it does the work of the fixed batch norm after it.
pub(crate) fn fold_norm(weights: &mut [f32], [mean, variance, gamma, beta]: [&[f32]; 4], epsilon: f64) -> Vec<f32> {
    let mut biases = Vec::with_capacity(mean.len());
    for (channel, filter) in weights.chunks_mut(weights.len() / mean.len()).enumerate() {
        let scale = f64::from(gamma[channel]) / (f64::from(variance[channel]) + epsilon).sqrt();
        filter.iter_mut().for_each(|weight| *weight = (f64::from(*weight) * scale) as f32);
        biases.push((f64::from(beta[channel]) - f64::from(mean[channel]) * scale) as f32);
    }
    biases
}
