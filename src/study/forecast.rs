//! How long a study will take, from a rehearsal of each method.

use std::time::Duration;

use burn::tensor::Device;
use serde::Serialize;

use super::Options;
use super::plan::Plan;
use super::tasks::Task;
use crate::backend::is_cpu;
use crate::kernels::cpu::tasks;
use crate::train::{self, Config, Overheads};
use crate::{Error, Progress, Result};

/// How long each method's updates are timed.
const REHEARSAL: Duration = Duration::from_secs(1);

/// What is left of a study.
#[derive(Serialize)]
pub(crate) struct Forecast {
    pub name: String,
    pub budget: String,
    /// A trial that goes on after an early stop counts again.
    pub runs: usize,
    pub jobs: usize,
    /// From start to end, with the jobs side by side.
    pub seconds: f64,
    pub methods: Vec<OfMethod>,
}

#[derive(Serialize)]
pub(crate) struct OfMethod {
    pub label: String,
    pub group: Option<String>,
    pub runs: usize,
    pub update_ms: f64,
    /// Of a whole run.
    pub updates: u64,
    /// Of all its runs, one after another.
    pub seconds: f64,
}

impl Forecast {
    pub(super) fn of(
        plan: &Plan,
        tasks: &[Task],
        options: &Options,
        device: &Device,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let jobs = options.jobs.unwrap_or(options.devices.len()).min(tasks.len()).max(1);
        let cores = rayon::current_num_threads();
        let at_full_speed = jobs.min(if is_cpu(device) { cores } else { options.devices.len() });
        let crowding = jobs as f64 / at_full_speed as f64;
        let threads = (cores / jobs).max(1);
        let stages = plan.stages();
        let mut overheads = None;
        let mut methods = Vec::new();
        for (method, entrant) in plan.methods.iter().enumerate() {
            if progress.interrupted() {
                return Err(Error::Interrupted);
            }
            progress.advance("timing", method as u64, plan.methods.len() as u64);
            let config = entrant.candidates[0].config(0, &options.catalogue)?;
            // Methods share their data and their scorer.
            let overheads: &Overheads = match &overheads {
                Some(known) => known,
                None => overheads.insert(tasks::with_threads(threads, || train::overheads(&config, device))??),
            };
            let pace = tasks::with_threads(threads, || train::pace(&config, REHEARSAL, device, &()))??;
            let cost = Cost { config: &config, overheads, update_seconds: crowding * pace.update_ms / 1e3, crowding };
            let own = || tasks.iter().filter(|task| task.method == method);
            methods.push(OfMethod {
                label: entrant.label.clone(),
                group: entrant.group.clone(),
                runs: own().count(),
                update_ms: 1e3 * cost.update_seconds,
                updates: cost.updates().ceil() as u64,
                seconds: own().map(|task| cost.seconds(share_in(&stages, task.stage))).sum(),
            });
        }
        let seconds = methods.iter().map(|method| method.seconds).sum::<f64>() / jobs as f64;
        Ok(Self { name: plan.name.clone(), budget: plan.budget.clone(), runs: tasks.len(), jobs, seconds, methods })
    }
}

/// The share of the budget that a task trains. A reported run, which follows the last stage, has all of it.
fn share_in(stages: &[f64], stage: usize) -> f64 {
    let done_before = stage.checked_sub(1).map_or(0.0, |before| stages[before]);
    stages.get(stage).map_or(1.0, |end| end - done_before)
}

struct Cost<'a> {
    config: &'a Config,
    overheads: &'a Overheads,
    update_seconds: f64,
    /// How many times slower a job is for those that it shares its cores or its GPU with.
    crowding: f64,
}

impl Cost<'_> {
    fn updates(&self) -> f64 {
        let in_time = self.config.max_seconds.map_or(f64::INFINITY, |seconds| seconds / self.update_seconds);
        in_time.min(self.config.updates as f64)
    }

    fn seconds(&self, share: f64) -> f64 {
        let Overheads { start, score, last_score } = *self.overheads;
        let updates = share * self.updates();
        let earlier_scores = ((updates / self.config.eval.every as f64).ceil() - 1.0).max(0.0);
        updates * self.update_seconds + self.crowding * (start + earlier_scores * score + last_score)
    }
}
