//! A study's tasks, and carrying one out.
//!
//! Tuning tasks come first. A reporting task first sees to its method's tuning runs, waiting for
//! those in progress and doing any that nobody has begun. So tasks can start in any order, which
//! lets one array job hold them all, and none can wait for ever.

use std::path::{Path, PathBuf};
use std::time::Duration;

use burn::tensor::Device;
use serde::{Deserialize, Serialize};

use super::Study;
use crate::train::{self, RunFolder};
use crate::{Error, Progress, Result, files, settings};

#[derive(Clone, Copy)]
pub struct Task {
    pub method: usize,
    /// For a tuning task. A reporting task takes whichever wins.
    candidate: Option<usize>,
    seed: u64,
}

/// How a run ended, kept in its folder.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Done { fid: f64 },
    Diverged(String),
    Failed(String),
}

impl Ending {
    fn path(run: &Path) -> PathBuf {
        run.join("ending.json")
    }

    pub fn of(run: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(Self::path(run)).ok()?).ok()
    }

    pub fn record(&self, run: &Path) -> Result<()> {
        files::write_atomically(&Self::path(run), serde_json::json!(self).to_string().as_bytes())
    }
}

impl Study {
    pub fn tasks(&self) -> Vec<Task> {
        let methods = 0..self.plan.methods.len();
        let reporting = methods
            .clone()
            .flat_map(|method| self.plan.seeds.iter().map(move |&seed| Task { method, candidate: None, seed }));
        methods.flat_map(|method| self.tuning_tasks(method)).chain(reporting).collect()
    }

    fn tuning_tasks(&self, method: usize) -> impl Iterator<Item = Task> {
        let of_candidate = move |candidate| {
            self.plan.tuning_seeds.iter().map(move |&seed| Task { method, candidate: Some(candidate), seed })
        };
        (0..self.plan.methods[method].candidates.len()).flat_map(of_candidate)
    }

    pub fn run_path(&self, method: usize, candidate: usize, seed: u64) -> PathBuf {
        let letters = self.plan.methods[method].label.chars().take(40);
        let label: String = letters.map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' }).collect();
        self.folder.join(format!("runs/{method}-{label}/setting-{candidate}-seed-{seed}"))
    }

    /// Each candidate's mean final FID on the tuning seeds: infinite if a run did not finish well,
    /// and `None` until all have ended.
    pub fn tuning_scores(&self, method: usize) -> Vec<Option<f64>> {
        let seeds = &self.plan.tuning_seeds;
        let share = |candidate: usize, seed: u64| match Ending::of(&self.run_path(method, candidate, seed))? {
            Ending::Done { fid } => Some(fid / seeds.len() as f64),
            _ => Some(f64::INFINITY),
        };
        (0..self.plan.methods[method].candidates.len())
            .map(|candidate| seeds.iter().map(|&seed| share(candidate, seed)).sum())
            .collect()
    }

    /// The winning candidate, once tuning is over. If none did well, the first stands for them all.
    pub fn chosen(&self, method: usize) -> Option<usize> {
        let scores: Vec<f64> = self.tuning_scores(method).into_iter().collect::<Option<_>>()?;
        (0..scores.len()).min_by(|&a, &b| scores[a].total_cmp(&scores[b]))
    }

    /// The folder of a task's run, once it is known.
    pub fn run_of(&self, task: Task) -> Option<PathBuf> {
        Some(self.run_path(task.method, task.candidate.or_else(|| self.chosen(task.method))?, task.seed))
    }

    pub fn ending(&self, task: Task) -> Option<Ending> {
        Ending::of(&self.run_of(task)?)
    }

    /// The numbers of the tasks that have not ended.
    pub fn pending(&self) -> Vec<usize> {
        self.tasks()
            .into_iter()
            .enumerate()
            .filter(|(_, task)| self.ending(*task).is_none())
            .map(|(index, _)| index)
            .collect()
    }

    /// A failure, such as a full disk, may not happen again. A divergence would.
    pub fn forget_failures(&self) {
        let runs: Vec<PathBuf> = self.tasks().into_iter().filter_map(|task| self.run_of(task)).collect();
        for run in runs.iter().filter(|run| matches!(Ending::of(run), Some(Ending::Failed(_)))) {
            let _ = std::fs::remove_file(Ending::path(run));
        }
    }

    fn finish(&self, task: Task, shared_device: bool, device: &Device, progress: &dyn Progress) -> Result<()> {
        if task.candidate.is_none() {
            self.tuning_tasks(task.method)
                .try_for_each(|tuning| self.finish(tuning, shared_device, device, progress))?;
        }
        let candidate = task.candidate.or_else(|| self.chosen(task.method));
        let candidate =
            candidate.ok_or_else(|| Error::Failed("a tuning run's result has vanished; run the study again".into()))?;
        let folder = RunFolder::at(&self.run_path(task.method, candidate, task.seed));
        let lock = loop {
            let lock = folder.try_lock(progress)?;
            match lock {
                _ if Ending::of(folder.path()).is_some() => return Ok(()),
                _ if progress.interrupted() => return Err(Error::Interrupted),
                Some(lock) => break lock,
                None => std::thread::sleep(Duration::from_millis(200)),
            }
        };
        let config = self.plan.methods[task.method].candidates[candidate].config(task.seed)?;
        let ending = match train::complete(&config, &folder, &lock, shared_device, device, progress) {
            Ok(summary) => {
                let unscored = || Ending::Failed("the run ended without a score".into());
                summary
                    .last
                    .and_then(|last| last.scored)
                    .map_or_else(unscored, |scored| Ending::Done { fid: scored.scores.fid })
            }
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(Error::Diverged(cause)) => Ending::Diverged(cause),
            Err(error) => Ending::Failed(error.to_string()),
        };
        ending.record(folder.path())
    }
}

/// Carries out one task of the study in `folder`. This is all that an executor's workers do.
pub fn work(folder: &Path, task: usize, shared_device: bool, device: &Device, progress: &dyn Progress) -> Result<()> {
    let study = Study::open(folder)?.ok_or_else(|| Error::file(folder, "there is no study here"))?;
    let tasks = study.tasks();
    settings::within("task", task + 1, 1..=tasks.len())?;
    study.finish(tasks[task], shared_device, device, progress)
}
