//! The part of a run that one task trains, and the notes that workers leave in its folder.

use std::fs;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Study;
use super::plan::share_of;
use crate::train::{Config, Lock, RunFolder};
use crate::{Catalogue, Result, files};

const ENDING: &str = "ending.json";
const ATTEMPT: &str = "attempt.json";

/// How a run ended.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Ending {
    Done { fid: f64 },
    Diverged(String),
    Failed(String),
}

/// There while a worker trains the run. Whoever gets the run's lock and finds it knows that the worker was killed.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub task: usize,
    pub stage: usize,
    /// The worker's log, within the study's folder.
    pub log: Option<String>,
}

fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

fn write(path: &Path, note: &impl Serialize) -> Result<()> {
    files::write_atomically(path, serde_json::json!(note).to_string().as_bytes())
}

impl Ending {
    pub(crate) fn of(run: &Path) -> Option<Self> {
        read(&run.join(ENDING))
    }
}

impl Attempt {
    pub(crate) fn of(run: &Path) -> Option<Self> {
        read(&run.join(ATTEMPT))
    }

    pub(crate) fn begin(&self, run: &Path, _: &Lock) -> Result<()> {
        write(&run.join(ATTEMPT), self)
    }

    pub(crate) fn end(run: &Path, _: &Lock) {
        let _ = fs::remove_file(run.join(ATTEMPT));
    }
}

/// What a task comes to: one run, up to a share of the budget.
pub(crate) struct RunPart {
    pub run: PathBuf,
    pub stage: usize,
    pub share: f64,
    pub method: usize,
    pub candidate: usize,
    pub seed: u64,
}

impl RunPart {
    /// The schedule keeps the horizon of the whole budget, so a run that goes on is the one that never stopped.
    pub(crate) fn config(&self, study: &Study, catalogue: &Catalogue) -> Result<Config> {
        let mut config = study.plan.methods[self.method].candidates[self.candidate].config(self.seed, catalogue)?;
        config.max_seconds = config.max_seconds.map(|seconds| seconds * self.share);
        config.updates = share_of(config.updates, self.share);
        study.use_copies(&mut config);
        Ok(config)
    }

    /// Where the score at an early stop is kept. The run itself has not ended there.
    fn early_score_path(&self) -> Option<PathBuf> {
        (self.share < 1.0).then(|| self.run.join(format!("stage-{}.json", self.stage)))
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.early_score_path().and_then(|path| read(&path)).or_else(|| Ending::of(&self.run))
    }

    pub(crate) fn record(&self, ending: &Ending, lock: &Lock) -> Result<()> {
        let early = self.early_score_path().filter(|_| matches!(ending, Ending::Done { .. }));
        write(&early.unwrap_or_else(|| self.run.join(ENDING)), ending)?;
        Attempt::end(&self.run, lock);
        Ok(())
    }

    /// The attempt of a worker that died in this part.
    pub(crate) fn lost_attempt(&self, _: &Lock) -> Option<Attempt> {
        Attempt::of(&self.run).filter(|attempt| attempt.stage == self.stage)
    }
}

impl Study {
    /// The folders of all runs that were begun.
    pub(super) fn runs(&self) -> impl Iterator<Item = PathBuf> {
        files::inside(&self.folder.join("runs")).flat_map(|of_method| files::inside(&of_method))
    }

    /// Notes that the part's task is gone, unless the part has ended or another worker has taken it up.
    pub(crate) fn record_loss(&self, part: &RunPart, cause: &str, log: &str) -> Result<()> {
        let Some(lock) = RunFolder::at(&part.run).try_lock(&())? else { return Ok(()) };
        if part.ending().is_some() {
            return Ok(());
        }
        let log = part.lost_attempt(&lock).and_then(|attempt| attempt.log).unwrap_or_else(|| log.to_owned());
        part.record(&self.failure(cause, Some(&log)), &lock)
    }

    /// A failure that names the log, and quotes it if it ends in a complaint.
    pub(crate) fn failure(&self, cause: &str, log: Option<&str>) -> Ending {
        let Some(log) = log else { return Ending::Failed(cause.to_owned()) };
        let text = fs::read(self.folder.join(log)).unwrap_or_default();
        let is_complaint = |line: &&str| ["error", "Killed", "panicked"].iter().any(|word| line.contains(word));
        let text = String::from_utf8_lossy(&text);
        Ending::Failed(match text.lines().rev().take(4).find(is_complaint) {
            Some(line) => format!("{cause}; see {log}, which says: {line:.300}"),
            None => format!("{cause}; see {log}"),
        })
    }

    /// A failure, such as a full disk or a kill, may not happen again. A divergence would.
    pub(crate) fn forget_failures(&self) {
        for run in self.runs() {
            if let Some(Ending::Failed(_)) = Ending::of(&run) {
                let _ = fs::remove_file(run.join(ENDING));
            }
            if Attempt::of(&run).is_some()
                && let Ok(Some(lock)) = RunFolder::at(&run).try_lock(&())
            {
                Attempt::end(&run, &lock);
            }
        }
    }
}
