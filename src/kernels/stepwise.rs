//! Running a chain one step at a time, on any device.

use burn::tensor::Tensor;

use super::chain::{Chain, Judging, Step};
use super::layers;
use super::precision::Precision;

impl Chain {
    /// Takes one flat tensor for each parameter.
    pub(crate) fn layer_by_layer(&self, parameters: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        self.normalising_by(parameters, x, self.precision, |x, gamma, beta, slope| {
            layers(&x).batch_norm(x, gamma, beta, slope)
        })
    }

    /// As [`Chain::layer_by_layer`]. `normalise` takes the input, γ, β and the slope of a leaky ReLU to follow.
    pub(crate) fn normalising_by(
        &self,
        parameters: &[Tensor<1>],
        mut x: Tensor<4>,
        precision: Precision,
        mut normalise: impl FnMut(Tensor<4>, Tensor<1>, Tensor<1>, f64) -> Tensor<4>,
    ) -> Tensor<4> {
        let mut parameters = parameters.iter().cloned();
        let mut next = || parameters.next().expect("the parameters of this network's layout");
        for &step in &self.steps {
            let kernels = layers(&x);
            let shape = x.dims();
            x = match step {
                Step::Convolution(layer) => {
                    let weight = next().reshape(layer.weight);
                    let mixed = kernels.convolve(x, weight, layer, precision);
                    if layer.has_bias { layers(&mixed).add_bias(mixed, next()) } else { mixed }
                }
                Step::BatchNorm { slope, .. } => normalise(x, next(), next(), slope),
                Step::Activation(activation) => kernels.activate(x, activation),
                Step::Reshape(_) => x.reshape(step.output(shape)),
            };
        }
        x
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
            Some(real) => [real, fake].map(logits),
        };
        if self.real_sign == 0.0 {
            return self.mean_penalty(of_fake, self.fake_sign);
        }
        self.mean_penalty(of_real, self.real_sign) + self.mean_penalty(of_fake, self.fake_sign)
    }

    fn mean_penalty(&self, logits: Tensor<4>, sign: f64) -> Tensor<1> {
        let own = match &self.own_classes {
            Some(one_hot) => (logits * one_hot.clone()).sum_dim(1),
            None => logits,
        };
        layers(&own).mean_penalty(own.flatten(0, 3), self.penalty, sign)
    }
}
