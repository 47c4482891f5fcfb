//! Delivered weights, ready to sample and score.

use std::path::PathBuf;
use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::asking::Asking;
use super::{Blueprint, GENERATOR, SampleBound, SampleSet, walk};
use crate::backend::{guarded, is_gpu, move_to, read};
use crate::data::{Class, Shape};
use crate::eval::CHUNK;
use crate::game::Point;
use crate::names::normalise;
use crate::nn::Statistics;
use crate::progress::until_interrupted;
use crate::{Progress, Result, Stream, failed, invalid, listed, require, settings};

/// Batches of latents that batch-norm statistics are measured on.
const MEASURED_BATCHES: u64 = 8;
pub(crate) const MOST_SAMPLES: usize = 1_000_000;
/// The most numbers in an array of samples.
pub(super) const LARGEST_OUTPUT: usize = 1 << 30;

/// Feasible weights, with batch-norm statistics measured for them. A sample therefore does not
/// depend on its batch.
#[derive(Clone)]
pub struct Model {
    pub(crate) blueprint: Blueprint,
    /// Of both networks, wherever they were given. Only an export needs the discriminator's.
    pub(super) weights: Point,
    /// The generator's. They are cut out once, since a GPU may have to copy them for that.
    parameters: Vec<Tensor<1>>,
    pub(super) statistics: Statistics,
    pub(crate) bounds: Vec<SampleBound>,
    asking: Asking,
    /// The numbers of the two samples that the others lie between.
    walk: Option<[usize; 2]>,
    pub(super) device: Device,
    /// What its run reads, and no output may replace.
    pub(crate) input_paths: Vec<PathBuf>,
}

impl Model {
    pub(crate) fn new(blueprint: &Blueprint, weights: &Point, bounds: Vec<SampleBound>, device: &Device) -> Self {
        let generator = blueprint.generator();
        let parameters = generator.layout.split(&move_to(&weights[GENERATOR], device));
        let statistics = generator.measure(&parameters, measuring_inputs(blueprint, device));
        let blueprint = blueprint.clone();
        let weights = weights.clone();
        let device = device.clone();
        Self {
            blueprint,
            weights,
            parameters,
            statistics,
            bounds,
            asking: Asking::LikeTheData,
            walk: None,
            device,
            input_paths: Vec::new(),
        }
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

    /// The same model, whose samples now lead in even steps from one of [`Model::sample`] to another, by their numbers.
    pub fn walking(&self, from: usize, to: usize) -> Result<Self> {
        settings::within("<walk>", from.max(to), 0..=MOST_SAMPLES - 1)?;
        Ok(Self { walk: Some([from, to]), ..self.clone() })
    }

    pub(super) fn is_walking(&self) -> bool {
        self.walk.is_some()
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

    /// The label that each image of [`Model::sample`] was asked to have, if it is conditional and no walk.
    pub fn labels(&self, count: usize, seed: u64) -> Option<Vec<u8>> {
        let places = self.asking.places(&self.blueprint, &self.bounds, seed).take(count);
        (!self.classes().is_empty() && self.walk.is_none())
            .then(|| places.map(|place| self.classes()[place].label).collect())
    }

    /// The generator's images on the scale of [0, 1], before any clamp or projection.
    ///
    /// Sample `i` of a seed is the same whatever the count. A GPU orders its sums by the size of the
    /// batch, so there the last pass is made whole too.
    pub(super) fn passes(&self, count: usize, seed: u64) -> impl Iterator<Item = Tensor<4>> {
        let blueprint = &self.blueprint;
        let pass = self.blueprint.samples_a_pass();
        (0..count.div_ceil(CHUNK)).zip(self.inputs(count, seed)).flat_map(move |(chunk, inputs)| {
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

    /// The generator's inputs for whole chunks of samples, without end.
    fn inputs(&self, count: usize, seed: u64) -> Box<dyn Iterator<Item = Vec<f32>> + '_> {
        let blueprint = &self.blueprint;
        let drawn = move || {
            let mut places = self.asking.places(blueprint, &self.bounds, seed);
            let mut classes = move || Vec::from_iter(places.by_ref().take(CHUNK));
            (0..).map(move |chunk| blueprint.inputs(Stream::new(seed, "samples", chunk), CHUNK, &classes()))
        };
        let Some(ends) = self.walk else { return Box::new(drawn()) };
        let size = blueprint.input_size();
        let ends = ends.map(|end| drawn().nth(end / CHUNK).expect("no end")[end % CHUNK * size..][..size].to_vec());
        let last = count.max(2) - 1;
        Box::new((0..).step_by(CHUNK).map(move |first: usize| {
            let input = |step: usize| walk::between(&ends, blueprint.latent, step.min(last) as f64 / last as f64);
            (first..first + CHUNK).flat_map(input).collect()
        }))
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
        self.sample_watched(count, seed, &())
    }

    pub(super) fn delivered_passes(
        &self,
        count: usize,
        seed: u64,
        progress: &dyn Progress,
    ) -> impl Iterator<Item = Result<Vec<f32>>> {
        until_interrupted(self.passes(count, seed).map(|pass| self.deliver(pass)), progress)
    }

    pub(super) fn sample_watched(&self, count: usize, seed: u64, progress: &dyn Progress) -> Result<Vec<f32>> {
        let mut pixels = Vec::new();
        let numbers = count.saturating_mul(self.shape().size());
        let too_many = |_| failed!("{count} samples do not fit in memory; draw fewer at a time");
        pixels.try_reserve_exact(numbers).map_err(too_many)?;
        let mut passes = self.delivered_passes(count, seed, progress);
        guarded(&self.device, || passes.try_for_each(|pass| pass.map(|delivered| pixels.extend(delivered))))?;
        Ok(pixels)
    }

    /// What the generator is given for [`Model::sample`], one sample after the other.
    pub(crate) fn latents(&self, count: usize, seed: u64) -> Result<Vec<f32>> {
        self.check_latent_count(count)?;
        Ok(self.inputs(count, seed).flatten().take(count * self.blueprint.input_size()).collect())
    }

    pub(crate) fn check_latent_count(&self, count: usize) -> Result<()> {
        settings::within("<count>", count, 1..=MOST_SAMPLES.min(LARGEST_OUTPUT / self.blueprint.input_size()))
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
    pub(super) fn class_rows(&self) -> Option<usize> {
        Some(self.classes().len()).filter(|classes| *classes > 0 && !matches!(self.asking, Asking::Only(_)))
    }

    /// The same model, which asks for each row's class in turn.
    pub(super) fn for_grid(&self) -> Self {
        Self { asking: self.class_rows().map_or(self.asking, |_| Asking::InTurn), ..self.clone() }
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
