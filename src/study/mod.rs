//! Fair comparisons: methods × settings × seeds, tuned on some seeds and reported on others.
//!
//! A study's folder holds `study.json`, with every candidate config resolved, and one ordinary
//! run for each task. Workers share nothing else, so any of them can be killed and started again.

mod ending;
mod entrants;
mod file;
mod forecast;
mod local;
mod options;
mod plan;
mod search;
mod slurm;
mod tasks;
mod worker;

use std::path::Path;

use itertools::Itertools;

pub use crate::compat::work;
use crate::eval::Classifier;
use crate::train::{self, RunFolder};
use crate::{Catalogue, Context, Error, Progress, Result, files, require, settings};
pub(crate) use ending::{Attempt, Ending};
pub(crate) use forecast::Forecast;
pub use options::{Executor, Options};
pub(crate) use plan::Study;
use plan::{Entrant, Plan};
pub(crate) use search::edges;
pub(crate) use tasks::Tuning;
pub use worker::Worker;

/// Runs the study in a TOML file or preset, or continues it if `out` already holds it.
pub fn compare(
    source: &str,
    overrides: &[String],
    out: &Path,
    options: &Options,
    progress: &dyn Progress,
) -> Result<()> {
    let (plan, cluster) = checked_plan(source, overrides, Some(out), options, progress)?;
    let folder = RunFolder::at(out);
    if options.executor == Executor::Local {
        options.devices.iter().try_for_each(|device| device.run(progress, |_| Ok(())))?;
    }

    let lock = folder.lock(progress)?;
    if let Some(cause) = folder.check_lock_works(&lock).err().filter(|_| options.runs_side_by_side()) {
        let advice = "so jobs side by side could spoil each other's runs; give <jobs> 1, or an <out> elsewhere";
        return Err(Error::file(out, format!("this file system has no working locks ({cause}), {advice}")));
    }
    plan.write(out)?;
    let study = Study { folder: files::resolve(Path::new(""), out), plan };
    let outcome = match options.executor {
        Executor::Local => local::run(&study, options, progress),
        Executor::Slurm => slurm::run(&study, &cluster, options, progress),
    };
    (0..study.plan.methods.len()).for_each(|method| study.prune(method));
    if let Err(Error::Interrupted) = outcome {
        progress.notice("the same command continues the study");
    }
    outcome
}

/// Checks a study as [`compare`] would, and times a little of each method. It writes nothing into `out`.
pub(crate) fn forecast(
    source: &str,
    overrides: &[String],
    out: Option<&Path>,
    options: &Options,
    progress: &dyn Progress,
) -> Result<Forecast> {
    let (plan, _) = checked_plan(source, overrides, out, options, progress)?;
    let study = Study { folder: out.unwrap_or(Path::new("")).to_owned(), plan };
    let mut tasks = study.tasks();
    if out.is_some() {
        tasks = study.pending().into_iter().map(|(number, _)| tasks[number]).collect();
    }
    options.devices[0].run(progress, |device| Forecast::of(&study.plan, &tasks, options, device, progress))
}

fn checked_plan(
    source: &str,
    overrides: &[String],
    out: Option<&Path>,
    options: &Options,
    progress: &dyn Progress,
) -> Result<(Plan, slurm::Cluster)> {
    options.jobs.map_or(Ok(()), |jobs| settings::within("<jobs>", jobs, 1..=10_000))?;
    require!(!options.devices.is_empty(), "name at least one <device>");
    let (mut plan, cluster) = file::load(source, overrides, &options.catalogue, progress)?;
    match out.map(Study::open).transpose()?.flatten() {
        Some(earlier) => continue_from(earlier, &mut plan, &options.catalogue)?,
        None => out.map_or(Ok(()), |out| RunFolder::at(out).check_unused())?,
    }
    check_ahead(&plan, &options.catalogue, progress).map(|()| (plan, cluster))
}

/// An unsuitable method or missing data is refused now, any download happens once, and what the
/// workers would say only in their logs is said here.
fn check_ahead(plan: &Plan, catalogue: &Catalogue, progress: &dyn Progress) -> Result<()> {
    let Some(config) = plan.first_config(catalogue)? else { return Ok(()) };
    let stand_in = train::stand_in(&config, &())?;
    let mut notices = Vec::new();
    for method in &plan.methods {
        let checked = train::plan_for(&method.candidates[0].config(0, catalogue)?, &stand_in);
        notices.extend(checked.within(method.title())?.notices);
    }
    drop(stand_in);
    notices.iter().unique().for_each(|notice| progress.notice(notice));
    let classifier =
        Classifier::choose_and_warn(config.eval.classifier.as_deref(), &config.data.load(progress)?, progress);
    classifier.map(drop).within("a study needs scores")
}

/// Fails unless the plan only adds to the earlier one. All its runs read their data as the first did.
fn continue_from(mut earlier: Study, plan: &mut Plan, catalogue: &Catalogue) -> Result<()> {
    earlier.plan.complete_configs(catalogue, |_| ())?;
    let edition = earlier.plan.first_config(catalogue)?.map(|config| config.data.edition).unwrap_or_default();
    plan.complete_configs(catalogue, |config| config.data.edition = edition)?;
    let old = &earlier.plan;
    // A run's folder has its method's number, so whatever is new goes last.
    let earlier_place =
        |new: &Entrant| old.methods.iter().position(|old| old.label == new.label && old.group == new.group);
    plan.methods.sort_by_key(|new| earlier_place(new).unwrap_or(usize::MAX));
    let same = [
        ("the budget", old.budget == plan.budget),
        ("`tuning_seeds`", old.tuning_seeds == plan.tuning_seeds),
        ("`stop_early`", old.stop_early == plan.stop_early),
        ("`seeds`", plan.seeds.starts_with(&old.seeds)),
        ("the base config, a method, a grid or a range", plan.methods.starts_with(&old.methods)),
    ];
    let Some((what, _)) = same.into_iter().find(|(_, same)| !same) else { return Ok(()) };
    let advice = "only seeds, methods and groups may be appended, so choose another <out>";
    Err(Error::file(&earlier.folder, format!("it holds a study in which {what} differs; {advice}")))
}
