//! The layer functions.

use burn::tensor::Tensor;

use crate::kernels::{Activation, Convolution, Direction, Precision, Stepping, layers};

/// A convolution without bias. The weights are `[output, input, height, width]`.
pub fn conv2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    convolve(x, weight, Stepping::square(stride, padding), Direction::Down)
}

/// A transposed convolution without bias. The weights are `[input, output, height, width]`.
pub fn conv_transpose2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    convolve(x, weight, Stepping::square(stride, padding), Direction::Up)
}

pub(crate) fn convolve(x: Tensor<4>, weight: Tensor<4>, stepping: Stepping, direction: Direction) -> Tensor<4> {
    let layer = Convolution { weight: weight.dims(), stepping, direction, has_bias: false };
    layers(&x).convolve(x, weight, layer, Precision::F32)
}

/// Batch normalisation with the batch's own statistics, then a leaky ReLU (a ReLU at slope 0).
pub fn batch_norm_leaky_relu(x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
    layers(&x).batch_norm(x, gamma, beta, slope)
}

/// `x` where it is positive, else `slope · x`.
pub fn leaky_relu(x: Tensor<4>, slope: f64) -> Tensor<4> {
    layers(&x).activate(x, Activation::Leaky(slope))
}

/// The hyperbolic tangent.
pub fn tanh(x: Tensor<4>) -> Tensor<4> {
    layers(&x).activate(x, Activation::Tanh)
}
