//! Delivered weights, ready to sample, score and export.

use std::path::Path;

use burn::tensor::{Device, Tensor};

use super::{DISCRIMINATOR, GENERATOR, PixelRange, SampleBound, grid_png, latents, networks};
use crate::data::SIDE;
use crate::device::transfer::is_gpu;
use crate::device::{guarded, read};
use crate::eval::{CHUNK, Scorer, Scores};
use crate::files::tensors::{self, Stored};
use crate::game::Point;
use crate::nn::dcgan::{Network, Statistics};
use crate::{Error, Progress, Result, Stream, files, settings};

/// Batches of [`CHUNK`] latents that batch-norm statistics are measured on.
const MEASURED_BATCHES: u64 = 8;
const MOST_IN_A_GRID: usize = 10_000;
pub const MOST_SAMPLES: usize = 1_000_000;

/// Feasible weights, with batch-norm statistics measured for them. A sample therefore does not
/// depend on its batch.
pub struct Model {
    networks: [Network; 2],
    weights: Point,
    statistics: Statistics,
    range: PixelRange,
    bounds: Vec<SampleBound>,
    device: Device,
}

impl Model {
    pub(crate) fn new(
        width: usize,
        weights: &Point,
        range: PixelRange,
        bounds: Vec<SampleBound>,
        device: &Device,
    ) -> Self {
        let (networks, weights) = (networks(width), weights.move_to(device));
        let generator = &networks[GENERATOR];
        let statistics = generator.measure(&generator.layout.split(&weights[GENERATOR]), measuring_latents(device));
        Self { networks, weights, statistics, range, bounds, device: device.clone() }
    }

    /// The generator's raw output for latents of shape `[count, 128, 1, 1]`.
    pub fn generate(&self, latents: Tensor<4>) -> Tensor<4> {
        let generator = &self.networks[GENERATOR];
        generator.infer(&generator.layout.split(&self.weights[GENERATOR]), &self.statistics, latents)
    }

    /// Sample `i` of a seed is the same whatever the count. A GPU orders its sums by the size of the
    /// batch, so there the last chunk is made whole too.
    fn chunks(&self, count: usize, seed: u64, clamp: bool) -> impl Iterator<Item = Tensor<2>> {
        (0..count.div_ceil(CHUNK)).map(move |chunk| {
            let wanted = CHUNK.min(count - chunk * CHUNK);
            let drawn = if is_gpu(&self.device) { CHUNK } else { wanted };
            let z = latents(Stream::new(seed, "samples", chunk as u64), drawn, &self.device);
            let pixels = self.range.decode(self.generate(z)).narrow(0, 0, wanted);
            if clamp { pixels.clamp(0.0, 1.0) } else { pixels }
        })
    }

    /// `count` images of 28×28 pixels in [0, 1], one after the other.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<f32> {
        self.chunks(count, seed, true).flat_map(|chunk| read::<f32, 2>(&chunk)).collect()
    }

    /// Writes samples as a `.png` grid or as an `.npy` of shape `[count, 28, 28]`.
    pub fn write_samples(&self, count: usize, seed: u64, path: &Path) -> Result<()> {
        let sample = || guarded(&self.device, || Ok(self.sample(count, seed)));
        let bytes = match files::ending_of(path).as_str() {
            "png" => {
                settings::within("--count", count, 1..=MOST_IN_A_GRID)?;
                grid_png(&sample()?)
            }
            "npy" => {
                settings::within("--count", count, 1..=MOST_SAMPLES)?;
                files::npy::encode(&sample()?, &[count, SIDE, SIDE]).map_err(Error::writing(path))?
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
        let known = |bound: &&SampleBound| bound.class().is_none_or(|class| class < scorer.network().classes());
        let mut measured: Vec<(&SampleBound, Vec<f64>)> =
            self.bounds.iter().filter(known).map(|bound| (bound, Vec::new())).collect();
        let chunks = self.chunks(count, 0, clamp).inspect(|pixels| {
            for (bound, values) in &mut measured {
                values.extend(read::<f64, 2>(
                    &bound.per_sample(pixels.clone().clamp(0.0, 1.0), Some(scorer.network())).0,
                ));
            }
        });
        let mut scores = scorer.score(count, chunks, pairwise, progress)?;
        scores.bounds = measured.iter().map(|(bound, values)| (bound.name.clone(), bound.report(values))).collect();
        Ok(scores)
    }

    /// Writes both networks as safetensors, under PyTorch's names and in its layouts.
    ///
    /// The discriminator's batch-norm statistics are measured on generated images.
    pub fn export(&self, path: &Path) -> Result<()> {
        let named = guarded(&self.device, || Ok(self.named_tensors()))?;
        files::write_atomically(path, &tensors::encode(&named))
    }

    fn named_tensors(&self) -> tensors::Named<f32> {
        let discriminator = &self.networks[DISCRIMINATOR];
        let generated = measuring_latents(&self.device).into_iter().map(|z| self.generate(z)).collect();
        let of_discriminator =
            discriminator.measure(&discriminator.layout.split(&self.weights[DISCRIMINATOR]), generated);
        let mut named = tensors::Named::new();
        for ((network, weights), statistics) in
            self.networks.iter().zip(self.weights.iter()).zip([&of_discriminator, &self.statistics])
        {
            named.extend(tensors::scatter(&read(weights), &network.layout));
            for (layer, moments) in network.norm_names.iter().zip(statistics) {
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

fn measuring_latents(device: &Device) -> Vec<Tensor<4>> {
    (0..MEASURED_BATCHES).map(|batch| latents(Stream::new(0, "batch-norm statistics", batch), CHUNK, device)).collect()
}
