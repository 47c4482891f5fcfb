//! Fair comparisons: methods × settings × seeds, tuned on some seeds and reported on others.
//!
//! A study's folder holds `study.json`, with every candidate config resolved, and one ordinary
//! run for each task. Workers share nothing else, so any of them can be killed and started again.

mod ending;
mod entrants;
mod file;
mod forecast;
mod inputs;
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
use crate::data::Images;
use crate::eval::Classifier;
use crate::train::{self, Config, RunFolder};
use crate::{Catalogue, Context, Error, Progress, Result, files, require, settings};
pub(crate) use ending::{Attempt, Ending};
pub(crate) use forecast::Forecast;
use inputs::Contents;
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
    let (plan, cluster, contents) = checked_plan(source, overrides, Some(out), options, progress)?;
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
    contents.keep_copies(&study)?;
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
    let (plan, ..) = checked_plan(source, overrides, out, options, progress)?;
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
) -> Result<(Plan, slurm::Cluster, Contents)> {
    options.jobs.map_or(Ok(()), |jobs| settings::within("<jobs>", jobs, 1..=10_000))?;
    require!(!options.devices.is_empty(), "name at least one <device>");
    let catalogue = &options.catalogue;
    let mut earlier = out.map(Study::open).transpose()?.flatten();
    let has_current_defaults = earlier.as_ref().is_none_or(|earlier| earlier.plan.has_current_defaults);
    let ((mut plan, start), cluster) = file::load(source, overrides, has_current_defaults, catalogue, progress)?;
    match &mut earlier {
        Some(earlier) => continue_from(earlier, &mut plan, catalogue)?,
        None => out.map_or(Ok(()), |out| RunFolder::at(out).check_unused())?,
    }
    let config = plan.methods[0].candidates[0].config(0, catalogue)?;
    let images = check_ahead(&plan, &config, &start, progress)?;
    let contents = Contents::of(&plan, &start, catalogue)?;
    plan.inputs = contents.checksums(&images, &config)?;
    earlier.map_or(Ok(()), |earlier| earlier.check_inputs(&plan, catalogue))?;
    Ok((plan, cluster, contents))
}

/// An unsuitable method or missing data is refused now, any download happens once, and what the
/// workers would say only in their logs is said here. Configs differ only in `[method]` and the constraints, so the
/// `first` speaks for the data, which is returned.
fn check_ahead(plan: &Plan, first: &Config, start: &Config, progress: &dyn Progress) -> Result<Images> {
    let stand_in = train::stand_in(first, progress)?;
    let mut notices = Vec::new();
    for method in &plan.methods {
        let config = Config { held: start.held.clone(), ..method.candidates[0].config(0, &first.method.catalogue)? };
        notices.extend(train::plan_for(&config, &stand_in).within(method.title())?.notices);
    }
    notices.iter().unique().for_each(|notice| progress.notice(notice));
    let images = if train::needs_own_images(first) { stand_in } else { first.data.load(progress)? };
    Classifier::choose_and_warn(first.eval.classifier.as_deref(), &images, progress).within("a study needs scores")?;
    Ok(images)
}

/// Fails unless the plan only adds to the earlier one. All its runs read their data as the first did.
fn continue_from(earlier: &mut Study, plan: &mut Plan, catalogue: &Catalogue) -> Result<()> {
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
