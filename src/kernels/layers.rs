//! The jobs of a network, each written in Burn's own operators. A device replaces those that it has kernels for.

use std::sync::Arc;

use burn::tensor::ops::{ConvOptions, ConvTransposeOptions};
use burn::tensor::{Tensor, activation, module};

use super::chain::{Activation, Chain, Convolution, Judging, Penalty};
use super::geometry::{Direction, Stepping};
use super::precision::Precision;
use super::reference::{pixels, projection, rounding};
use super::region::{Region, ToPixels};
use super::{Dropout, Resampling};

/// What batch norm adds to a variance. It is PyTorch's default.
pub(crate) const NORM_EPSILON: f64 = 1e-5;

/// Images are `[sample, channel, row, column]`, whatever their order in memory.
pub(crate) trait Layers {
    /// Whether a chain's weights may be given as one flat vector, in place of a tensor for each parameter.
    fn takes_flat_weights(&self) -> bool {
        false
    }

    fn run(&self, chain: &Chain, weights: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        chain.layer_by_layer(weights, x)
    }

    /// A loss of the critic's verdicts on generated images.
    fn judge(&self, critic: &Chain, weights: &[Tensor<1>], fake: Tensor<4>, judging: Judging) -> Tensor<1> {
        judging.batch_by_batch(critic, weights, fake)
    }

    /// A convolution or a transposed one, without its bias.
    /// `precision` is that of both factors, in the output and in each gradient.
    fn convolve(&self, x: Tensor<4>, weight: Tensor<4>, layer: Convolution, precision: Precision) -> Tensor<4> {
        if precision == Precision::Bf16 {
            let x = rounding::of_values(x);
            let weight = rounding::of_values(weight);
            return rounding::of_gradient(self.convolve(x, weight, layer, Precision::F32));
        }
        // On a GPU, Burn 0.22 gets the weight gradient wrong when one channel maps to one channel.
        if weight.dims()[..2] == [1, 1] {
            let output_axis = usize::from(layer.direction == Direction::Up);
            let with_spare_channel = Tensor::cat(vec![weight.clone(), weight * 0.0], output_axis);
            return self.convolve(x, with_spare_channel, layer, precision).narrow(1, 0, 1);
        }
        let Stepping { stride, padding, output_padding: beyond } = layer.stepping;
        match layer.direction {
            Direction::Down => module::conv2d(x, weight, None, ConvOptions::new(stride, padding, [1; 2], 1)),
            Direction::Up => {
                module::conv_transpose2d(x, weight, None, ConvTransposeOptions::new(stride, padding, beyond, [1; 2], 1))
            }
        }
    }

    /// Batch normalisation with the batch's own statistics, then a leaky ReLU.
    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
        self.activate(module::batch_norm_train(x, gamma, beta, NORM_EPSILON).output, Activation::Leaky(slope))
    }

    /// The mean and biased variance of each channel. Not differentiable.
    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2] {
        let ones = Tensor::ones([x.dims()[1]], &x.device());
        let normalised = module::batch_norm_train(x, ones.clone(), ones, NORM_EPSILON);
        [normalised.mean, normalised.variance]
    }

    /// As [`Layers::batch_norm`], with given statistics. Not differentiable.
    fn fixed_norm(&self, x: Tensor<4>, norm: FixedNorm, slope: f64) -> Tensor<4> {
        let normalised = module::batch_norm(x, norm.gamma, norm.beta, norm.mean, norm.variance, NORM_EPSILON);
        self.activate(normalised, Activation::Leaky(slope))
    }

    /// Adds one number to each channel.
    fn add_bias(&self, x: Tensor<4>, bias: Tensor<1>) -> Tensor<4> {
        let per_channel = [1, x.dims()[1], 1, 1];
        x + bias.reshape(per_channel)
    }

    fn activate(&self, x: Tensor<4>, kind: Activation) -> Tensor<4> {
        match kind {
            Activation::Leaky(0.0) => activation::relu(x),
            Activation::Leaky(slope) => activation::leaky_relu(x, slope),
            // Some GPU drivers compute it from exponentials, which overflow to NaN.
            Activation::Tanh => x.clamp(-10.0, 10.0).tanh(),
            Activation::Curve(curve) => curve.reference(x),
        }
    }

    /// `x` where `by` is positive, else `slope · x`. `by` gets no gradient.
    fn gate(&self, x: Tensor<4>, by: Tensor<4>, slope: f64) -> Tensor<4> {
        x * by.ones_like().mask_fill(by.lower_equal_elem(0.0), slope)
    }

    /// The sum of two images of one shape.
    fn add(&self, a: Tensor<4>, b: Tensor<4>) -> Tensor<4> {
        a + b
    }

    fn resample(&self, x: Tensor<4>, layer: Resampling) -> Tensor<4> {
        pixels::resample(x, layer)
    }

    fn drop_out(&self, x: Tensor<4>, layer: Dropout, key: u32) -> Tensor<4> {
        pixels::drop_out(x, layer, key)
    }

    /// `changes` has a [`Change`](super::Change) for each image, as a row.
    fn augment(&self, x: Tensor<4>, changes: Tensor<2>) -> Tensor<4> {
        pixels::augment(x, &changes)
    }

    /// The nearest point of `region` to each image. `range` turns the numbers into pixels for that.
    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4> {
        projection::project(x, region, range)
    }

    fn matmul(&self, left: Tensor<2>, right: Tensor<2>) -> Tensor<2> {
        left.matmul(right)
    }

    fn log_sigmoid(&self, x: Tensor<1>) -> Tensor<1> {
        activation::log_sigmoid(x)
    }

    /// The mean of `penalty(sign · xᵢ)`.
    fn mean_penalty(&self, x: Tensor<1>, penalty: Penalty, sign: f64) -> Tensor<1> {
        match penalty {
            Penalty::Linear => x.mean() * sign,
            Penalty::Hinge => activation::relu(x * sign + 1.0).mean(),
            Penalty::Softplus => self.log_sigmoid(x * -sign).mean().neg(),
        }
    }
}

/// One number of each kind for each channel.
pub(crate) struct FixedNorm {
    pub mean: Tensor<1>,
    pub variance: Tensor<1>,
    pub gamma: Tensor<1>,
    pub beta: Tensor<1>,
}
