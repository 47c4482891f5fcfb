//! The layers as GPU kernels.

use std::sync::Arc;

use burn::tensor::Tensor;
use burn_cubecl::Cube;
use burn_cubecl::tensor::CubeTensor;

use super::activation::{self, Finish};
use super::batch_norm::{self, Normalised};
use super::loss::Loss;
use super::parts::Parts;
use super::storage::{
    Slice, as_image, dense, dense_image, dims, empty_like, len, raw, relabelled, samples, tensor, transposed,
};
use super::tape::{self, Tape};
use super::{Gpu, augmentation, bias, blend, copies, dropout, product, projection, resampling};
use crate::kernels::operation::apply;
use crate::kernels::{
    Activation, Chain, Convolution, Dropout, FixedNorm, Judging, Layers, Penalty, Precision, Region, Resampling, Step,
    ToPixels,
};

impl Layers for Gpu {
    fn takes_flat_weights(&self) -> bool {
        true
    }

    fn run(&self, chain: &Chain, weights: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        match weights {
            [flat] => run_flat(chain, x, flat.clone().unsqueeze()),
            _ => chain.layer_by_layer(weights, x),
        }
    }

    fn judge(&self, critic: &Chain, weights: &[Tensor<1>], fake: Tensor<4>, judging: Judging) -> Tensor<1> {
        let [flat] = weights else { return judging.batch_by_batch(critic, weights, fake) };
        let Judging { real, shares_statistics, own_classes, penalty, real_sign, fake_sign } = judging;
        let real = real.map(|real| dense_image(raw(real)));
        let own_classes = own_classes.map(|one_hot| dense(raw(one_hot)));
        let loss = apply::<Cube, 4, 2>([fake, flat.clone().unsqueeze()], |[fake, flat]| {
            let size = dims::<4>(&fake)[0];
            let (images, signs) = match real {
                Some(real) => (copies::join_batches(&real, &dense_image(fake)), vec![real_sign, fake_sign]),
                None => (fake, vec![fake_sign]),
            };
            let batches = if shares_statistics { 1 } else { signs.len() };
            let (logits, tape) = Tape::record(critic, dense(flat), images, batches);
            let loss = Loss::new(&logits.in_order(), own_classes.as_ref(), &signs, penalty);
            let value = relabelled(loss.value.clone(), [1; 4]);
            let pullback = move |of_loss, wanted| {
                let [of_images, of_weights] = tape.rewind(loss.gradient(&of_loss), wanted);
                let of_fake = |of_all| if signs.len() == 1 { of_all } else { samples(of_all, size..2 * size) };
                [of_images.map(of_fake), of_weights]
            };
            (value, Box::new(pullback))
        });
        loss.reshape([1])
    }

    fn convolve(&self, x: Tensor<4>, weight: Tensor<4>, layer: Convolution, precision: Precision) -> Tensor<4> {
        let steps = vec![Step::Convolution(Convolution { has_bias: false, ..layer })];
        run_flat(&Chain { steps, precision }, x, weight)
    }

    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4> {
        apply::<Cube, 4, 3>([x, gamma.unsqueeze(), beta.unsqueeze()], |[x, gamma, beta]| {
            let [gamma, beta] = [gamma, beta].map(|vector| Slice::whole(&dense(vector)));
            let (output, kept) = Normalised::new(&Parts::whole(x).in_order(), 1, [&gamma, &beta], slope as f32);
            let pullback = move |gradient, _| {
                let [of_gamma, of_beta] = [gamma, beta].map(|slice| empty_like(&slice.vector));
                let of_x = kept.gradient(&Parts::whole(gradient).in_order(), Some([&of_gamma, &of_beta]));
                [of_x, of_gamma, of_beta].map(Some)
            };
            (output, Box::new(pullback))
        })
    }

    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2] {
        let channels = x.dims()[1];
        let ones = Slice::whole(&raw(Tensor::<1>::ones([channels], (&x.device(), x.dtype()))));
        let (_, kept) = Normalised::new(&Parts::whole(raw(x)).in_order(), 1, [&ones; 2], 0.0);
        let statistics: Tensor<1> = tensor(kept.statistics);
        [batch_norm::MEAN, batch_norm::VARIANCE].map(|row| statistics.clone().narrow(0, 2 * row * channels, channels))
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

    fn activate(&self, x: Tensor<4>, activation: Activation) -> Tensor<4> {
        apply::<Cube, 4, 1>([x], |[x]| {
            let (output, kept) = tape::activate(Parts::whole(x), activation);
            let pullback = move |gradient, _| {
                [Some(activation::finish(&Parts::whole(gradient).in_order(), &Finish::backward(activation, &kept)))]
            };
            (output, Box::new(pullback))
        })
    }

    fn gate(&self, x: Tensor<4>, by: Tensor<4>, slope: f64) -> Tensor<4> {
        let by = dense_image(raw(by));
        linear(x, move |values, _| {
            activation::finish(&Parts::whole(values), &Finish::backward(Activation::Leaky(slope), &by))
        })
    }

    fn add(&self, a: Tensor<4>, b: Tensor<4>) -> Tensor<4> {
        apply::<Cube, 4, 2>([a, b], |[a, b]| {
            let sum = blend::add(&dense_image(a), &dense_image(b));
            (sum, Box::new(|gradient: CubeTensor, _| [Some(gradient.clone()), Some(gradient)]))
        })
    }

    fn resample(&self, x: Tensor<4>, layer: Resampling) -> Tensor<4> {
        let geometry = layer.geometry(x.dims());
        linear(x, move |values, is_gradient| {
            let direction = if is_gradient { layer.direction.reversed() } else { layer.direction };
            resampling::resample(layer, &geometry, direction, &values)
        })
    }

    fn drop_out(&self, x: Tensor<4>, layer: Dropout, key: u32) -> Tensor<4> {
        linear(x, move |values, _| dropout::drop_out(layer, key, &values))
    }

    fn augment(&self, x: Tensor<4>, changes: Tensor<2>) -> Tensor<4> {
        let changes = dense(raw(changes));
        linear(x, move |values, is_gradient| augmentation::augment(&changes, &values, is_gradient))
    }

    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4> {
        let Some(plan) = projection::Plan::new(region) else { return projection::on_host(x, region.clone(), range) };
        let tables = projection::tables(region, x.dims()[1], &x.device().without_autodiff());
        let region = region.clone();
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
        apply::<Cube, 1, 1>([x], |[x]| {
            let count = len(&x);
            let logits = Parts::whole(as_image(dense(x), [count, 1, 1, 1]));
            let loss = Loss::new(&logits, None, &[sign], penalty);
            (loss.value.clone(), Box::new(move |of_loss, _| [Some(relabelled(loss.gradient(&of_loss), [count]))]))
        })
    }
}

/// A layer whose gradient does not depend on its input. `kernel` is told whether it is given a gradient.
fn linear(x: Tensor<4>, kernel: impl Fn(CubeTensor, bool) -> CubeTensor + Send + 'static) -> Tensor<4> {
    apply::<Cube, 4, 1>([x], |[x]| {
        (kernel(dense_image(x), false), Box::new(move |gradient, _| [Some(kernel(dense_image(gradient), true))]))
    })
}

/// `weights` holds all the chain's parameters, in any shape.
fn run_flat(chain: &Chain, x: Tensor<4>, weights: Tensor<4>) -> Tensor<4> {
    apply::<Cube, 4, 2>([x, weights], |[x, weights]| {
        let (output, tape) = Tape::record(chain, dense(weights), x, 1);
        (output.total(), Box::new(move |gradient, wanted| tape.rewind(gradient, wanted)))
    })
}
