//! A study's tasks, and where its tuning stands.
//!
//! Tuning goes in stages: one for each early stop, and one to the end of the budget. Reporting is
//! the stage after those. A task names a place in its stage, and learns which setting has that
//! place once every run of the stage before has ended or diverged. So all tasks can be numbered
//! ahead, and the result does not depend on the order in which they run.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::ending::RunPart;
use super::plan::Keep;
use super::{Ending, Study};
use crate::train::RunFolder;

#[derive(Clone, Copy)]
pub(crate) struct Task {
    pub method: usize,
    pub stage: usize,
    /// Among the settings that reach this stage.
    place: usize,
    seed: u64,
}

/// How far one method's tuning has come.
pub(crate) struct Tuning {
    /// The trials of each stage that can begin.
    pub stages: Vec<Vec<Trial>>,
    /// If no setting did well, the first stands for them all.
    pub winner: Option<usize>,
}

/// One setting in one stage.
pub(crate) struct Trial {
    pub candidate: usize,
    /// One for each tuning seed.
    pub parts: Vec<(RunPart, Option<Ending>)>,
}

impl Trial {
    /// The mean FID, which is infinite if a run diverged. A run that failed says nothing of its setting.
    pub(crate) fn score(&self) -> Option<f64> {
        let share = |(_, ending): &(RunPart, Option<Ending>)| match ending.as_ref()? {
            Ending::Done { fid } => Some(fid / self.parts.len() as f64),
            Ending::Diverged(_) => Some(f64::INFINITY),
            Ending::Failed(_) => None,
        };
        self.parts.iter().map(share).sum()
    }
}

impl Tuning {
    /// The runs of the latest stage that can begin.
    pub(crate) fn latest_parts(&self) -> impl Iterator<Item = &(RunPart, Option<Ending>)> {
        self.stages.last().into_iter().flatten().flat_map(|trial| &trial.parts)
    }

    /// Whether a trial of this stage was left out of the next.
    pub(crate) fn was_stopped(&self, stage: usize, candidate: usize) -> bool {
        self.stages.get(stage + 1).is_some_and(|next| next.iter().all(|trial| trial.candidate != candidate))
    }
}

impl Study {
    /// Stage by stage, so that a task rarely starts before those that it needs have ended. Within a stage the methods
    /// take turns, and each round has another go first, so that a machine's drift in speed falls on all alike.
    pub(crate) fn tasks(&self) -> Vec<Task> {
        let plan = &self.plan;
        let mut tasks = Vec::new();
        let reporting = plan.stages().len();
        for stage in 0..=reporting {
            let seeds = if stage == reporting { &plan.seeds } else { &plan.tuning_seeds };
            let methods = plan.methods.len();
            let places = (0..methods).map(|method| plan.trials_in(method, stage)).max().unwrap_or(0);
            for (round, (place, &seed)) in (0..places).cartesian_product(seeds).enumerate() {
                let in_turn = (0..methods).map(|turn| (round + turn) % methods);
                let taking_part = in_turn.filter(|&method| place < plan.trials_in(method, stage));
                tasks.extend(taking_part.map(|method| Task { method, stage, place, seed }));
            }
        }
        tasks
    }

    pub(crate) fn run_path(&self, method: usize, candidate: usize, seed: u64) -> PathBuf {
        let letters = self.plan.methods[method].label.chars().take(40);
        let label: String = letters.map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '-' }).collect();
        self.folder.join(format!("runs/{method}-{label}/setting-{candidate}-seed-{seed}"))
    }

    pub(crate) fn tuning(&self, method: usize) -> Tuning {
        let mut alive: Vec<usize> = (0..self.plan.methods[method].candidates.len()).collect();
        let mut stages = Vec::new();
        for stage in 0..self.plan.stages().len() {
            let trials: Vec<Trial> = alive.iter().map(|&candidate| self.trial(method, stage, candidate)).collect();
            let scores: Option<Vec<f64>> = trials.iter().map(Trial::score).collect();
            stages.push(trials);
            let Some(scores) = scores else { return Tuning { stages, winner: None } };
            let ranked = (0..alive.len()).sorted_by(|&a, &b| scores[a].total_cmp(&scores[b]));
            alive = ranked.take(self.plan.trials_in(method, stage + 1)).sorted().map(|place| alive[place]).collect();
        }
        Tuning { stages, winner: alive.first().copied() }
    }

    fn trial(&self, method: usize, stage: usize, candidate: usize) -> Trial {
        let on_seed = |&seed: &u64| {
            let part = self.part(method, stage, candidate, seed);
            let ending = part.ending();
            (part, ending)
        };
        Trial { candidate, parts: self.plan.tuning_seeds.iter().map(on_seed).collect() }
    }

    fn part(&self, method: usize, stage: usize, candidate: usize, seed: u64) -> RunPart {
        let share = self.plan.stages().get(stage).copied().unwrap_or(1.0);
        RunPart { run: self.run_path(method, candidate, seed), stage, share, method, candidate, seed }
    }

    /// What a task is to do, once that is known.
    pub(crate) fn part_of(&self, task: Task, tuning: &Tuning) -> Option<RunPart> {
        let candidate =
            tuning.stages.get(task.stage).map_or(tuning.winner, |trials| Some(trials[task.place].candidate));
        Some(self.part(task.method, task.stage, candidate?, task.seed))
    }

    /// The tasks that have not ended, by number, each with its part if that is known.
    pub(crate) fn pending(&self) -> Vec<(usize, Option<RunPart>)> {
        let tunings: Vec<Tuning> = (0..self.plan.methods.len()).map(|method| self.tuning(method)).collect();
        let parts = self.tasks().into_iter().map(|task| self.part_of(task, &tunings[task.method]));
        parts.enumerate().filter(|(_, part)| part.as_ref().and_then(RunPart::ending).is_none()).collect()
    }

    /// Under `keep = "report"`, thins out the method's runs that will not be trained again.
    pub(crate) fn prune(&self, method: usize) {
        if self.plan.keep != Some(Keep::Report) {
            return;
        }
        let tuning = self.tuning(method);
        let mut over = Vec::new();
        for (stage, trials) in tuning.stages.iter().enumerate() {
            for trial in trials {
                let is_stopped = tuning.was_stopped(stage, trial.candidate);
                let runs = trial.parts.iter().map(|(part, _)| part.run.clone());
                over.extend(runs.filter(|run| is_stopped || has_ended(run)));
            }
        }
        if let Some(winner) = tuning.winner {
            over.extend(self.plan.seeds.iter().map(|&seed| self.run_path(method, winner, seed)).filter(has_ended));
        }
        for run in over.iter().map(|run| RunFolder::at(run)).filter(RunFolder::has_checkpoints) {
            if let Ok(Some(lock)) = run.try_lock(&()) {
                run.keep_only_results(&lock);
            }
        }
    }
}

/// A failed run has not: it goes on from its checkpoint.
fn has_ended(run: &impl AsRef<Path>) -> bool {
    matches!(Ending::of(run.as_ref()), Some(Ending::Done { .. } | Ending::Diverged(_)))
}
