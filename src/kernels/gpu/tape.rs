//! A chain of layers on one flat vector of weights, forwards and backwards.
//!
//! Seeing the whole chain lets each kernel do its neighbours' small jobs: a product applies its bias
//! and its activation, or on the way back the slope of the activation before it.

use burn_cubecl::tensor::CubeTensor;

use super::activation::{self, Finish, keeps_output};
use super::batch_norm::Normalised;
use super::gradient::Gradient;
use super::parts::Parts;
use super::storage::{Slice, dense_image, dims, len};
use super::{bias, blend, convolution, dropout, resampling, rounding};
use crate::kernels::chain::FORKED;
use crate::kernels::{Activation, Chain, Convolution, Direction, Dropout, Geometry, Precision, Resampling, Step};

/// What a step has kept for its gradient.
enum Entry {
    Product(Factors),
    BatchNorm(Normalised),
    /// With its output or its input, as [`keeps_output`] says.
    Activation(Activation, CubeTensor),
    /// With the shape that it was given.
    Reshape([usize; 4]),
    Resampling(Resampling, Geometry),
    /// With its key.
    Dropout(Dropout, u32),
    /// The step of a residual block that the gradient takes here: it forks at a join, and is joined at a fork.
    Branching(Step),
}

struct Factors {
    geometry: Geometry,
    direction: Direction,
    /// Both are rounded to the chain's precision.
    input: CubeTensor,
    weights: Slice,
    /// Where the weights start in the flat vector, and any bias.
    start: usize,
    bias_start: Option<usize>,
}

pub(super) struct Tape {
    entries: Vec<Entry>,
    weights: CubeTensor,
    precision: Precision,
}

impl Tape {
    /// Runs the chain. The input is so many batches side by side, which share no statistics.
    pub(super) fn record(chain: &Chain, weights: CubeTensor, input: CubeTensor, batches: usize) -> (Parts, Self) {
        let mut tape = Self { entries: Vec::new(), weights, precision: chain.precision };
        let mut value = Parts::whole(input);
        let mut start = 0;
        let mut aside = Vec::new();
        let mut rest = &chain.steps[..];
        while let Some(&step) = rest.split_off_first() {
            value = match step {
                Step::Convolution(layer) => tape.convolve(layer, value.total(), start, take_fused(&mut rest)),
                Step::BatchNorm { channels, slope } => {
                    let gamma = Slice::whole(&tape.weights).skipping(start);
                    let scaling = [&gamma, &gamma.skipping(channels)];
                    let (output, kept) = Normalised::new(&value.in_order(), batches, scaling, slope as f32);
                    tape.entries.push(Entry::BatchNorm(kept));
                    Parts::whole(output)
                }
                Step::Activation(activation) => {
                    let (output, kept) = activate(value, activation);
                    tape.entries.push(Entry::Activation(activation, kept));
                    Parts::whole(output)
                }
                Step::Reshape([channels, height, width]) => {
                    let given = dims(&value.first);
                    tape.entries.push(Entry::Reshape(given));
                    value.reshaped([given[0], channels, height, width])
                }
                Step::Resampling(layer) => {
                    let geometry = layer.geometry(dims(&value.first));
                    tape.entries.push(Entry::Resampling(layer, geometry));
                    Parts::whole(resampling::resample(layer, &geometry, layer.direction, &value.image()))
                }
                Step::Dropout(layer @ Dropout { key: Some(key), .. }) => {
                    tape.entries.push(Entry::Dropout(layer, key));
                    Parts::whole(dropout::drop_out(layer, key, &value.image()))
                }
                Step::Dropout(_) => value,
                Step::Fork => tape.branch(value, [step, Step::Join], &mut aside),
                Step::Switch => tape.branch(value, [step, Step::Switch], &mut aside),
                Step::Join => tape.branch(value, [step, Step::Fork], &mut aside),
            };
            start += step.parameters().iter().sum::<usize>();
        }
        assert_eq!(start, len(&tape.weights), "the weights do not fit the layers");
        (value, tape)
    }

    fn convolve(&mut self, layer: Convolution, input: CubeTensor, start: usize, then: Option<Activation>) -> Parts {
        let Convolution { direction, has_bias, .. } = layer;
        let geometry = layer.geometry(dims(&input));
        let count = layer.weight.iter().product();
        let own = Slice::whole(&self.weights).skipping(start);
        let bias = has_bias.then(|| own.skipping(count));
        let weights = rounding::weights(own, count, self.precision);
        let input = rounding::image(input, self.precision);
        let finish = then.map_or(Finish::NONE, Finish::forward);
        let output = convolution::resample(&geometry, direction, &input, &weights, bias.as_ref(), &finish);
        let bias_start = bias.map(|bias| bias.start);
        self.entries.push(Entry::Product(Factors { geometry, direction, input, weights, start, bias_start }));
        self.entries.extend(then.map(|activation| Entry::Activation(activation, output.first.clone())));
        output
    }

    fn branch(&mut self, value: Parts, [forwards, backwards]: [Step; 2], aside: &mut Vec<CubeTensor>) -> Parts {
        self.entries.push(Entry::Branching(backwards));
        branch(forwards, value, aside)
    }

    /// The gradients of the input and of the weights, each if it is wanted.
    pub(super) fn rewind(mut self, of_output: CubeTensor, wanted: [bool; 2]) -> [Option<CubeTensor>; 2] {
        let [input_wanted, weights_wanted] = wanted;
        let mut of_weights = weights_wanted.then(|| Gradient::of(&self.weights));
        if !input_wanted {
            let has_weights = |entry: &Entry| matches!(entry, Entry::Product(_) | Entry::BatchNorm(_));
            self.entries.drain(..self.entries.iter().position(has_weights).unwrap_or(0));
        }
        let mut gradient = Parts::whole(of_output);
        let mut aside = Vec::new();
        while let Some(entry) = self.entries.pop() {
            gradient = match entry {
                Entry::Product(factors) => {
                    let of_output = factors.take_gradient(gradient.total(), self.precision, of_weights.as_mut());
                    if self.entries.is_empty() && !input_wanted {
                        return [None, of_weights.map(Gradient::finish)];
                    }
                    let before = self.entries.pop_if(|entry| matches!(entry, Entry::Activation(..)));
                    let finish = match &before {
                        Some(Entry::Activation(activation, kept)) => Finish::backward(*activation, kept),
                        _ => Finish::NONE,
                    };
                    let Factors { geometry, direction, weights, .. } = factors;
                    convolution::resample(&geometry, direction.reversed(), &of_output, &weights, None, &finish)
                }
                Entry::BatchNorm(kept) => {
                    let flat = of_weights.as_ref().map(|of_weights| [&of_weights.vector; 2]);
                    Parts::whole(kept.gradient(&gradient.in_order(), flat))
                }
                Entry::Activation(activation, kept) => {
                    Parts::whole(activation::finish(&gradient.in_order(), &Finish::backward(activation, &kept)))
                }
                Entry::Reshape(shape) => gradient.reshaped(shape),
                Entry::Resampling(layer, geometry) => {
                    Parts::whole(resampling::resample(layer, &geometry, layer.direction.reversed(), &gradient.image()))
                }
                Entry::Dropout(layer, key) => Parts::whole(dropout::drop_out(layer, key, &gradient.image())),
                Entry::Branching(step) => branch(step, gradient, &mut aside),
            };
        }
        [input_wanted.then(|| gradient.total()), of_weights.map(Gradient::finish)]
    }
}

impl Factors {
    /// Adds this layer's share to any `of_weights`, and returns the output's gradient as a factor.
    fn take_gradient(
        &self,
        of_output: CubeTensor,
        precision: Precision,
        of_weights: Option<&mut Gradient>,
    ) -> CubeTensor {
        let rounded = rounding::image(of_output.clone(), precision);
        if let Some(of_weights) = of_weights {
            let images = self.direction.fine_and_coarse(&self.input, &rounded);
            convolution::weight_gradient(&self.geometry, images, of_weights, self.start);
            if let Some(start) = self.bias_start {
                of_weights.add(Parts::whole(bias::gradient(&dense_image(of_output))), start);
            }
        }
        rounded
    }
}

/// Forks, switches or joins.
fn branch(step: Step, value: Parts, aside: &mut Vec<CubeTensor>) -> Parts {
    let value = value.image();
    Parts::whole(match step {
        Step::Fork => aside.push_mut(value).clone(),
        Step::Switch => std::mem::replace(aside.last_mut().expect(FORKED), value),
        _ => blend::add(&aside.pop().expect(FORKED), &value),
    })
}

/// The output, and what the gradient needs.
pub(super) fn activate(input: Parts, activation: Activation) -> (CubeTensor, CubeTensor) {
    let finish = Finish::forward(activation);
    if keeps_output(activation) {
        let output = activation::finish(&input.in_order(), &finish);
        return (output.clone(), output);
    }
    let input = Parts::whole(input.image());
    (activation::finish(&input, &finish), input.first)
}

/// Takes an activation off the front of the steps, if a product's kernel can do it.
fn take_fused(steps: &mut &[Step]) -> Option<Activation> {
    let [Step::Activation(activation), rest @ ..] = *steps else { return None };
    keeps_output(*activation).then(|| {
        *steps = rest;
        *activation
    })
}
