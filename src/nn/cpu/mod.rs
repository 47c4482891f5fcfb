//! The layers as CPU kernels.
//!
//! An output has the usual shape but is stored pixel by pixel, as the kernels like it, so a chain
//! of these layers never copies an activation.

mod operation;

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{Tensor, TensorData};

use crate::kernels::batch_norm::{self, Normalisation};
use crate::kernels::geometry::{Geometry, Grid};
use crate::kernels::{activation, convolution};
pub use operation::serves;
use operation::{apply, storage};

/// Swaps `[sample, channel]` with `[row, column]`; it is its own inverse.
const PIXEL_MAJOR: [usize; 4] = [2, 3, 0, 1];

/// Values that are known to be contiguous.
#[derive(Clone)]
struct Dense(FlexTensor);

impl Dense {
    fn new(tensor: FlexTensor) -> Self {
        Self(if tensor.is_contiguous() { tensor } else { tensor.to_contiguous() })
    }

    fn pixel_major(tensor: FlexTensor) -> Self {
        let layout = tensor.layout().permute(&PIXEL_MAJOR);
        Self::new(tensor.with_layout(layout))
    }

    fn values(&self) -> &[f32] {
        self.0.as_slice().expect("contiguous f32 values")
    }
}

fn plain<const D: usize>(values: Vec<f32>, shape: [usize; D]) -> FlexTensor {
    FlexTensor::from_data(TensorData::new(values, shape))
}

fn from_pixel_major(values: Vec<f32>, shape: [usize; 4]) -> FlexTensor {
    let stored = plain(values, PIXEL_MAJOR.map(|axis| shape[axis]));
    let layout = stored.layout().permute(&PIXEL_MAJOR);
    stored.with_layout(layout)
}

pub fn conv2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    let ([batch, channels, height, width], [outputs, inputs, kernel, _]) = (x.dims(), weight.dims());
    assert!(channels == inputs && height.min(width) + 2 * padding >= kernel, "the weights do not fit the input");
    let size = |fine: usize| (fine + 2 * padding - kernel) / stride + 1;
    let coarse = Grid { height: size(height), width: size(width), channels: outputs };
    convolve(
        x,
        weight,
        Geometry { batch, fine: Grid { height, width, channels }, coarse, kernel, stride, padding },
        false,
    )
}

pub fn conv_transpose2d(x: Tensor<4>, weight: Tensor<4>, stride: usize, padding: usize) -> Tensor<4> {
    let ([batch, channels, height, width], [inputs, outputs, kernel, _]) = (x.dims(), weight.dims());
    let size = |coarse: usize| ((coarse - 1) * stride + kernel).saturating_sub(2 * padding);
    assert!(channels == inputs && size(height.min(width)) > 0, "the weights do not fit the input");
    let fine = Grid { height: size(height), width: size(width), channels: outputs };
    convolve(
        x,
        weight,
        Geometry { batch, fine, coarse: Grid { height, width, channels }, kernel, stride, padding },
        true,
    )
}

fn convolve(x: Tensor<4>, weight: Tensor<4>, geometry: Geometry, transposed: bool) -> Tensor<4> {
    let weight_shape = weight.dims();
    let resample = move |input: &Dense, weight: &Dense, upward: bool| {
        let (values, grid) = if upward {
            (convolution::upsample(&geometry, input.values(), weight.values()), geometry.fine)
        } else {
            (convolution::downsample(&geometry, input.values(), weight.values()), geometry.coarse)
        };
        from_pixel_major(values, [geometry.batch, grid.channels, grid.height, grid.width])
    };
    apply([x, weight], |[x, weight]| {
        let (x, weight) = (Dense::pixel_major(x), Dense::new(weight));
        let output = resample(&x, &weight, transposed);
        let pullback = move |gradient, [x_wanted, weight_wanted]: [bool; 2]| {
            let gradient = Dense::pixel_major(gradient);
            let (fine, coarse) = if transposed { (&gradient, &x) } else { (&x, &gradient) };
            let of_weight = || convolution::weight_gradient(&geometry, fine.values(), coarse.values());
            [
                x_wanted.then(|| resample(&gradient, &weight, !transposed)),
                weight_wanted.then(|| plain(of_weight(), weight_shape)),
            ]
        };
        (output, Box::new(pullback))
    })
}

pub fn batch_norm(x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, epsilon: f32, slope: f32) -> Tensor<4> {
    let shape = x.dims();
    let per_channel = [1, shape[1], 1, 1];
    apply([x, gamma.reshape(per_channel), beta.reshape(per_channel)], |[x, gamma, beta]| {
        let (x, gamma, beta) = (Dense::pixel_major(x), Dense::new(gamma), Dense::new(beta));
        let (mean, variance) = batch_norm::moments(x.values(), shape[1]);
        let norm = Normalisation::new([&mean, &variance, gamma.values(), beta.values()], epsilon, slope);
        let output = from_pixel_major(norm.forward(x.values()), shape);
        let pullback = move |gradient, _| {
            let of = norm.backward(x.values(), Dense::pixel_major(gradient).values());
            [from_pixel_major(of.input, shape), plain(of.gamma, per_channel), plain(of.beta, per_channel)].map(Some)
        };
        (output, Box::new(pullback))
    })
}

pub fn channel_moments(x: Tensor<4>) -> [Tensor<1>; 2] {
    let channels = x.dims()[1];
    let (mean, variance) = batch_norm::moments(Dense::pixel_major(storage(x)).values(), channels);
    [mean, variance].map(|moment| Tensor::from_primitive::<Flex>(plain(moment, [channels])))
}

pub fn fixed_norm(x: Tensor<4>, coefficients: [Tensor<1>; 4], epsilon: f32, slope: f32) -> Tensor<4> {
    let shape = x.dims();
    let coefficients = coefficients.map(|vector| Dense::new(storage(vector)));
    let norm = Normalisation::new(coefficients.each_ref().map(Dense::values), epsilon, slope);
    Tensor::from_primitive::<Flex>(from_pixel_major(norm.forward(Dense::pixel_major(storage(x)).values()), shape))
}

pub fn leaky_relu(x: Tensor<4>, slope: f32) -> Tensor<4> {
    let shape = x.dims();
    apply([x], |[x]| {
        let x = Dense::pixel_major(x);
        let output = from_pixel_major(activation::leaky_relu(x.values(), slope), shape);
        let pullback = move |gradient, _| {
            let of_x = activation::leaky_relu_gradient(x.values(), Dense::pixel_major(gradient).values(), slope);
            [Some(from_pixel_major(of_x, shape))]
        };
        (output, Box::new(pullback))
    })
}

pub fn tanh(x: Tensor<4>) -> Tensor<4> {
    let shape = x.dims();
    apply([x], |[x]| {
        let output = from_pixel_major(activation::tanh(Dense::pixel_major(x).values()), shape);
        let y = Dense::pixel_major(output.clone());
        let pullback = move |gradient, _| {
            let of_x = activation::tanh_gradient(y.values(), Dense::pixel_major(gradient).values());
            [Some(from_pixel_major(of_x, shape))]
        };
        (output, Box::new(pullback))
    })
}
