//! Reading folders into groups that may be ranked.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::group::{Group, Heading};
use super::standing::percent;
use super::{Entry, Run, Trouble, TuningTable, differences, recall};
use crate::eval::{Features, Scores};
use crate::study::{Attempt, Ending, Study};
use crate::train::{Config, Metrics, RunFolder, checksums_of_copies, read_metrics};
use crate::{Catalogue, Error, Result, files};

/// What must agree before two scores may be compared.
#[derive(PartialEq)]
struct Yardstick {
    classifier: String,
    features: Features,
    data: String,
    samples: usize,
    clamped: bool,
}

impl Yardstick {
    fn of(run: &Run) -> Option<Self> {
        let Scores { features, classifier_sha256, data_sha256, samples, .. } = run.scored().last()?.1.scores.clone();
        let clamped = run.config.as_ref()?.eval.clamp;
        Some(Self { features, classifier: classifier_sha256, data: data_sha256, samples, clamped })
    }

    fn describe(this: Option<&Self>) -> String {
        let Some(Self { classifier, features, data, samples, clamped }) = this else {
            return "These runs have no scores.".into();
        };
        let kind = if *clamped { "clamped" } else { "unclamped" };
        format!("Scored on {samples} {kind} samples by {}, against data {data:.12}.", features.network(classifier))
    }
}

pub(super) fn groups(folders: &[PathBuf], target_fid: Option<f64>) -> Result<Vec<Group>> {
    let mut groups = Vec::new();
    let mut loose = Vec::new();
    let mut seen = Vec::new();
    for folder in folders {
        for found in runs_and_studies(folder)? {
            let identity = found.canonicalize().unwrap_or_else(|_| found.clone());
            if seen.contains(&identity) {
                continue;
            }
            if found.is_file() {
                groups.extend(recall::groups(&found, target_fid)?);
            } else if let Some(study) = Study::open(&found)? {
                groups.extend(of_study(&study)?);
            } else {
                loose.push(loose_run(&found, files::name_of(&identity))?);
            }
            seen.push(identity);
        }
    }
    groups.extend(split(&Heading { title: "Runs".into(), ..Heading::default() }, by_setting(loose)));
    Ok(groups)
}

fn runs_and_studies(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_one = |path: &Path| RunFolder::at(path).exists() || !matches!(Study::open(path), Ok(None));
    if folder.is_file() || is_one(folder) {
        return Ok(vec![folder.to_owned()]);
    }
    let inside = files::inside(folder).filter(|path| is_one(path)).sorted().collect_vec();
    if inside.is_empty() { Err(Error::file(folder, "there is no run or study here")) } else { Ok(inside) }
}

fn is_spent(config: &Config, line: &Metrics) -> bool {
    line.update >= config.updates || config.max_seconds.is_some_and(|limit| line.seconds >= limit)
}

/// With no config, it has not begun.
fn read_run(path: &Path, name: String, config: Option<Config>, seed: u64) -> Result<Run> {
    let folder = RunFolder::at(path);
    let lines = read_metrics(&folder)?;
    let finished = config.as_ref().zip(lines.last()).is_some_and(|(config, last)| is_spent(config, last));
    let trouble = match (Ending::of(path), folder.divergence()) {
        (Some(Ending::Failed(cause)), _) => Some(Trouble::Failed(cause)),
        (Some(Ending::Diverged(cause)), _) | (_, Some(cause)) => Some(Trouble::Diverged(cause)),
        _ => (!finished).then(|| Trouble::Unfinished(Attempt::of(path).and_then(|attempt| attempt.log))),
    };
    let grid = folder.newest_grid();
    Ok(Run { name, seed, config, checksums: Default::default(), trouble, lines, grid, recalled: None })
}

fn loose_run(path: &Path, name: String) -> Result<Run> {
    let folder = RunFolder::at(path);
    let config = folder.read_config(&Catalogue::default())?;
    let (seed, checksums) = (config.seed, checksums_of_copies(&config, &folder));
    Ok(Run { checksums, ..read_run(path, name, Some(config), seed)? })
}

/// A study's run is read as far as the study `planned` it, whatever was done to it later.
fn planned_run(path: &Path, name: String, planned: Option<Config>, seed: u64) -> Result<Run> {
    let folder = RunFolder::at(path);
    let mut run = read_run(path, name, planned.filter(|_| folder.exists()), seed)?;
    let Some(config) = &run.config else { return Ok(run) };
    if let Some(end) = run.lines.iter().position(|line| is_spent(config, line) && line.scored.is_some()) {
        run.lines.truncate(end + 1);
        let update = run.lines[end].update;
        run.trouble = if update > config.updates {
            Some(Trouble::Failed("it was trained beyond its budget, and has no score there".into()))
        } else {
            run.trouble.filter(Trouble::is_failure)
        };
        run.grid = Some(folder.grid_path(update)).filter(|grid| grid.exists()).or(run.grid);
    }
    Ok(run)
}

fn of_study(study: &Study) -> Result<Vec<Group>> {
    let plan = &study.plan;
    let mut entries = Vec::new();
    for (method, entrant) in plan.methods.iter().enumerate() {
        let tuning = study.tuning(method);
        let chosen = tuning.winner;
        let path = |seed: u64| study.run_path(method, chosen.unwrap_or(usize::MAX), seed);
        let run = |&seed: &u64| {
            let planned = chosen.map(|chosen| entrant.candidates[chosen].config(seed, &Catalogue::default()));
            planned_run(&path(seed), format!("{}, seed {seed}", entrant.label), planned.transpose()?, seed)
        };
        let entry = Entry {
            label: entrant.label.clone(),
            setting: chosen.map_or("not chosen yet", |chosen| &entrant.candidates[chosen].setting).into(),
            tuning: TuningTable::new(study, method, &tuning),
            runs: plan.seeds.iter().map(run).collect::<Result<_>>()?,
        };
        entries.push((&entrant.group, entry));
    }
    let tuning = match plan.methods.first().map(|method| method.candidates.len()) {
        Some(settings @ 2..) => {
            format!(" Each method's setting is the best of {settings} on seeds {:?}.", plan.tuning_seeds)
        }
        _ => String::new(),
    };
    let stopping = plan.stop_early.as_ref().map_or_else(String::new, |stopping| {
        let stops = stopping.at.iter().copied().map(percent).join(" and ");
        format!(" The best {} of its trials went on at {stops} of the budget.", percent(stopping.keep))
    });
    let heading = Heading {
        title: plan.name.clone(),
        conditions: format!("Each run has {}; seeds {:?} are reported.{tuning}{stopping} ", plan.budget, plan.seeds),
        target_fid: plan.target_fid,
        margin: plan.margin,
        differences: Vec::new(),
        is_budget_shared: true,
    };
    let of_group = |group: &Option<String>| {
        let title = [&heading.title].into_iter().chain(group).join(": ");
        let own = entries.iter().filter(|(own, _)| *own == group).map(|(_, entry)| entry.clone());
        split(&Heading { title, ..heading.clone() }, own.collect())
    };
    Ok(plan.methods.iter().map(|entrant| &entrant.group).unique().flat_map(of_group).collect())
}

/// Runs that differ in nothing but their seed make one entry.
fn by_setting(runs: Vec<Run>) -> Vec<Entry> {
    let setting = |run: &Run| run.config.clone().map(|config| Config { seed: 0, name: String::new(), ..config });
    let mut entries: Vec<Entry> = Vec::new();
    for run in runs {
        let belongs = |entry: &&mut Entry| {
            setting(&entry.runs[0]) == setting(&run)
                && entry.runs[0].checksums == run.checksums
                && entry.runs.iter().all(|other| other.seed != run.seed)
        };
        match entries.iter_mut().find(belongs) {
            Some(entry) => {
                entry.label = format!("{} and {} more", entry.runs[0].name, entry.runs.len());
                entry.runs.push(run);
            }
            None => {
                let setting = run.config.as_ref().map_or_else(String::new, |config| {
                    format!("{}, lr = {}", config.method.name(), config.method.common.lr)
                });
                let label = run.name.clone();
                entries.push(Entry { label, setting, tuning: TuningTable::default(), runs: vec![run] });
            }
        }
    }
    entries
}

/// One group for each way of scoring. Runs without scores stay with the first.
fn split(heading: &Heading, entries: Vec<Entry>) -> Vec<Group> {
    let mut groups: Vec<(Option<Yardstick>, Vec<Entry>)> = Vec::new();
    let first = |entries: &[Entry]| entries.iter().flat_map(|entry| &entry.runs).find_map(Yardstick::of);
    groups.extend((!entries.is_empty()).then(|| (first(&entries), Vec::new())));
    for mut entry in entries {
        let mut placed_in = Vec::new();
        for run in std::mem::take(&mut entry.runs) {
            let yardstick = Yardstick::of(&run);
            let known =
                if yardstick.is_none() { Some(0) } else { groups.iter().position(|(other, _)| *other == yardstick) };
            let group = known.unwrap_or_else(|| {
                groups.push((yardstick, Vec::new()));
                groups.len() - 1
            });
            match groups[group].1.last_mut().filter(|_| placed_in.contains(&group)) {
                Some(entry) => entry.runs.push(run),
                None => groups[group].1.push(Entry { runs: vec![run], ..entry.clone() }),
            }
            placed_in.push(group);
        }
    }
    let group = |(yardstick, entries): (Option<Yardstick>, Vec<Entry>)| {
        let conditions = heading.conditions.clone() + &Yardstick::describe(yardstick.as_ref());
        let differences = differences::between(&entries, heading.is_budget_shared);
        Group { heading: Heading { conditions, differences, ..heading.clone() }, entries }
    };
    groups.into_iter().map(group).collect()
}
