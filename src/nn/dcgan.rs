//! The DCGAN generator and discriminator for 28×28 grey images, as functions of their weights.

use burn::tensor::Tensor;

use super::layers;
use crate::game::Layout;
use crate::kernels::geometry::{Direction, Geometry};
use crate::kernels::{self, FixedNorm};
use crate::random::Stream;

/// The length of a latent vector.
pub const LATENT: usize = 128;
const LEAK: f64 = 0.2;

/// What follows a convolution.
#[derive(Clone, Copy, PartialEq)]
enum Finish {
    Normalised { slope: f64 },
    Leaky,
    Tanh,
    Logit,
}

#[derive(Clone, Copy)]
struct Block {
    inputs: usize,
    outputs: usize,
    kernel: usize,
    stride: usize,
    padding: usize,
    finish: Finish,
}

impl Block {
    fn new(inputs: usize, outputs: usize, [kernel, stride, padding]: [usize; 3], finish: Finish) -> Self {
        Self { inputs, outputs, kernel, stride, padding, finish }
    }

    fn weight_shape(&self, transposed: bool) -> [usize; 4] {
        let (first, second) = if transposed { (self.inputs, self.outputs) } else { (self.outputs, self.inputs) };
        [first, second, self.kernel, self.kernel]
    }
}

/// The mean and variance of each batch-norm layer.
pub type Statistics = Vec<[Tensor<1>; 2]>;

/// One of the two DCGAN networks. It holds no weights: they are passed in, one flat tensor for each
/// parameter of its [`Layout`].
#[derive(Clone)]
pub struct Network {
    blocks: [Block; 4],
    transposed: bool,
    pub(crate) layout: Layout,
    /// The PyTorch names of the batch-norm layers, such as `g.1`.
    pub(crate) norm_names: Vec<String>,
}

impl Network {
    /// Maps latents `[count, 128, 1, 1]` to images `[count, 1, 28, 28]`. The papers use width 64.
    pub fn generator(width: usize) -> Self {
        let relu = Finish::Normalised { slope: 0.0 };
        let blocks = [
            Block::new(LATENT, 8 * width, [3, 1, 0], relu),
            Block::new(8 * width, 4 * width, [4, 2, 1], relu),
            Block::new(4 * width, 2 * width, [4, 2, 0], relu),
            Block::new(2 * width, 1, [4, 2, 1], Finish::Tanh),
        ];
        Self::new("g", blocks, true)
    }

    /// Maps images `[count, 1, 28, 28]` to logits `[count, 1, 1, 1]`.
    pub fn discriminator(width: usize) -> Self {
        let leaky = Finish::Normalised { slope: LEAK };
        let blocks = [
            Block::new(1, width, [4, 2, 1], Finish::Leaky),
            Block::new(width, 2 * width, [4, 2, 1], leaky),
            Block::new(2 * width, 4 * width, [4, 2, 1], leaky),
            Block::new(4 * width, 1, [3, 1, 0], Finish::Logit),
        ];
        Self::new("d", blocks, false)
    }

    /// Names follow the positions in a `torch.nn.Sequential`, where activations count too.
    fn new(prefix: &str, blocks: [Block; 4], transposed: bool) -> Self {
        let (mut layout, mut norm_names, mut position) = (Layout::default(), Vec::new(), 0);
        for block in &blocks {
            layout.push(format!("{prefix}.{position}.weight"), &block.weight_shape(transposed));
            if let Finish::Normalised { .. } = block.finish {
                position += 1;
                layout.push(format!("{prefix}.{position}.weight"), &[block.outputs]);
                layout.push(format!("{prefix}.{position}.bias"), &[block.outputs]);
                norm_names.push(format!("{prefix}.{position}"));
            }
            position += 2;
        }
        Self { blocks, transposed, layout, norm_names }
    }

    /// Its parameters, under PyTorch's names.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// PyTorch's default: uniform within 1/√fan-in, where the fan-in is read off the second axis.
    pub fn initial_weights(&self, stream: &mut Stream) -> Vec<f32> {
        let mut weights = Vec::with_capacity(self.layout.size());
        for block in &self.blocks {
            let [first, rest @ ..] = block.weight_shape(self.transposed);
            let fan_in: usize = rest.iter().product();
            let bound = (fan_in as f64).sqrt().recip();
            weights.extend((0..first * fan_in).map(|_| stream.uniform(-bound, bound) as f32));
            if let Finish::Normalised { .. } = block.finish {
                weights.extend([1.0, 0.0].into_iter().flat_map(|value| vec![value; block.outputs]));
            }
        }
        weights
    }

    /// The shape of each convolution, at this batch size.
    pub(crate) fn convolutions(&self, batch: usize) -> [(Geometry, Direction); 4] {
        let (direction, side) = if self.transposed { (Direction::Up, 1) } else { (Direction::Down, 28) };
        let mut input = [batch, self.blocks[0].inputs, side, side];
        self.blocks.map(|block| {
            let geometry =
                Geometry::new(input, block.weight_shape(self.transposed), block.stride, block.padding, direction);
            input = geometry.output_shape(direction);
            (geometry, direction)
        })
    }

    /// The output with the batch's own statistics, as in training.
    pub fn forward(&self, parameters: &[Tensor<1>], input: Tensor<4>) -> Tensor<4> {
        self.run(parameters, input, layers::batch_norm_leaky_relu)
    }

    /// The output with fixed statistics, so that no sample depends on its batch.
    pub(crate) fn infer(&self, parameters: &[Tensor<1>], statistics: &Statistics, input: Tensor<4>) -> Tensor<4> {
        let mut statistics = statistics.iter().cloned();
        self.run(parameters, input, |x, gamma, beta, slope| {
            let [mean, variance] = statistics.next().expect("statistics for every batch-norm layer");
            kernels::layers(&x).fixed_norm(x, FixedNorm { mean, variance, gamma, beta }, slope)
        })
    }

    /// The statistics of each batch-norm layer, averaged over equal batches.
    pub(crate) fn measure(&self, parameters: &[Tensor<1>], batches: Vec<Tensor<4>>) -> Statistics {
        let mut measured = vec![[Vec::new(), Vec::new()]; self.norm_names.len()];
        for batch in batches {
            let mut layers = measured.iter_mut();
            self.run(parameters, batch, |x, gamma, beta, slope| {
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

    fn run(
        &self,
        parameters: &[Tensor<1>],
        input: Tensor<4>,
        mut normalise: impl FnMut(Tensor<4>, Tensor<1>, Tensor<1>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        let mut parameters = parameters.iter().cloned();
        let mut next = || parameters.next().expect("the parameters of this network's layout");
        let convolve = if self.transposed { layers::conv_transpose2d } else { layers::conv2d };
        self.blocks.iter().fold(input, |x, block| {
            let x = convolve(x, next().reshape(block.weight_shape(self.transposed)), block.stride, block.padding);
            match block.finish {
                Finish::Normalised { slope } => normalise(x, next(), next(), slope),
                Finish::Leaky => layers::leaky_relu(x, LEAK),
                Finish::Tanh => layers::tanh(x),
                Finish::Logit => x,
            }
        })
    }
}
