//! Delivered weights, ready to sample, score and export.

use std::path::Path;

use burn::tensor::{Device, Tensor};

use super::{Blueprint, DISCRIMINATOR, GENERATOR, SampleBound, grid_png};
use crate::data::{Class, Shape};
use crate::device::transfer::is_gpu;
use crate::device::{guarded, read};
use crate::error::{listed, require};
use crate::eval::{CHUNK, Scorer, Scores};
use crate::files::tensors::{self, Stored};
use crate::game::Point;
use crate::nn::Statistics;
use crate::{Error, Progress, Result, Stream, files, settings};

/// Batches of latents that batch-norm statistics are measured on.
const MEASURED_BATCHES: u64 = 8;
const MOST_IN_A_GRID: usize = 10_000;
pub const MOST_SAMPLES: usize = 1_000_000;
/// The most numbers in a file of samples.
const LARGEST_OUTPUT: usize = 1 << 30;
/// The side of a grid of the usual size.
const GRID_COLUMNS: usize = 10;

/// Which class each sample of a conditional generator has.
#[derive(Clone, Copy)]
enum Asking {
    /// At random, in the shares of the data.
    LikeTheData,
    InTurn,
    Only(usize),
}

/// Feasible weights, with batch-norm statistics measured for them. A sample therefore does not
/// depend on its batch.
#[derive(Clone)]
pub struct Model {
    blueprint: Blueprint,
    weights: Point,
    statistics: Statistics,
    bounds: Vec<SampleBound>,
    asking: Asking,
    device: Device,
}

impl Model {
    pub(crate) fn new(blueprint: &Blueprint, weights: &Point, bounds: Vec<SampleBound>, device: &Device) -> Self {
        let (generator, weights) = (blueprint.generator(), weights.move_to(device));
        let statistics =
            generator.measure(&generator.layout.split(&weights[GENERATOR]), measuring_inputs(blueprint, device));
        let (blueprint, device) = (blueprint.clone(), device.clone());
        Self { blueprint, weights, statistics, bounds, asking: Asking::LikeTheData, device }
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
        let alike = |name: &str| settings::normalise(name) == settings::normalise(class);
        let tests: [&dyn Fn(&Class) -> bool; 3] = [
            &|known| known.name.as_deref() == Some(class),
            &|known| class.trim().parse() == Ok(known.label),
            &|known| known.name.as_deref().is_some_and(alike),
        ];
        let unknown = || Error::Input(format!("there is no class `{class}`; the choices are {}", listed(classes)));
        let place = tests.iter().find_map(|test| classes.iter().position(test)).ok_or_else(unknown)?;
        Ok(Self { asking: Asking::Only(place), ..self.clone() })
    }

    /// The generator's raw output for latents of shape `[count, model.latent, 1, 1]`. A conditional one
    /// takes a further number for each of its [classes](Self::classes): 4 for the wanted one, else 0.
    pub fn generate(&self, latents: Tensor<4>) -> Tensor<4> {
        let generator = self.blueprint.generator();
        generator.infer(&generator.layout.split(&self.weights[GENERATOR]), &self.statistics, latents)
    }

    /// The places of the classes in one chunk of samples.
    fn classes_of_chunk(&self, seed: u64, chunk: usize) -> Vec<usize> {
        match self.asking {
            Asking::LikeTheData => {
                self.blueprint.draw_classes(Stream::new(seed, "sample classes", chunk as u64), CHUNK)
            }
            Asking::InTurn => (0..self.classes().len()).cycle().skip(chunk * CHUNK).take(CHUNK).collect(),
            Asking::Only(place) => vec![place; CHUNK],
        }
    }

    /// The label that each image of [`Model::sample`] was asked to have, if it is conditional.
    pub fn labels(&self, count: usize, seed: u64) -> Option<Vec<u8>> {
        let places = (0..count.div_ceil(CHUNK)).flat_map(|chunk| self.classes_of_chunk(seed, chunk)).take(count);
        (!self.classes().is_empty()).then(|| places.map(|place| self.classes()[place].label).collect())
    }

    /// Sample `i` of a seed is the same whatever the count. A GPU orders its sums by the size of the
    /// batch, so there the last pass is made whole too.
    fn passes(&self, count: usize, seed: u64, clamp: bool) -> impl Iterator<Item = Tensor<4>> {
        let (blueprint, pass) = (&self.blueprint, self.blueprint.samples_a_pass());
        (0..count.div_ceil(CHUNK)).flat_map(move |chunk| {
            let classes = self.classes_of_chunk(seed, chunk);
            let inputs = blueprint.inputs(Stream::new(seed, "samples", chunk as u64), CHUNK, &classes);
            let in_chunk = CHUNK.min(count - chunk * CHUNK);
            (0..in_chunk).step_by(pass).map(move |first| {
                let wanted = pass.min(in_chunk - first);
                let drawn = if is_gpu(&self.device) { pass.min(CHUNK - first) } else { wanted };
                let inputs = inputs[first * blueprint.input_size()..][..drawn * blueprint.input_size()].to_vec();
                let output = self.generate(blueprint.upload_inputs(inputs, &self.device));
                let pixels = blueprint.range.decode(output).narrow(0, 0, wanted);
                if clamp { pixels.clamp(0.0, 1.0) } else { pixels }
            })
        })
    }

    /// `count` images with pixels in [0, 1], in the order of [`Images::pixels`](crate::data::Images::pixels).
    /// A conditional generator draws its classes at random, in the shares of its data.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<f32> {
        self.passes(count, seed, true).flat_map(|images| read::<f32, 4>(&images.permute([0, 2, 3, 1]))).collect()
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
        let sample = |model: &Self, most: usize| {
            settings::within("--count", count, 1..=most.min(LARGEST_OUTPUT / self.shape().size()))?;
            guarded(&self.device, || Ok(model.sample(count, seed)))
        };
        let bytes = match files::ending_of(path).as_str() {
            "png" => {
                let asking = self.class_rows().map_or(self.asking, |_| Asking::InTurn);
                grid_png(&sample(&Self { asking, ..self.clone() }, MOST_IN_A_GRID)?, self.shape(), self.class_rows())
            }
            "npy" => {
                let [channels, height, width] = self.shape().dims();
                let axes = &[count, height, width, channels][..if channels == 1 { 3 } else { 4 }];
                files::npy::encode(&sample(self, MOST_SAMPLES)?, axes).map_err(Error::writing(path))?
            }
            _ => return Err(Error::file(path, "the name must end in .png or .npy")),
        };
        files::write_atomically(path, &bytes)
    }

    /// Scores fresh samples, and measures the bounds on them.
    pub(crate) fn score(
        &self,
        scorer: &Scorer,
        count: usize,
        clamp: bool,
        pairwise: bool,
        progress: &dyn Progress,
    ) -> Result<Scores> {
        scorer.check_fits(self.shape())?;
        let known = |bound: &&SampleBound| bound.class().is_none_or(|class| class < scorer.network().classes());
        let mut measured: Vec<(&SampleBound, Vec<f64>)> =
            self.bounds.iter().filter(known).map(|bound| (bound, Vec::new())).collect();
        let passes = self.passes(count, 0, clamp).inspect(|pixels| {
            for (bound, values) in &mut measured {
                values.extend(read::<f64, 2>(
                    &bound.per_sample(pixels.clone().clamp(0.0, 1.0), Some(scorer.network())).0,
                ));
            }
        });
        let mut scores = scorer.score(count, passes, self.labels(count, 0).as_deref(), pairwise, progress)?;
        scores.bounds = measured.iter().map(|(bound, values)| (bound.name.clone(), bound.report(values))).collect();
        Ok(scores)
    }

    /// Writes both networks as safetensors, under PyTorch's names and in its layouts.
    ///
    /// The discriminator's batch-norm statistics are measured on generated images.
    pub fn export(&self, path: &Path) -> Result<()> {
        let named = guarded(&self.device, || Ok(self.named_tensors()))?;
        files::write_atomically(path, &tensors::encode(&named, None))
    }

    fn named_tensors(&self) -> tensors::Named<f32> {
        let networks = &self.blueprint.networks;
        let generated = measuring_inputs(&self.blueprint, &self.device).map(|inputs| self.generate(inputs));
        let of_discriminator = networks[DISCRIMINATOR]
            .measure(&networks[DISCRIMINATOR].layout.split(&self.weights[DISCRIMINATOR]), generated);
        let mut named = tensors::Named::new();
        for ((network, weights), statistics) in
            networks.iter().zip(self.weights.iter()).zip([&of_discriminator, &self.statistics])
        {
            named.extend(tensors::scatter(&read(weights), &network.layout));
            for ((layer, _), moments) in network.norms().zip(statistics) {
                for (name, moment) in ["running_mean", "running_var"].iter().zip(moments) {
                    named.insert(
                        format!("{layer}.{name}"),
                        Stored { shape: moment.dims().into(), values: read(moment) },
                    );
                }
            }
        }
        named
    }
}

fn measuring_inputs(blueprint: &Blueprint, device: &Device) -> impl Iterator<Item = Tensor<4>> {
    let count = blueprint.samples_a_pass();
    (0..MEASURED_BATCHES).map(move |batch| {
        let classes = blueprint.draw_classes(Stream::new(0, "batch-norm classes", batch), count);
        blueprint
            .upload_inputs(blueprint.inputs(Stream::new(0, "batch-norm statistics", batch), count, &classes), device)
    })
}
