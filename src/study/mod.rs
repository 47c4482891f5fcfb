//! Fair comparisons: methods × settings × seeds, tuned on some seeds and reported on others.
//!
//! A study's folder holds `study.json`, with every candidate config resolved, and one ordinary
//! run for each task. Workers share nothing else, so any of them can be killed and started again.

mod file;
mod local;
mod slurm;
mod tasks;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::device::DeviceChoice;
use crate::error::require;
use crate::eval::Classifier;
use crate::settings::{self, named_enum};
use crate::train::{self, Config, RunFolder};
use crate::{Error, Progress, Result, files};
pub(crate) use tasks::Ending;
pub use tasks::work;

const FORMAT: u64 = 1;
const PLAN_FILE: &str = "study.json";

named_enum! {
    /// Where a study's runs are carried out.
    pub enum Executor as "executor" {
        /// In processes on this machine.
        Local = "local",
        /// As one Slurm array job.
        Slurm = "slurm",
    }
}

/// How to carry a study out. None of it changes the scores.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Where.
    pub executor: Executor,
    /// The most runs at a time. By default one for each device locally, and no limit on Slurm.
    pub jobs: Option<usize>,
    /// The devices to spread local jobs over. A Slurm task uses the first.
    pub devices: Vec<DeviceChoice>,
    /// The `acvi` binary that the workers run.
    pub program: PathBuf,
}

impl Options {
    /// One local job on the automatic device, with workers running `program`.
    pub fn new(program: PathBuf) -> Self {
        Self { executor: Executor::Local, jobs: None, devices: vec![DeviceChoice::Auto], program }
    }
}

/// Everything that decides a study's results.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    format: u64,
    pub name: String,
    pub budget: String,
    pub target_fid: Option<f64>,
    pub tuning_seeds: Vec<u64>,
    pub seeds: Vec<u64>,
    pub methods: Vec<Entrant>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Entrant {
    pub label: String,
    pub candidates: Vec<Candidate>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Candidate {
    /// The point of the grid, as `key = value` text.
    pub setting: String,
    /// As TOML, so that keys added later take their defaults.
    config: String,
}

/// The text of a stored config lacks the keys that were added since.
impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        let same_config = || matches!((self.config(0), other.config(0)), (Ok(own), Ok(other)) if own == other);
        self.setting == other.setting && (self.config == other.config || same_config())
    }
}

impl Candidate {
    fn config(&self, seed: u64) -> Result<Config> {
        Ok(Config { seed, ..Config::resolve(settings::parse(&self.config)?, Path::new(""))? })
    }
}

/// A study's folder, with its plan.
pub(crate) struct Study {
    pub folder: PathBuf,
    pub plan: Plan,
}

impl Study {
    /// `None` if the folder holds no study.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(PLAN_FILE);
        if !path.exists() {
            return Ok(None);
        }
        let damaged = |cause| {
            Error::file(&path, format!("the file is damaged ({cause}); restore it, or start again in a new folder"))
        };
        let stored: serde_json::Value = serde_json::from_slice(&files::read_bytes(&path, 1 << 30)?).map_err(damaged)?;
        let format = stored["format"].as_u64().unwrap_or(0);
        require!(
            format <= FORMAT,
            "{} has format version {format}, and this acvi reads up to {FORMAT}; upgrade acvi",
            path.display()
        );
        let mut plan: Plan = serde_json::from_value(stored).map_err(damaged)?;
        for candidate in plan.methods.iter_mut().flat_map(|method| &mut method.candidates) {
            candidate.config = candidate.config(0)?.to_toml();
        }
        let whole = !plan.seeds.is_empty() && plan.methods.iter().all(|method| !method.candidates.is_empty());
        require!(whole, "{} is damaged; restore it, or start again in a new folder", path.display());
        Ok(Some(Self { folder: folder.to_owned(), plan }))
    }
}

/// Runs the study in a TOML file or preset, or continues it if `out` already holds it.
pub fn compare(
    source: &str,
    overrides: &[String],
    out: &Path,
    options: &Options,
    progress: &dyn Progress,
) -> Result<()> {
    options.jobs.map_or(Ok(()), |jobs| settings::within("--jobs", jobs, 1..=10_000))?;
    require!(!options.devices.is_empty(), "name at least one --device");
    let (plan, cluster) = file::load(source, overrides, progress)?;
    let folder = RunFolder::at(out);
    match Study::open(out)? {
        Some(earlier) => check_unchanged(&earlier, &plan)?,
        None => folder.check_unused()?,
    }
    check_ahead(&plan, progress)?;
    if options.executor == Executor::Local {
        options
            .devices
            .iter()
            .try_for_each(|device| device.open().map(|(_, info)| progress.notice(&format!("device: {info}"))))?;
    }

    let _lock = folder.lock(progress)?;
    files::write_atomically(&out.join(PLAN_FILE), &serde_json::to_vec_pretty(&plan).expect("a plan is plain JSON"))?;
    let study = Study { folder: files::resolve(Path::new(""), out), plan };
    study.forget_failures();
    let outcome = match options.executor {
        Executor::Local => local::run(&study, options, progress),
        Executor::Slurm => slurm::run(&study, &cluster, options, progress),
    };
    if let Err(Error::Interrupted) = outcome {
        progress.notice("the same command continues the study");
    }
    outcome
}

/// An unsuitable method or missing data is refused now, any download happens once, and what the
/// workers would say only in their logs is said here.
fn check_ahead(plan: &Plan, progress: &dyn Progress) -> Result<()> {
    // Entrants differ in `[method]` alone, so any one speaks for the data and the starting weights.
    let Some(first) = plan.methods.first() else { return Ok(()) };
    let config = first.candidates[0].config(0)?;
    let (stand_in, mut notices) = (train::stand_in(&config, &())?, Vec::new());
    for method in &plan.methods {
        let checked = train::plan_for(&method.candidates[0].config(0)?, &stand_in);
        notices = checked.map_err(|error| error.within(format!("method `{}`", method.label)))?.notices;
    }
    drop(stand_in);
    notices.iter().for_each(|notice| progress.notice(notice));
    let classifier =
        Classifier::choose_and_warn(config.eval.classifier.as_deref(), &config.data.load(progress)?, progress);
    classifier.map(drop).map_err(|error| error.within("a study needs scores"))
}

fn check_unchanged(earlier: &Study, plan: &Plan) -> Result<()> {
    let old = &earlier.plan;
    let same = [
        ("the budget", old.budget == plan.budget),
        ("`tuning_seeds`", old.tuning_seeds == plan.tuning_seeds),
        ("`seeds`", plan.seeds.starts_with(&old.seeds)),
        ("the base config, a method or a grid", plan.methods.starts_with(&old.methods)),
    ];
    let changed = same.into_iter().find(|(_, same)| !same);
    changed.map_or(Ok(()), |(what, _)| {
        Err(Error::file(&earlier.folder, format!("it holds a study in which {what} differs; only seeds and methods may be appended, so choose another --out")))
    })
}
