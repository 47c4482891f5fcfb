//! Carrying out one task.
//!
//! A task that starts before the tuning that it needs has ended sees to that first: it does any run
//! that nobody has begun, and waits for the rest. So tasks can start in any order, and none waits for ever.

use std::path::Path;
use std::time::Duration;

use burn::tensor::Device;

use super::ending::RunPart;
use super::plan::CALLS;
use super::{Attempt, Ending, Study};
use crate::train::{self, Config, Lock, RunFolder, Summary};
use crate::{Catalogue, Error, Progress, Result, failed, settings};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

/// A process that carries out tasks of a study.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Worker {
    /// The methods and kinds of sets that the study may name.
    pub catalogue: Catalogue,
    /// Whether other runs use the device meanwhile.
    pub shared_device: bool,
    /// Where the process's output goes, within the study's folder. Failures name it.
    pub log: Option<String>,
    /// Puts the cause of a failure into the caller's own terms, before it is stored for the report.
    pub(crate) reword: Option<fn(&str) -> String>,
}

impl Worker {
    /// Carries out one task of the study in `folder`. This is all that an executor's workers do.
    pub fn run(&self, folder: &Path, task: usize, device: &Device, progress: &dyn Progress) -> Result<()> {
        let study = Study::open(folder)?.ok_or_else(|| Error::file(folder, "there is no study here"))?;
        settings::within("task", task.saturating_add(1), 1..=study.tasks().len())?;
        TaskRunner { worker: self, study, number: task, device, progress }.finish()
    }
}

/// A worker at its task.
struct TaskRunner<'a> {
    worker: &'a Worker,
    study: Study,
    number: usize,
    device: &'a Device,
    progress: &'a dyn Progress,
}

impl TaskRunner<'_> {
    fn finish(&self) -> Result<()> {
        let task = self.study.tasks()[self.number];
        let mut pause = FIRST_PAUSE;
        loop {
            let tuning = self.study.tuning(task.method);
            let has_advanced = match self.study.part_of(task, &tuning) {
                Some(own) if own.ending().is_some() => break,
                Some(own) => self.try_to_end(&own)?,
                None => self.help(tuning.latest_parts())?,
            };
            if !has_advanced {
                if self.progress.interrupted() {
                    return Err(Error::Interrupted);
                }
                std::thread::sleep(pause);
                pause = LONGEST_PAUSE.min(pause.mul_f64(1.2));
            }
        }
        self.study.prune(task.method);
        Ok(())
    }

    /// Ends the first of the parts that is open and free. Returns whether there was one.
    fn help<'a>(&self, parts: impl Iterator<Item = &'a (RunPart, Option<Ending>)>) -> Result<bool> {
        let mut open = Vec::new();
        for (part, ending) in parts {
            match ending {
                Some(Ending::Failed(cause)) => {
                    let run = part.run.display();
                    return Err(failed!("this task needs the tuning run {run}, which failed: {cause}"));
                }
                Some(_) => {}
                None => open.push(part),
            }
        }
        for part in open {
            if self.try_to_end(part)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns whether the part has ended. It has not if another worker is at it.
    fn try_to_end(&self, part: &RunPart) -> Result<bool> {
        let Some(lock) = RunFolder::at(&part.run).try_lock(self.progress)? else { return Ok(false) };
        if part.ending().is_some() {
            return Ok(true);
        }
        // What killed another task would kill this one too. A task that was requeued takes up its own run again.
        let ending = match part.lost_attempt(&lock).filter(|lost| lost.task != self.number) {
            Some(lost) => self.study.failure("its process was killed", lost.log.as_deref()),
            None => self.train(part, &lock)?,
        };
        part.record(&ending, &lock).map(|()| true)
    }

    fn train(&self, part: &RunPart, lock: &Lock) -> Result<Ending> {
        if self.progress.interrupted() {
            return Err(Error::Interrupted);
        }
        let Worker { catalogue, shared_device, log, reword } = self.worker;
        let config = part.config(&self.study, catalogue)?;
        let folder = RunFolder::at(&part.run);
        Attempt { task: self.number, stage: part.stage, log: log.clone() }.begin(&part.run, lock)?;
        let job = train::Job { config: &config, device: self.device, progress: self.progress };
        let trained = train::complete(job, &folder, lock, *shared_device, self.study.data_checksums());
        match trained.and_then(|summary| self.final_fid(part, &config, summary)) {
            Ok(fid) => Ok(Ending::Done { fid }),
            Err(Error::Diverged(cause)) => Ok(Ending::Diverged(cause)),
            Err(Error::Interrupted) => {
                Attempt::end(&part.run, lock);
                Err(Error::Interrupted)
            }
            Err(error) => {
                let cause = reword.unwrap_or(str::to_owned)(&error.to_string());
                Ok(Ending::Failed(if let Some(log) = log { format!("{cause}; see {log}") } else { cause }))
            }
        }
    }

    fn final_fid(&self, part: &RunPart, config: &Config, summary: Summary) -> Result<f64> {
        let last = summary.last.and_then(|last| Some((last.update, last.operator_calls, last.scored?.scores)));
        let (updates, calls, scores) = last.ok_or_else(|| failed!("the run ended without a score"))?;
        let budget = config.updates.saturating_mul(config.method.calls_an_update());
        // A method may look at the operator once or twice before its first update.
        if self.study.plan.budget.ends_with(CALLS) && calls > budget.saturating_add(2) {
            return Err(failed!(
                "it made {calls} operator calls on a budget of {budget}; correct `calls_an_update` in the recipe of `{}`",
                config.method.name()
            ));
        }
        // A budget in seconds is known in updates only now.
        let is_final = part.share == 1.0 && self.study.plan.has_current_defaults;
        if let Some(first) = config.first_y_step().filter(|first| is_final && *first > updates) {
            return Err(failed!(
                "its {updates} updates ended before its first y step, at {first}, so it never heeded the constraints; \
                 lower `first_inner_steps`, or raise the budget"
            ));
        }
        Ok(scores.fid)
    }
}
