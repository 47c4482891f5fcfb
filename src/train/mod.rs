//! Training runs: a config in, a folder out that can be resumed anywhere.

mod bench;
mod config;
mod folder;
mod inputs;
mod metrics;
mod record;
mod recorder;
mod session;
mod setup;
mod stored;
mod tensorboard;

use std::path::{Path, PathBuf};

use burn::tensor::Device;
use serde::Serialize;

use crate::game::Layout;
use crate::{Progress, Result};
pub use bench::{Benchmark, bench};
pub use config::Config;
pub(crate) use folder::RunFolder;
pub use metrics::{Metrics, Scored};
pub use stored::{EvalOptions, StoredRun, Which};

/// Where a finished run stands.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The run's folder.
    pub run: PathBuf,
    /// Its last line of metrics.
    #[serde(flatten)]
    pub last: Option<Metrics>,
}

/// What [`resume`] may change.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ResumeOptions {
    /// A new total of updates.
    pub updates: Option<u64>,
    /// Where the same data is now.
    pub data: Option<String>,
}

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
}

/// Checks everything but the data, and writes nothing.
pub fn plan(config: &Config) -> Result<Plan> {
    setup::Setup::new(config, &crate::data::Dataset::Mnist.sample(), &Device::flex())?;
    let [discriminator, generator] = crate::gan::networks(config.model.width).map(|network| network.layout);
    Ok(Plan { config: config.clone(), generator, discriminator })
}

/// Trains into a new folder. Bad input is refused before the folder is made.
pub fn train(config: &Config, out: &Path, device: &Device, progress: &dyn Progress) -> Result<Summary> {
    RunFolder::at(out).check_unused()?;
    session::Session::create(config, RunFolder::at(out), device, progress)?.run()
}

/// Continues a run from its newest whole checkpoint.
pub fn resume(run: &Path, options: &ResumeOptions, device: &Device, progress: &dyn Progress) -> Result<Summary> {
    let folder = RunFolder::existing(run)?;
    let lock = folder.lock(progress)?;
    session::Session::reopen(folder, lock, options, device, progress)?.run()
}
