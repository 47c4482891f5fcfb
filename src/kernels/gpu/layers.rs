//! The layers as GPU kernels.

use std::sync::Arc;

use burn::tensor::Tensor;
use burn_cubecl::Cube;
use burn_cubecl::tensor::CubeTensor;

use super::storage::{dense, dense_image, raw, tensor, transposed};
use super::{Gpu, activation, batch_norm, bias, convolution, product, projection, reduction, rounding};
use crate::kernels::geometry::{Direction, Geometry};
use crate::kernels::operation::apply;
use crate::kernels::precision::Precision;
use crate::kernels::region::{Region, ToPixels};
use crate::kernels::{Curve, FixedNorm, Layers, Penalty};

impl Layers for Gpu {
    fn convolve(
        &self,
        x: Tensor<4>,
        weight: Tensor<4>,
        geometry: Geometry,
        direction: Direction,
        precision: Precision,
    ) -> Tensor<4> {
        let resample = move |input: &CubeTensor, weight: &CubeTensor, direction: Direction| match direction {
            Direction::Down => convolution::downsample(&geometry, input, weight),
            Direction::Up => convolution::upsample(&geometry, input, weight),
        };
        apply::<Cube, 4, 2>([x, weight], |[x, weight]| {
            let (x, weight) = (rounding::image(x, precision), rounding::weights(weight, precision));
            let output = resample(&x, &weight, direction);
            let pullback = move |gradient, [x_wanted, weight_wanted]: [bool; 2]| {
                let gradient = rounding::image(gradient, precision);
                let [fine, coarse] = direction.fine_and_coarse(&x, &gradient);
                [
                    x_wanted.then(|| resample(&gradient, &weight, direction.reversed())),
                    weight_wanted.then(|| convolution::weight_gradient(&geometry, fine, coarse)),
                ]
            };
            (output, Box::new(pullback))
        })
    }

    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
        let (per_channel, slope) = ([1, x.dims()[1], 1, 1], slope as f32);
        apply::<Cube, 4, 3>([x, gamma.reshape(per_channel), beta.reshape(per_channel)], |[x, gamma, beta]| {
            let x = dense_image(x);
            let batch_norm::Normalised { output, statistics } =
                batch_norm::forward(&x, &dense(gamma), &dense(beta), slope);
            let pullback = move |gradient, _| {
                let of = batch_norm::backward(&x, &statistics, &dense_image(gradient), slope);
                [of.input, of.gamma, of.beta].map(Some)
            };
            (output, Box::new(pullback))
        })
    }

    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2] {
        let channels = x.dims()[1];
        let ones = raw(Tensor::<1>::ones([channels], (&x.device(), x.dtype())));
        let statistics: Tensor<1> = tensor(batch_norm::forward(&dense_image(raw(x)), &ones, &ones, 0.0).statistics);
        [0, channels].map(|start| statistics.clone().narrow(0, start, channels))
    }

    fn fixed_norm(&self, x: Tensor<4>, norm: FixedNorm, slope: f64) -> Tensor<4> {
        let coefficients = [norm.mean, norm.variance, norm.gamma, norm.beta].map(|vector| dense(raw(vector)));
        tensor(batch_norm::fixed(&dense_image(raw(x)), coefficients.each_ref(), slope as f32))
    }

    fn add_bias(&self, x: Tensor<4>, bias: Tensor<1>) -> Tensor<4> {
        let per_channel = [1, x.dims()[1], 1, 1];
        apply::<Cube, 4, 2>([x, bias.reshape(per_channel)], |[x, bias]| {
            let pullback = |gradient: CubeTensor, [_, bias_wanted]: [bool; 2]| {
                let of_bias = bias_wanted.then(|| bias::gradient(&dense_image(gradient.clone())));
                [Some(gradient), of_bias]
            };
            (bias::add(&dense_image(x), &dense(bias)), Box::new(pullback))
        })
    }

    fn leaky_relu(&self, x: Tensor<4>, slope: f64) -> Tensor<4> {
        let slope = slope as f32;
        apply::<Cube, 4, 1>([x], |[x]| {
            let x = dense_image(x);
            let output = activation::leaky_relu(&x, slope);
            let pullback =
                move |gradient, _| [Some(activation::leaky_relu_gradient(&x, &dense_image(gradient), slope))];
            (output, Box::new(pullback))
        })
    }

    fn tanh(&self, x: Tensor<4>) -> Tensor<4> {
        apply::<Cube, 4, 1>([x], |[x]| {
            let y = activation::tanh(&dense_image(x));
            (y.clone(), Box::new(move |gradient, _| [Some(activation::tanh_gradient(&y, &dense_image(gradient)))]))
        })
    }

    fn curve(&self, x: Tensor<4>, curve: Curve) -> Tensor<4> {
        apply::<Cube, 4, 1>([x], |[x]| {
            let x = dense_image(x);
            let output = activation::curve(&x, curve);
            (output, Box::new(move |gradient, _| [Some(activation::curve_gradient(&x, &dense_image(gradient), curve))]))
        })
    }

    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4> {
        let Some(plan) = projection::Plan::new(region) else { return projection::on_host(x, region.clone(), range) };
        let (tables, region) =
            (projection::tables(region, x.dims()[1], &x.device().without_autodiff()), region.clone());
        apply::<Cube, 4, 1>([x], |[x]| {
            let batch = projection::Batch::project(&region, plan, tables, &dense_image(x), range);
            (batch.output.clone(), Box::new(move |gradient, _| [Some(batch.gradient(&region, &dense_image(gradient)))]))
        })
    }

    fn matmul(&self, left: Tensor<2>, right: Tensor<2>) -> Tensor<2> {
        apply::<Cube, 2, 2>([left, right], |[left, right]| {
            let output = product::matmul(&left, &right);
            let pullback = move |gradient, [left_wanted, right_wanted]: [bool; 2]| {
                [
                    left_wanted.then(|| product::matmul(&gradient, &transposed(right))),
                    right_wanted.then(|| product::matmul(&transposed(left), &gradient)),
                ]
            };
            (output, Box::new(pullback))
        })
    }

    fn mean_penalty(&self, x: Tensor<1>, penalty: Penalty, sign: f64) -> Tensor<1> {
        let sign = sign as f32;
        apply::<Cube, 1, 1>([x], |[x]| {
            let x = dense(x);
            let mean = reduction::mean_penalty(&x, penalty, sign);
            (mean, Box::new(move |gradient, _| [Some(reduction::mean_penalty_gradient(&x, &gradient, penalty, sign))]))
        })
    }
}
