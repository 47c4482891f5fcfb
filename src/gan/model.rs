//! Delivered weights, ready to sample and score.

use std::path::Path;
use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::asking::Asking;
use super::picture::{grid_png, to_byte};
use super::{Blueprint, GENERATOR, SampleBound, SampleSet};
use crate::backend::{guarded, is_gpu, move_to, read};
use crate::data::{Class, Shape};
use crate::eval::CHUNK;
use crate::game::Point;
use crate::names::normalise;
use crate::nn::Statistics;
use crate::{Error, Progress, Result, Stream, files, invalid, listed, require, settings};

/// Batches of latents that batch-norm statistics are measured on.
const MEASURED_BATCHES: u64 = 8;
const MOST_IN_A_GRID: usize = 10_000;
pub(crate) const MOST_SAMPLES: usize = 1_000_000;
/// The most numbers in a file of samples.
const LARGEST_OUTPUT: usize = 1 << 30;
/// The side of a grid of the usual size.
const GRID_COLUMNS: usize = 10;

/// Feasible weights, with batch-norm statistics measured for them. A sample therefore does not
/// depend on its batch.
#[derive(Clone)]
pub struct Model {
    pub(super) blueprint: Blueprint,
    /// Of both networks, wherever they were given. Only an export needs the discriminator's.
    pub(super) weights: Point,
    /// The generator's. They are cut out once, since a GPU may have to copy them for that.
    parameters: Vec<Tensor<1>>,
    pub(super) statistics: Statistics,
    pub(crate) bounds: Vec<SampleBound>,
    asking: Asking,
    pub(super) device: Device,
}

impl Model {
    pub(crate) fn new(blueprint: &Blueprint, weights: &Point, bounds: Vec<SampleBound>, device: &Device) -> Self {
        let generator = blueprint.generator();
        let parameters = generator.layout.split(&move_to(&weights[GENERATOR], device));
        let statistics = generator.measure(&parameters, measuring_inputs(blueprint, device));
        let blueprint = blueprint.clone();
        let weights = weights.clone();
        let device = device.clone();
        Self { blueprint, weights, parameters, statistics, bounds, asking: Asking::LikeTheData, device }
    }

    /// The shape of its images.
    pub fn shape(&self) -> Shape {
        self.blueprint.shape
    }

    /// The classes that it can be asked for. There are none unless it is conditional.
    pub fn classes(&self) -> &[Class] {
        &self.blueprint.classes
    }

    /// The same model, drawing only the class of this label or name.
    pub fn of_class(&self, class: &str) -> Result<Self> {
        let classes = self.classes();
        require!(!classes.is_empty(), "this run has no classes to ask for; train one with `model.conditional = true`");
        let alike = |name: &str| normalise(name) == normalise(class);
        let tests: [&dyn Fn(&Class) -> bool; 3] = [
            &|known| known.name.as_deref() == Some(class),
            &|known| class.trim().parse() == Ok(known.label),
            &|known| known.name.as_deref().is_some_and(alike),
        ];
        let unknown = || invalid!("there is no class `{class}`; the choices are {}", listed(classes));
        let place = tests.iter().find_map(|test| classes.iter().position(test)).ok_or_else(unknown)?;
        Ok(Self { asking: Asking::Only(place), ..self.clone() })
    }

    /// The generator's output for latents of shape `[count, model.latent, 1, 1]`. A conditional one
    /// takes a further number for each of its [classes](Self::classes): 4 for the wanted one, else 0.
    ///
    /// It ends in any projection onto constraints on each sample, in f32 and without the check of
    /// [`Model::try_sample`].
    pub fn generate(&self, latents: Tensor<4>) -> Tensor<4> {
        self.blueprint.constrain(self.unconstrained(latents))
    }

    fn unconstrained(&self, latents: Tensor<4>) -> Tensor<4> {
        self.blueprint.generator().infer(&self.parameters, &self.statistics, latents)
    }

    /// The same generator, with its samples projected onto `set` and nothing else.
    pub(crate) fn projected_onto(mut self, set: Arc<SampleSet>) -> Self {
        self.blueprint.sample_set = Some(set);
        self
    }

    pub(crate) fn sample_set(&self) -> Option<&Arc<SampleSet>> {
        self.blueprint.sample_set.as_ref()
    }

    /// The label that each image of [`Model::sample`] was asked to have, if it is conditional.
    pub fn labels(&self, count: usize, seed: u64) -> Option<Vec<u8>> {
        let places = self.asking.places(&self.blueprint, &self.bounds, seed).take(count);
        (!self.classes().is_empty()).then(|| places.map(|place| self.classes()[place].label).collect())
    }

    /// The generator's images on the scale of [0, 1], before any clamp or projection.
    ///
    /// Sample `i` of a seed is the same whatever the count. A GPU orders its sums by the size of the
    /// batch, so there the last pass is made whole too.
    pub(super) fn passes(&self, count: usize, seed: u64) -> impl Iterator<Item = Tensor<4>> {
        let blueprint = &self.blueprint;
        let pass = self.blueprint.samples_a_pass();
        let mut places = self.asking.places(blueprint, &self.bounds, seed);
        (0..count.div_ceil(CHUNK)).flat_map(move |chunk| {
            let classes: Vec<usize> = places.by_ref().take(CHUNK).collect();
            let inputs = blueprint.inputs(Stream::new(seed, "samples", chunk as u64), CHUNK, &classes);
            let in_chunk = CHUNK.min(count - chunk * CHUNK);
            (0..in_chunk).step_by(pass).map(move |first| {
                let wanted = pass.min(in_chunk - first);
                let drawn = if is_gpu(&self.device) { pass.min(CHUNK - first) } else { wanted };
                let inputs = inputs[first * blueprint.input_size()..][..drawn * blueprint.input_size()].to_vec();
                let output = self.unconstrained(blueprint.upload_inputs(inputs, &self.device));
                blueprint.range.decode(output).narrow(0, 0, wanted)
            })
        })
    }

    /// The pixels of one pass, as they are handed out.
    pub(super) fn deliver(&self, pass: Tensor<4>) -> Result<Vec<f32>> {
        let pass = pass.permute([0, 2, 3, 1]);
        let Some(set) = self.sample_set() else { return Ok(read(&pass.clamp(0.0, 1.0))) };
        let mut pixels = read(&pass);
        set.deliver(&mut pixels).map(|()| pixels)
    }

    /// `count` images with pixels in [0, 1], in the order of [`Images::pixels`](crate::data::Images::pixels).
    /// A conditional generator draws its classes at random, in the shares of its data.
    ///
    /// Each image is checked in f64 against any constraints on each sample, and one that fails is an error.
    pub fn try_sample(&self, count: usize, seed: u64) -> Result<Vec<f32>> {
        let mut pixels = Vec::new();
        let add = |pass| self.deliver(pass).map(|delivered| pixels.extend(delivered));
        guarded(&self.device, || self.passes(count, seed).try_for_each(add))?;
        Ok(pixels)
    }

    /// As [`Model::try_sample`].
    ///
    /// # Panics
    /// Where that gives an error. A failed device is still an error within [`guarded`].
    pub fn sample(&self, count: usize, seed: u64) -> Vec<f32> {
        let delivered = |pass| self.deliver(pass).unwrap_or_else(|error| panic!("{error}"));
        self.passes(count, seed).flat_map(delivered).collect()
    }

    /// The rows of a grid that has one for each class.
    fn class_rows(&self) -> Option<usize> {
        Some(self.classes().len()).filter(|classes| *classes > 0 && !matches!(self.asking, Asking::Only(_)))
    }

    /// How many samples fill ten columns of a grid.
    pub fn grid_size(&self) -> usize {
        GRID_COLUMNS * self.class_rows().unwrap_or(GRID_COLUMNS)
    }

    /// Writes samples as a `.png` grid with a row for each class, or as an `.npy` of shape
    /// `[count, height, width]`, with a last axis of 3 in colour.
    pub fn write_samples(&self, count: usize, seed: u64, path: &Path) -> Result<()> {
        self.write_samples_watched(count, seed, path, &())
    }

    /// As [`Model::write_samples`]. `progress` hears which constraints the rounding of a PNG breaks.
    pub fn write_samples_watched(&self, count: usize, seed: u64, path: &Path, progress: &dyn Progress) -> Result<()> {
        match files::ending_of(path).as_str() {
            "png" => {
                let pixels = self.grid_pixels(count, seed)?;
                self.tell_of_rounding(&pixels, progress);
                files::write_atomically(path, &self.grid_png(&pixels))
            }
            "npy" => {
                let [channels, height, width] = self.shape().dims();
                let axes = &[count, height, width, channels][..if channels == 1 { 3 } else { 4 }];
                files::npy::write(path, &self.sample_at_most(MOST_SAMPLES, count, seed)?, axes)
            }
            _ => Err(Error::file(path, "the name must end in .png or .npy")),
        }
    }

    pub(crate) fn grid_pixels(&self, count: usize, seed: u64) -> Result<Vec<f32>> {
        let asking = self.class_rows().map_or(self.asking, |_| Asking::InTurn);
        Self { asking, ..self.clone() }.sample_at_most(MOST_IN_A_GRID, count, seed)
    }

    pub(crate) fn grid_png(&self, pixels: &[f32]) -> Vec<u8> {
        grid_png(pixels, self.shape(), self.class_rows())
    }

    fn sample_at_most(&self, most: usize, count: usize, seed: u64) -> Result<Vec<f32>> {
        settings::within("<count>", count, 1..=most.min(LARGEST_OUTPUT / self.shape().size()))?;
        self.try_sample(count, seed)
    }

    fn tell_of_rounding(&self, pixels: &[f32], progress: &dyn Progress) {
        let Some(set) = self.sample_set() else { return };
        let rounded: Vec<f64> = pixels.iter().map(|&pixel| f64::from(to_byte(pixel)) / 255.0).collect();
        let count = pixels.len() / self.shape().size();
        for (name, breaches) in set.breaches(&rounded).into_iter().filter(|(_, breaches)| breaches.images > 0) {
            progress.notice(&format!(
                "warning: a PNG has 256 levels, and rounding to them takes {} of {count} images outside `{name}`, by a \
                 distance of up to {:.1e}; write an .npy to keep the constraint",
                breaches.images, breaches.farthest
            ));
        }
    }
}

pub(super) fn measuring_inputs(blueprint: &Blueprint, device: &Device) -> impl Iterator<Item = Tensor<4>> {
    let count = blueprint.samples_a_pass();
    (0..MEASURED_BATCHES).map(move |batch| {
        let classes = blueprint.draw_classes(Stream::new(0, "batch-norm classes", batch), count);
        blueprint
            .upload_inputs(blueprint.inputs(Stream::new(0, "batch-norm statistics", batch), count, &classes), device)
    })
}
