//! Talking to `sbatch` and `squeue`. Sites wrap both, so either may print lines of its own.

use std::ffi::OsString;
use std::fmt;
use std::path::Path;
use std::process::{Command, Output};

use itertools::Itertools;

use super::{Cluster, script};
use crate::error::shell_word;
use crate::{Result, failed, invalid};

/// An array job.
pub(super) struct Job {
    id: u64,
    /// Set where one login node serves several clusters.
    cluster: Option<String>,
}

/// The tasks of one array job.
pub(super) struct Part<'a> {
    /// The number of the task that index 0 stands for.
    pub first: usize,
    pub tasks: &'a [usize],
}

/// Why `sbatch` did not take a job, in its own words.
pub(super) enum Refusal {
    /// An index is beyond MaxArraySize, or there are more than `max_array_tasks`.
    ArrayTooLarge(String),
    /// With these tasks, the user or account would have more jobs than MaxSubmitJobs.
    TooManyJobs(String),
    Other(String),
}

impl Part<'_> {
    /// The log of the task with this index, as `task.sh` names it too.
    pub(super) fn log(&self, index: impl fmt::Display) -> String {
        if self.first == 0 { format!("logs/{index}.log") } else { format!("logs/{}+{index}.log", self.first) }
    }

    fn indices(&self) -> String {
        let range = |run: &[usize]| format!("{}-{}", run[0] - self.first, run[run.len() - 1] - self.first);
        self.tasks.chunk_by(|a, b| a + 1 == *b).map(range).join(",")
    }
}

impl Job {
    /// Reads `42` or `42;cluster`, or the sentence of an `sbatch` whose wrapper drops `--parsable`.
    pub(super) fn parse(line: &str) -> Option<Self> {
        let line = line.trim().trim_start_matches("Submitted batch job ").replace(" on cluster ", ";");
        let (id, cluster) = line.split_once(';').unwrap_or((&line, ""));
        let cluster = Some(cluster.to_owned()).filter(|name| !name.is_empty());
        (!line.contains(char::is_whitespace)).then_some(Self { id: id.parse().ok()?, cluster })
    }

    pub(super) fn submit(
        folder: &Path,
        part: &Part,
        at_once: Option<usize>,
        cluster: &Cluster,
    ) -> Result<Result<Self, Refusal>> {
        let cap = at_once.map_or_else(String::new, |jobs| format!("%{jobs}"));
        let mut sbatch = Command::new("sbatch");
        sbatch.current_dir(folder).args(["--parsable", "--requeue", "--job-name=acvi", "--open-mode=append"]);
        sbatch.arg(format!("--output={}", part.log("%a"))).arg(format!("--array={}{cap}", part.indices()));
        sbatch.args(cluster.arguments()).arg(script::NAME).args((part.first > 0).then(|| part.first.to_string()));
        let answer = answer_of(&mut sbatch)?;
        if !answer.status.success() {
            let said = complaint(&answer);
            return Ok(Err(match () {
                () if said.contains("Invalid job array specification") => Refusal::ArrayTooLarge(said),
                () if said.contains("SubmitJob") || said.contains("job submit limit") => Refusal::TooManyJobs(said),
                () => Refusal::Other(said),
            }));
        }
        let printed = String::from_utf8_lossy(&answer.stdout);
        let advice = "find it with `squeue --name=acvi`, and let it end before you run this again";
        let nameless = || failed!("sbatch took the job but gave no id, only {printed:?}; {advice}");
        printed.lines().rev().find_map(Self::parse).map(Ok).ok_or_else(nameless)
    }

    /// Whether the job is queued or running for the study in `folder`, or else what `squeue` complained of.
    pub(super) fn is_live(&self, folder: &Path) -> Result<Result<bool, String>> {
        let mut squeue = Command::new("squeue");
        squeue.args(["--noheader", "--all", "--format=%i %Z", &format!("--jobs={}", self.id)]);
        squeue.args(self.cluster.iter().map(|name| format!("--clusters={name}")));
        // These are the user's filters for a listing, and would hide the job.
        let is_filter = |name: &OsString| name == "SLURM_CLUSTERS" || name.to_string_lossy().starts_with("SQUEUE_");
        for (name, _) in std::env::vars_os().filter(|(name, _)| is_filter(name)) {
            squeue.env_remove(name);
        }
        let answer = answer_of(&mut squeue)?;
        Ok(match complaint(&answer) {
            _ if answer.status.success() => {
                Ok(String::from_utf8_lossy(&answer.stdout).lines().any(|line| self.is_listed_in(line, folder)))
            }
            said if said.contains("Invalid job id") => Ok(false),
            said => Err(said),
        })
    }

    /// Ids are used again, and a study's folder can be copied, so the job must also work in this folder.
    fn is_listed_in(&self, line: &str, folder: &Path) -> bool {
        let (task, place) = line.trim_start().split_once(' ').unwrap_or((line.trim(), ""));
        let place = Path::new(place);
        let is_elsewhere = place.is_absolute() && place.canonicalize().ok() != folder.canonicalize().ok();
        task.split('_').next().is_some_and(|id| id.parse() == Ok(self.id)) && !is_elsewhere
    }

    /// As [`Job::parse`] reads it.
    pub(super) fn to_line(&self) -> String {
        self.cluster.as_ref().map_or_else(|| self.id.to_string(), |name| format!("{};{name}", self.id))
    }

    pub(super) fn cancel_command(&self) -> String {
        let cluster = self.cluster.as_ref().map(|name| format!(" --clusters={}", shell_word(name)));
        format!("scancel{} {}", cluster.unwrap_or_default(), self.id)
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Slurm job {}", self.id)?;
        self.cluster.as_ref().map_or(Ok(()), |name| write!(f, " on {name}"))
    }
}

fn answer_of(command: &mut Command) -> Result<Output> {
    command.output().map_err(|cause| {
        let name = command.get_program().display();
        invalid!("cannot run {name} ({cause}); run this on a login node, or use <executor> local")
    })
}

fn complaint(answer: &Output) -> String {
    let said = String::from_utf8_lossy(&answer.stderr).trim().replace('\n', "; ");
    if said.is_empty() { answer.status.to_string() } else { said }
}
