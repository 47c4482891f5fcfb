//! Running a chain one step at a time, on any device.

use burn::tensor::{DType, Tensor};

use super::chain::{Activation, Chain, FORKED, Judging, Penalty, Step};
use super::folding::Folded;
use super::layers;
use super::precision::Precision;
use crate::backend::is_cpu;

/// All of these take one flat tensor for each parameter.
impl Chain {
    pub(crate) fn layer_by_layer(&self, parameters: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        self.walk(parameters, x, self.precision, |step, own, x| step.take(own, x, self.precision))
    }

    /// In f32. `normalise` takes the input of each batch norm, γ, β and the slope of a leaky ReLU to follow.
    pub(crate) fn normalising_by(
        &self,
        parameters: &[Tensor<1>],
        x: Tensor<4>,
        mut normalise: impl FnMut(Tensor<4>, Tensor<1>, Tensor<1>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        self.walk(parameters, x, Precision::F32, |step, own, x| match step {
            Step::BatchNorm { slope, .. } => normalise(x, own[0].clone(), own[1].clone(), slope),
            _ => step.take(own, x, Precision::F32),
        })
    }

    /// In f32. `rectify` takes the input of each leaky ReLU, and its slope.
    pub(crate) fn rectifying_by(
        &self,
        parameters: &[Tensor<1>],
        x: Tensor<4>,
        mut rectify: impl FnMut(Tensor<4>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        self.walk(parameters, x, Precision::F32, |step, own, x| match step {
            Step::BatchNorm { channels, slope } if slope != 1.0 => {
                rectify(Step::BatchNorm { channels, slope: 1.0 }.take(own, x, Precision::F32), slope)
            }
            Step::Activation(Activation::Leaky(slope)) => rectify(x, slope),
            _ => step.take(own, x, Precision::F32),
        })
    }

    /// Follows the branches. `take` is given every other step, with its own parameters.
    fn walk(
        &self,
        mut parameters: &[Tensor<1>],
        mut x: Tensor<4>,
        precision: Precision,
        mut take: impl FnMut(Step, &[Tensor<1>], Tensor<4>) -> Tensor<4>,
    ) -> Tensor<4> {
        let mut aside = Vec::new();
        let mut next = |count: usize| parameters.split_off(..count).expect("the parameters of this network's layout");
        // In bf16 it would round sums of weights, and not the weights. A GPU is checked on the steps as they are.
        let folds = precision == Precision::F32 && x.dtype() == DType::F32 && is_cpu(&x.device());
        let mut rest = &self.steps[..];
        while let Some(&step) = rest.first() {
            if let Some(folded) = Folded::of(rest).filter(|_| folds) {
                let (step, own) = folded.step(next(folded.parameters()));
                x = take(step, &own, x);
                rest = &rest[2..];
                continue;
            }
            rest = &rest[1..];
            let own = next(step.parameters().len());
            match step {
                Step::Fork => aside.push(x.clone()),
                Step::Switch => std::mem::swap(&mut x, aside.last_mut().expect(FORKED)),
                Step::Join => x = layers(&x).add(aside.pop().expect(FORKED), x),
                _ => x = take(step, own, x),
            }
        }
        x
    }
}

impl Step {
    fn take(self, parameters: &[Tensor<1>], x: Tensor<4>, precision: Precision) -> Tensor<4> {
        let kernels = layers(&x);
        let parameter = |place: usize| parameters[place].clone();
        let samples = x.dims()[0];
        match self {
            Self::Convolution(layer) => {
                let mixed = kernels.convolve(x, parameter(0).reshape(layer.weight), layer, precision);
                if layer.has_bias { layers(&mixed).add_bias(mixed, parameter(1)) } else { mixed }
            }
            Self::BatchNorm { slope, .. } => kernels.batch_norm(x, parameter(0), parameter(1), slope),
            Self::Activation(activation) => kernels.activate(x, activation),
            Self::Reshape([channels, height, width]) => x.reshape([samples, channels, height, width]),
            Self::Resampling(layer) => kernels.resample(x, layer),
            Self::Dropout(layer @ super::Dropout { key: Some(key), .. }) => kernels.drop_out(x, layer, key),
            Self::Dropout(_) | Self::Fork | Self::Switch | Self::Join => x,
        }
    }
}

impl Judging {
    /// Takes one flat tensor for each parameter.
    pub(crate) fn batch_by_batch(mut self, critic: &Chain, parameters: &[Tensor<1>], fake: Tensor<4>) -> Tensor<1> {
        let logits = |images| critic.layer_by_layer(parameters, images);
        let size = fake.dims()[0];
        let [of_real, of_fake] = match self.real.take() {
            None => return self.mean_penalty(logits(fake), self.fake_sign),
            Some(real) if self.shares_statistics => {
                let of_both = logits(Tensor::cat(vec![real.autodiff(), fake.autodiff()], 0));
                [0, size].map(|start| of_both.clone().narrow(0, start, size))
            }
            Some(real) => {
                let after_real = critic.with_dropouts(|dropout| dropout.first_sample = size);
                [logits(real), after_real.layer_by_layer(parameters, fake)]
            }
        };
        if self.real_sign == 0.0 {
            return self.mean_penalty(of_fake, self.fake_sign);
        }
        self.mean_penalty(of_real, self.real_sign) + self.mean_penalty(of_fake, self.fake_sign)
    }

    fn mean_penalty(&self, logits: Tensor<4>, sign: f64) -> Tensor<1> {
        Self::mean_of(logits, self.own_classes.as_ref(), self.penalty, sign)
    }

    /// The loss of one batch.
    pub(crate) fn mean_of(
        logits: Tensor<4>,
        own_classes: Option<&Tensor<4>>,
        penalty: Penalty,
        sign: f64,
    ) -> Tensor<1> {
        let own = match own_classes {
            Some(one_hot) => (logits * one_hot.clone()).sum_dim(1),
            None => logits,
        };
        layers(&own).mean_penalty(own.flatten(0, 3), penalty, sign)
    }
}
