//! Training runs: a config in, a folder out that can be resumed anywhere.

mod bench;
mod best;
mod check;
mod chosen_keys;
mod config;
mod defaults;
mod first_loop;
mod folder;
mod inheritance;
mod initial;
mod inputs;
mod job;
mod metrics;
mod networks;
mod pace;
mod real;
mod record;
mod recorder;
mod restarts;
mod reweighting;
mod sample_rules;
mod scribe;
pub mod sections;
mod session;
mod setup;
mod stored;
mod tensorboard;

use std::path::Path;

use burn::tensor::Device;
use serde::Serialize;

use crate::backend::guarded;
use crate::data::{Class, Images, Shape, Sizing};
use crate::eval::{Classifier, is_name};
use crate::game::{Game, Layout};
use crate::nn::Network;
use crate::progress::Notices;
use crate::{Progress, Result, require_key};
pub use bench::{Benchmark, bench};
pub(crate) use check::check_device_once;
pub use check::{DeviceCheck, check_device};
pub(crate) use chosen_keys::ChosenKeys;
pub use config::Config;
pub(crate) use defaults::keep_former;
pub(crate) use first_loop::projecting_in_time;
pub(crate) use folder::{Lock, RunFolder};
pub(crate) use initial::pinned;
pub(crate) use inputs::checksums_of_copies;
pub(crate) use job::Job;
pub(crate) use metrics::read_metrics;
pub use metrics::{Metrics, Scored};
pub(crate) use networks::{needs_own_images, stand_in};
pub(crate) use pace::{Overheads, Pace, overheads, pace};
use real::RealData;
pub(crate) use record::Fingerprint;
use sample_rules::SampleRules;
pub(crate) use sample_rules::sample_set;
use session::{Prepared, Start};
pub use session::{ResumeOptions, Summary};
pub use stored::{EvalOptions, StoredRun, Which};

/// What a run would do.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The fully resolved config.
    pub config: Config,
    /// The generator's parameters, in the order that constraint files follow.
    pub generator: Layout,
    /// The same for the discriminator.
    pub discriminator: Layout,
    /// The shape of the images.
    pub shape: Shape,
    /// The classes of a conditional run, in the order of the networks' inputs and outputs.
    pub classes: Vec<Class>,
    /// The generator's layers. As JSON, it is its [summary](Network::summary).
    pub generator_layers: Network,
    /// The discriminator's.
    pub discriminator_layers: Network,
    /// Which starting weights were found, and which settings have no effect.
    pub notices: Vec<String>,
}

/// Checks everything but the data, and writes nothing. The data is read only if the networks take
/// their shape or their classes from it.
pub fn plan(config: &Config) -> Result<Plan> {
    let config = &of_new_run(config)?;
    let of_data = Notices::default();
    let plan = plan_for(config, &stand_in(config, &of_data)?)?;
    Ok(Plan { notices: [of_data.0.into_inner(), plan.notices].concat(), ..plan })
}

/// As [`plan`], with the [`stand_in`] at hand.
pub(crate) fn plan_for(config: &Config, images: &Images) -> Result<Plan> {
    let notices = Notices::default();
    let blueprint =
        setup::Setup::standing_in(Job { config, device: &Device::flex(), progress: &notices }, images)?.blueprint;
    // A plan downloads nothing.
    if let Some(file) = config.eval.classifier.as_deref().filter(|file| !is_name(file, Path::new(""))) {
        Classifier::choose(Some(file), images)?;
    }
    let [discriminator, generator] = blueprint.networks;
    Ok(Plan {
        config: config.clone(),
        generator: generator.layout.clone(),
        discriminator: discriminator.layout.clone(),
        shape: blueprint.shape,
        classes: blueprint.classes,
        generator_layers: generator,
        discriminator_layers: discriminator,
        notices: notices.0.into_inner(),
    })
}

/// A config's GAN on its data, without a method or sets. Player 0 is the discriminator.
pub fn game(config: &Config, device: &Device, progress: &dyn Progress) -> Result<impl Game + use<>> {
    let config = &initial::pinned(config)?;
    let images = config.data.load(progress)?;
    let rules = SampleRules::new(config, &images, progress)?;
    let real = RealData::treated(&images, config, &rules, progress)?;
    guarded(device, || setup::game(Job { config, device, progress }, &rules, &real)).map(|(game, _)| game)
}

/// Trains into a new folder. Bad input is refused before the folder is made.
pub fn train(config: &Config, out: &Path, device: &Device, progress: &dyn Progress) -> Result<Summary> {
    begin(Job { config: &of_new_run(config)?, device, progress }, None, out)
}

/// As [`train`], on these images in place of `data.source`. They keep their shape, unless `data.shape` names
/// one. The run stores a copy of them, so that it can be resumed and scored like any other.
///
/// ```
/// use acvi::burn::tensor::Device;
/// use acvi::data::{Images, Shape};
/// use acvi::train::{Config, train_on};
///
/// let images = Images::from_pixels(Shape::new(1, 8, 8)?, (0..=255).collect())?;
/// let mut config = Config::default();
/// config.updates = 2;
/// let folder = tempfile::tempdir()?;
/// let summary = train_on(&config, &images, folder.path(), &Device::flex(), &())?;
/// assert_eq!(summary.last.map(|last| last.update), Some(2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn train_on(
    config: &Config,
    images: &Images,
    out: &Path,
    device: &Device,
    progress: &dyn Progress,
) -> Result<Summary> {
    let mut config = config.clone();
    let data = &mut config.data;
    require_key!("data.labels", data.labels.is_default(), "chooses among files; use `Images::with_labels` instead");
    let images = images.clone().transposed_if(std::mem::take(&mut data.transpose));
    let shape = match data.shape {
        Sizing::Exact(shape) => shape,
        Sizing::Digits => Shape::DIGITS,
        Sizing::Native | Sizing::Small => images.shape(),
    };
    data.shape = Sizing::Exact(shape);
    data.source = inputs::images_path(&RunFolder::at(out)).to_string_lossy().into_owned();
    let config = &of_new_run(&config)?;
    let images = images.resized(shape, "the images", progress).inspected("the images", progress);
    begin(Job { config, device, progress }, Some(images), out)
}

/// The checked config, with all that is settled when a run begins.
fn of_new_run(config: &Config) -> Result<Config> {
    crate::constraint::check_count(&config.constraints)?;
    projecting_in_time(initial::pinned(config)?)
}

fn begin(job: Job, given: Option<Images>, out: &Path) -> Result<Summary> {
    let folder = RunFolder::at(out);
    folder.check_unused()?;
    let images = given.clone().map_or_else(|| job.config.data.load(job.progress), Ok)?;
    let prepared = Prepared::new(job, images, Start::Fresh)?;
    let lock = folder.lock(job.progress)?;
    // Another process may have come first while this one prepared.
    folder.check_unused()?;
    given.map_or(Ok(()), |images| inputs::keep_images(&images, &folder))?;
    create(job.config, &folder)?;
    prepared.run(job, &folder, &lock)
}

/// Continues a run from its newest whole checkpoint.
pub fn resume(run: &Path, options: &ResumeOptions, device: &Device, progress: &dyn Progress) -> Result<Summary> {
    let folder = RunFolder::existing(run)?;
    let lock = folder.lock(progress)?;
    let (config, prepared) = Prepared::reopen(&folder, &lock, options, device, progress)?;
    prepared.run(Job { config: &config, device, progress }, &folder, &lock)
}

/// Starts or continues a run of a study, whichever its folder calls for, up to the limits of `config`.
/// `data` has the checksums that its data must have.
pub(crate) fn complete(
    job: Job,
    folder: &RunFolder,
    lock: &Lock,
    shared_device: bool,
    data: Option<&str>,
) -> Result<Summary> {
    let Job { config, device, progress } = job;
    if !folder.exists() {
        create(config, folder)?;
    }
    let options = ResumeOptions {
        updates: Some(config.updates),
        max_seconds: config.max_seconds,
        catalogue: config.method.catalogue.clone(),
        data: None,
        keeps_schedule: true,
    };
    let (config, prepared) = Prepared::reopen(folder, lock, &options, device, progress)?;
    let is_same = data.is_none_or(|data| data == prepared.record.data.checksums());
    require_key!("data.source", is_same, "({}) has changed since the study began; put it back", config.data.source);
    prepared.in_study(shared_device, device).run(Job { config: &config, ..job }, folder, lock)
}

/// The config goes last: a folder that has one can be resumed.
fn create(config: &Config, folder: &RunFolder) -> Result<()> {
    inputs::keep_copies(config, folder)?;
    folder.write_config(config)
}
