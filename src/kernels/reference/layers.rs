//! The layers in Burn's own operators.

use std::sync::Arc;

use burn::tensor::ops::{ConvOptions, ConvTransposeOptions};
use burn::tensor::{Tensor, activation, module};

use super::{Reference, rounding};
use crate::kernels::chain::Activation;
use crate::kernels::geometry::{Direction, Geometry, Stepping};
use crate::kernels::precision::Precision;
use crate::kernels::region::{Region, ToPixels};
use crate::kernels::{FixedNorm, Layers, NORM_EPSILON, Penalty};

impl Layers for Reference {
    fn convolve(
        &self,
        x: Tensor<4>,
        weight: Tensor<4>,
        geometry: Geometry,
        direction: Direction,
        precision: Precision,
    ) -> Tensor<4> {
        if precision == Precision::Bf16 {
            let (x, weight) = (rounding::of_values(x), rounding::of_values(weight));
            return rounding::of_gradient(self.convolve(x, weight, geometry, direction, Precision::F32));
        }
        // On a GPU, Burn 0.22 gets the weight gradient wrong when one channel maps to one channel.
        if weight.dims()[..2] == [1, 1] {
            let output_axis = usize::from(direction == Direction::Up);
            let with_spare_channel = Tensor::cat(vec![weight.clone(), weight * 0.0], output_axis);
            return self.convolve(x, with_spare_channel, geometry, direction, precision).narrow(1, 0, 1);
        }
        let Stepping { stride, padding, output_padding: beyond } = geometry.stepping();
        match direction {
            Direction::Down => module::conv2d(x, weight, None, ConvOptions::new(stride, padding, [1; 2], 1)),
            Direction::Up => {
                module::conv_transpose2d(x, weight, None, ConvTransposeOptions::new(stride, padding, beyond, [1; 2], 1))
            }
        }
    }

    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
        self.activate(module::batch_norm_train(x, gamma, beta, NORM_EPSILON).output, Activation::Leaky(slope))
    }

    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2] {
        let ones = Tensor::ones([x.dims()[1]], &x.device());
        let normalised = module::batch_norm_train(x, ones.clone(), ones, NORM_EPSILON);
        [normalised.mean, normalised.variance]
    }

    fn fixed_norm(&self, x: Tensor<4>, norm: FixedNorm, slope: f64) -> Tensor<4> {
        let normalised = module::batch_norm(x, norm.gamma, norm.beta, norm.mean, norm.variance, NORM_EPSILON);
        self.activate(normalised, Activation::Leaky(slope))
    }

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

    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4> {
        super::projection::project(x, region, range)
    }

    fn matmul(&self, left: Tensor<2>, right: Tensor<2>) -> Tensor<2> {
        left.matmul(right)
    }

    fn mean_penalty(&self, x: Tensor<1>, penalty: Penalty, sign: f64) -> Tensor<1> {
        match penalty {
            Penalty::Linear => x.mean() * sign,
            Penalty::Hinge => activation::relu(x * sign + 1.0).mean(),
            Penalty::Softplus => activation::log_sigmoid(x * -sign).mean().neg(),
        }
    }
}
