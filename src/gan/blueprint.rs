//! A GAN without its weights: the networks, and what goes into and comes out of them.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::{DISCRIMINATOR, GENERATOR, PixelRange, SampleSet};
use crate::Stream;
use crate::backend::upload;
use crate::data::{Class, Shape};
use crate::eval::CHUNK;
use crate::nn::Network;

/// What a class's one-hot vector is scaled by, so that the generator notices it among the noise.
pub(crate) const CLASS_SCALE: f32 = 4.0;
/// The most numbers that one layer makes at a time, outside training: 128 MiB, which any GPU can bind.
const LARGEST_PASS: usize = 1 << 25;

#[derive(Clone)]
pub(crate) struct Blueprint {
    /// In the order of the players.
    pub networks: [Network; 2],
    pub shape: Shape,
    /// None unless it is conditional. A class is known to the networks by its place in this list.
    pub classes: Vec<Class>,
    /// How much of the data each class was, as it was trained on. Only the ratios count.
    pub class_weights: Vec<f64>,
    pub latent: usize,
    pub range: PixelRange,
    /// What the generator's last step projects onto.
    pub sample_set: Option<Arc<SampleSet>>,
}

impl Blueprint {
    /// The numbers that the generator takes: the noise, then any class.
    pub(crate) fn input_size(&self) -> usize {
        self.latent + self.classes.len()
    }

    /// The generator's inputs, one after the other. `classes` is empty, or has a place for each.
    pub(crate) fn inputs(&self, mut stream: Stream, count: usize, classes: &[usize]) -> Vec<f32> {
        let noise = stream.normals(count * self.latent);
        if self.classes.is_empty() {
            return noise;
        }
        let mut inputs = Vec::with_capacity(count * self.input_size());
        for (noise, class) in noise.chunks(self.latent).zip(classes) {
            inputs.extend_from_slice(noise);
            inputs.extend(self.one_hot(*class).map(|entry| CLASS_SCALE * entry));
        }
        inputs
    }

    pub(crate) fn upload_inputs(&self, inputs: Vec<f32>, device: &Device) -> Tensor<4> {
        let shape = [inputs.len() / self.input_size(), self.input_size(), 1, 1];
        upload(inputs, shape, device)
    }

    pub(crate) fn one_hot(&self, class: usize) -> impl Iterator<Item = f32> + use<> {
        (0..self.classes.len()).map(move |place| f32::from(place == class))
    }

    /// Random classes in the shares of the data, or none if it is not conditional.
    pub(crate) fn draw_classes(&self, mut stream: Stream, count: usize) -> Vec<usize> {
        let add = |total: &mut f64, weight: &f64| {
            *total += weight;
            Some(*total)
        };
        let ends: Vec<f64> = self.class_weights.iter().scan(0.0, add).collect();
        let Some((total, inner)) = ends.split_last() else { return Vec::new() };
        let draws = (0..count).map(|_| stream.uniform(0.0, *total));
        draws.map(|draw| inner.partition_point(|end| *end <= draw)).collect()
    }

    /// The discriminator without any sigmoid at its end, which the loss has built in.
    pub(crate) fn critic(&self) -> Network {
        let discriminator = &self.networks[DISCRIMINATOR];
        discriminator.final_sigmoid().map_or_else(|| discriminator.clone(), |sigmoid| discriminator.first(sigmoid))
    }

    pub(crate) fn generator(&self) -> &Network {
        &self.networks[GENERATOR]
    }

    /// The generator's last step, if its samples are constrained.
    pub(crate) fn constrain(&self, output: Tensor<4>) -> Tensor<4> {
        match &self.sample_set {
            Some(set) => set.project(output, self.range.to_pixels()),
            None => output,
        }
    }

    /// How many samples go through the networks at a time, outside training.
    pub(crate) fn samples_a_pass(&self) -> usize {
        let largest = self.networks.iter().flat_map(Network::activations).max().unwrap_or(1);
        // Batch-norm statistics depend on this, and stored runs of digits must keep theirs at any width.
        let is_of_papers_size = self.shape == Shape::DIGITS && largest <= 2 * LARGEST_PASS / CHUNK;
        if is_of_papers_size { CHUNK } else { (LARGEST_PASS / largest).min(CHUNK) }
    }
}
