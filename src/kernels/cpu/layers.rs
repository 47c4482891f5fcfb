//! The layers as CPU kernels.

use std::sync::Arc;

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::Tensor;

use super::batch_norm::{self, Normalisation};
use super::element_wise::zip_map;
use super::storage::{Dense, from_pixel_major, plain, raw, tensor};
use super::{Cpu, activation, bias, convolution, log_sigmoid, pixels, projection};
use crate::kernels::operation::apply;
use crate::kernels::{
    Activation, Convolution, Direction, Dropout, FixedNorm, Layers, NORM_EPSILON, Precision, Region, Resampling,
    ToPixels,
};

impl Layers for Cpu {
    fn convolve(&self, x: Tensor<4>, weight: Tensor<4>, layer: Convolution, precision: Precision) -> Tensor<4> {
        let geometry = layer.geometry(x.dims());
        let direction = layer.direction;
        let resample = move |input: &Dense, weight: &Dense, direction: Direction| {
            let values = convolution::convolve(&geometry, direction, input.values(), weight.values(), precision);
            from_pixel_major(values, geometry.output_shape(direction))
        };
        apply::<Flex, 4, 2>([x, weight], |[x, weight]| {
            let x = Dense::pixel_major(x);
            let weight = Dense::new(weight);
            let output = resample(&x, &weight, direction);
            let pullback = move |gradient, [x_wanted, weight_wanted]: [bool; 2]| {
                let gradient = Dense::pixel_major(gradient);
                let [fine, coarse] = direction.fine_and_coarse(&x, &gradient);
                let of_weight = || convolution::weight_gradient(&geometry, fine.values(), coarse.values(), precision);
                [
                    x_wanted.then(|| resample(&gradient, &weight, direction.reversed())),
                    weight_wanted.then(|| plain(of_weight(), geometry.weight_shape())),
                ]
            };
            (output, Box::new(pullback))
        })
    }

    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
        let shape = x.dims();
        let per_channel = [1, shape[1], 1, 1];
        apply::<Flex, 4, 3>([x, gamma.reshape(per_channel), beta.reshape(per_channel)], |[x, gamma, beta]| {
            let x = Dense::pixel_major(x);
            let gamma = Dense::new(gamma);
            let beta = Dense::new(beta);
            let (mean, variance) = batch_norm::moments(x.values(), shape[1]);
            let coefficients = [&mean, &variance, gamma.values(), beta.values()];
            let norm = Normalisation::new(coefficients, NORM_EPSILON as f32, slope as f32);
            let output = from_pixel_major(norm.forward(x.values()), shape);
            let pullback = move |gradient, _| {
                let of = norm.backward(x.values(), Dense::pixel_major(gradient).values());
                [from_pixel_major(of.input, shape), plain(of.gamma, per_channel), plain(of.beta, per_channel)].map(Some)
            };
            (output, Box::new(pullback))
        })
    }

    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2] {
        let channels = x.dims()[1];
        let (mean, variance) = batch_norm::moments(Dense::pixel_major(raw(x)).values(), channels);
        [mean, variance].map(|moment| tensor(plain(moment, [channels])))
    }

    fn fixed_norm(&self, x: Tensor<4>, norm: FixedNorm, slope: f64) -> Tensor<4> {
        let shape = x.dims();
        let coefficients = [norm.mean, norm.variance, norm.gamma, norm.beta].map(|vector| Dense::new(raw(vector)));
        let norm = Normalisation::new(coefficients.each_ref().map(Dense::values), NORM_EPSILON as f32, slope as f32);
        tensor(from_pixel_major(norm.forward(Dense::pixel_major(raw(x)).values()), shape))
    }

    fn add_bias(&self, x: Tensor<4>, bias: Tensor<1>) -> Tensor<4> {
        let shape = x.dims();
        let per_channel = [1, shape[1], 1, 1];
        apply::<Flex, 4, 2>([x, bias.reshape(per_channel)], |[x, bias]| {
            let output = from_pixel_major(bias::add(Dense::pixel_major(x).values(), Dense::new(bias).values()), shape);
            let pullback = move |gradient: FlexTensor, [_, bias_wanted]: [bool; 2]| {
                let of_bias = || bias::gradient(Dense::pixel_major(gradient.clone()).values(), shape[1]);
                let of_bias = bias_wanted.then(|| plain(of_bias(), per_channel));
                [Some(gradient), of_bias]
            };
            (output, Box::new(pullback))
        })
    }

    fn activate(&self, x: Tensor<4>, activation: Activation) -> Tensor<4> {
        let shape = x.dims();
        apply::<Flex, 4, 1>([x], |[x]| {
            let x = Dense::pixel_major(x);
            let output = from_pixel_major(activation::values(x.values(), activation), shape);
            let kept = if activation == Activation::Tanh { Dense::pixel_major(output.clone()) } else { x };
            let pullback = move |gradient, _| {
                let of_x = activation::gradient(kept.values(), Dense::pixel_major(gradient).values(), activation);
                [Some(from_pixel_major(of_x, shape))]
            };
            (output, Box::new(pullback))
        })
    }

    fn gate(&self, x: Tensor<4>, by: Tensor<4>, slope: f64) -> Tensor<4> {
        let shape = x.dims();
        let by = Dense::pixel_major(raw(by));
        linear(x, shape, move |values, _| activation::gradient(by.values(), values, Activation::Leaky(slope)))
    }

    fn add(&self, a: Tensor<4>, b: Tensor<4>) -> Tensor<4> {
        let shape = a.dims();
        apply::<Flex, 4, 2>([a, b], |terms| {
            let [a, b] = terms.map(Dense::pixel_major);
            let sum = from_pixel_major(zip_map(a.values(), b.values(), |a, b| a + b), shape);
            (sum, Box::new(|gradient: FlexTensor, _| [Some(gradient.clone()), Some(gradient)]))
        })
    }

    fn resample(&self, x: Tensor<4>, layer: Resampling) -> Tensor<4> {
        let geometry = layer.geometry(x.dims());
        linear(x, geometry.output_shape(layer.direction), move |values, is_gradient| {
            let direction = if is_gradient { layer.direction.reversed() } else { layer.direction };
            pixels::resample(layer, &geometry, direction, values)
        })
    }

    fn drop_out(&self, x: Tensor<4>, layer: Dropout, key: u32) -> Tensor<4> {
        let shape = x.dims();
        linear(x, shape, move |values, _| pixels::drop_out(layer, key, shape, values))
    }

    fn augment(&self, x: Tensor<4>, changes: Tensor<2>) -> Tensor<4> {
        let shape = x.dims();
        let changes = Dense::new(raw(changes));
        linear(x, shape, move |values, is_gradient| {
            pixels::augment(bytemuck::cast_slice(changes.values()), shape, values, is_gradient)
        })
    }

    fn log_sigmoid(&self, x: Tensor<1>) -> Tensor<1> {
        let shape = x.dims();
        apply::<Flex, 1, 1>([x], |[x]| {
            let x = Dense::new(x);
            let output = plain(x.values().iter().copied().map(log_sigmoid::value).collect(), shape);
            let pullback = move |gradient, _| {
                let gradient = Dense::new(gradient);
                let pairs = x.values().iter().zip(gradient.values());
                [Some(plain(pairs.map(|(&x, gradient)| gradient * log_sigmoid::slope(x)).collect(), shape))]
            };
            (output, Box::new(pullback))
        })
    }

    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4> {
        let shape = x.dims();
        let region = region.clone();
        apply::<Flex, 4, 1>([x], |[x]| {
            let batch = projection::Batch::project(&region, Dense::pixel_major(x).values(), shape[1], range);
            let output = from_pixel_major(batch.output(range), shape);
            let pullback = move |gradient, _| {
                [Some(from_pixel_major(batch.gradient(&region, Dense::pixel_major(gradient).values()), shape))]
            };
            (output, Box::new(pullback))
        })
    }
}

/// A layer whose gradient does not depend on its input. `kernel` is told whether it is given a gradient.
fn linear(x: Tensor<4>, output: [usize; 4], kernel: impl Fn(&[f32], bool) -> Vec<f32> + Send + 'static) -> Tensor<4> {
    let input = x.dims();
    apply::<Flex, 4, 1>([x], |[x]| {
        let result = from_pixel_major(kernel(Dense::pixel_major(x).values(), false), output);
        let pullback =
            move |gradient, _| [Some(from_pixel_major(kernel(Dense::pixel_major(gradient).values(), true), input))];
        (result, Box::new(pullback))
    })
}
