//! Runs from arrays, and arrays from runs.

use std::path::{Path, PathBuf};

use burn::tensor::Device;
use serde::Serialize;

use crate::data::{Images, Labelling, ReadOptions, Split};
use crate::gan::{CLASS_SCALE, MOST_SAMPLES, Model, PixelRange};
use crate::nn::LayerSummary;
use crate::progress::Notices;
use crate::train::{self, Config, Metrics, RunFolder, StoredRun, Summary};
use crate::{Progress, Result, invalid, require_key};

/// Reads a file that stands for a caller's arrays, as any source is read. Labels that were given must be of use.
pub fn read_arrays(source: &str, is_labelled: bool, options: &ReadOptions, progress: &dyn Progress) -> Result<Images> {
    let notices = Notices::default();
    let images = Images::read_split(source, Split::Train, options, &notices)?;
    let images = images.ok_or_else(|| invalid!("{source} holds no images"))?;
    let are_lost = is_labelled && images.labels().is_none() && options.labels != Labelling::None;
    let wanted = "a whole number from 0 to 255, one of at most 256 names, or a one-hot row";
    require_key!("<labels>", !are_lost, "cannot be used; give each of the {} images {wanted}", images.count());
    notices.0.into_inner().iter().for_each(|notice| progress.notice(notice));
    Ok(images)
}

/// Trains on such a file in `data.source`. The run keeps a copy, so the file may go.
pub fn train_on_arrays(
    config: &Config,
    is_labelled: bool,
    out: &Path,
    device: &Device,
    progress: &dyn Progress,
) -> Result<Summary> {
    let images = read_arrays(&config.data.source, is_labelled, &config.data.options(), progress)?;
    let mut config = config.clone();
    config.data.transpose = false;
    config.data.labels = Labelling::Auto;
    train::train_on(&config, &images, out, device, progress)
}

/// Where the command puts a run if no folder is given.
pub fn default_folder(config: &Config) -> PathBuf {
    config.default_folder()
}

/// The run's config.
pub fn config_of(run: &StoredRun) -> &Config {
    &run.config
}

/// The whole lines of a run's metrics.
pub fn metrics_of(run: &Path) -> Result<Vec<Metrics>> {
    train::read_metrics(&RunFolder::existing(run)?)
}

/// The numbers of an `.npy` of samples.
pub fn sample(model: &Model, count: usize, seed: u64, progress: &dyn Progress) -> Result<Vec<f32>> {
    model.sample_at_most(MOST_SAMPLES, count, seed, progress)
}

/// What the generator is given for those.
pub fn latents(model: &Model, count: usize, seed: u64) -> Result<Vec<f32>> {
    model.latents(count, seed)
}

/// The labels that they ask for, if the model is conditional.
pub fn labels(model: &Model, count: usize, seed: u64) -> Result<Option<Vec<u8>>> {
    model.check_latent_count(count).map(|()| model.labels(count, seed))
}

/// The grid that training draws.
pub fn grid_png(model: &Model) -> Result<Vec<u8>> {
    Ok(model.grid_png(&model.grid_pixels(model.grid_size(), 0)?))
}

/// All that another framework needs in order to compute a model's samples.
#[derive(Serialize)]
pub struct Generator {
    layers: Vec<LayerSummary>,
    range: PixelRange,
    class_scale: f32,
    /// Those on each sample.
    constraints: Vec<serde_json::Value>,
    /// The name, shape and values of each weight and statistic.
    #[serde(skip)]
    pub tensors: Vec<(String, Vec<usize>, Vec<f32>)>,
}

impl Generator {
    /// That of a model.
    pub fn of(model: &Model) -> Result<Self> {
        let tensors = model.generator_tensors()?.into_iter();
        Ok(Self {
            layers: model.blueprint.generator().summary(),
            range: model.blueprint.range,
            class_scale: CLASS_SCALE,
            constraints: model.sample_set().map(|set| set.restated()).unwrap_or_default(),
            tensors: tensors.map(|(name, stored)| (name, stored.shape, stored.values)).collect(),
        })
    }
}
