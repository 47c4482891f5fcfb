//! The layer functions, each choosing between our CPU kernel and Burn's own operator.

use burn::tensor::ops::{ConvOptions, ConvTransposeOptions};
use burn::tensor::{Tensor, activation, module};

use super::cpu;

/// PyTorch's default.
const EPSILON: f64 = 1e-5;

/// A convolution without bias. The weights are `[output, input, k, k]`.
pub fn conv2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    if cpu::serves(&x) && weight.dims()[2] == weight.dims()[3] {
        return cpu::conv2d(x, weight, stride, padding);
    }
    if weight.dims()[..2] == [1, 1] {
        return conv2d(x, with_spare_channel(weight, 0), stride, padding).narrow(1, 0, 1);
    }
    module::conv2d(x, weight, None, ConvOptions::new([stride; 2], [padding; 2], [1; 2], 1))
}

/// A transposed convolution without bias. The weights are `[input, output, k, k]`.
pub fn conv_transpose2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    if cpu::serves(&x) && weight.dims()[2] == weight.dims()[3] {
        return cpu::conv_transpose2d(x, weight, stride, padding);
    }
    if weight.dims()[..2] == [1, 1] {
        return conv_transpose2d(x, with_spare_channel(weight, 1), stride, padding).narrow(1, 0, 1);
    }
    module::conv_transpose2d(x, weight, None, ConvTransposeOptions::new([stride; 2], [padding; 2], [0; 2], [1; 2], 1))
}

/// On a GPU, Burn 0.22 gets the weight gradient wrong when one channel maps to one channel.
fn with_spare_channel(weight: Tensor<4>, output_axis: usize) -> Tensor<4> {
    Tensor::cat(vec![weight.clone(), weight * 0.0], output_axis)
}

/// Batch normalisation with the batch's own statistics, then a leaky ReLU (a ReLU at slope 0).
pub fn batch_norm_leaky_relu(x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
    if cpu::serves(&x) {
        return cpu::batch_norm(x, gamma, beta, EPSILON as f32, slope as f32);
    }
    leaky_relu(module::batch_norm_train(x, gamma, beta, EPSILON).output, slope)
}

/// `x` where it is positive, else `slope · x`.
pub fn leaky_relu(x: Tensor<4>, slope: f64) -> Tensor<4> {
    match slope {
        _ if cpu::serves(&x) => cpu::leaky_relu(x, slope as f32),
        0.0 => activation::relu(x),
        _ => activation::leaky_relu(x, slope),
    }
}

/// The hyperbolic tangent.
pub fn tanh(x: Tensor<4>) -> Tensor<4> {
    // Some GPU drivers compute it from exponentials, which overflow to NaN.
    if cpu::serves(&x) { cpu::tanh(x) } else { x.clamp(-10.0, 10.0).tanh() }
}

/// The mean and biased variance of each channel. Not differentiable.
pub(super) fn channel_moments(x: &Tensor<4>) -> [Tensor<1>; 2] {
    if cpu::serves(x) {
        return cpu::channel_moments(x.clone());
    }
    let ones = Tensor::ones([x.dims()[1]], &x.device());
    let normalised = module::batch_norm_train(x.clone(), ones.clone(), ones, EPSILON);
    [normalised.mean, normalised.variance]
}

/// As [`batch_norm_leaky_relu`], from `[mean, variance, γ, β]`. Not differentiable.
pub(super) fn fixed_norm_leaky_relu(x: Tensor<4>, coefficients: [Tensor<1>; 4], slope: f64) -> Tensor<4> {
    if cpu::serves(&x) {
        return cpu::fixed_norm(x, coefficients, EPSILON as f32, slope as f32);
    }
    let [mean, variance, gamma, beta] = coefficients;
    leaky_relu(module::batch_norm(x, gamma, beta, mean, variance, EPSILON), slope)
}
