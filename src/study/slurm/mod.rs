//! Running a study's tasks as Slurm array jobs.

mod cluster;
mod job;
mod script;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::{Options, Study};
use crate::{Error, Progress, Result, failed, files, invalid};
pub(super) use cluster::Cluster;
use job::{Job, Part, Refusal};

/// Has a line for each job that may still be live.
const JOB_FILE: &str = "slurm-job-id";
/// Slurm's default for MaxArraySize. Where a site allows less, its refusals say so.
const USUAL_ARRAY_SIZE: usize = 1001;
/// The scheduler is shared, so it is asked less and less often, down to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Waits for any earlier jobs of the study, then submits what is pending and waits for that.
pub(super) fn run(study: &Study, cluster: &Cluster, options: &Options, progress: &dyn Progress) -> Result<()> {
    let stored = std::fs::read(study.folder.join(JOB_FILE)).unwrap_or_default();
    let live = String::from_utf8_lossy(&stored).lines().filter_map(Job::parse).collect();
    let mut queue = Queue { study, cluster, options, progress, live, started: Instant::now(), logs: BTreeMap::new() };
    while !queue.live.is_empty() {
        queue.wait_for_oldest(Announce::IfLive)?;
    }
    // Not before now: a task that was still at work would have tried the failed runs again.
    study.forget_failures();
    let pending: Vec<usize> = study.pending().into_iter().map(|(task, _)| task).collect();
    if pending.is_empty() {
        return Ok(());
    }
    script::write(&study.folder, cluster, options)?;
    files::create_folder(&study.folder.join("logs"))?;
    queue.submit(&pending)?;
    while !queue.live.is_empty() {
        queue.wait_for_oldest(Announce::No)?;
    }
    for (task, part) in study.pending() {
        if let Some((part, log)) = part.zip(queue.logs.get(&task)) {
            study.record_loss(&part, "its Slurm task ended before the run did", log)?;
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Announce {
    IfLive,
    No,
}

/// A study's jobs.
struct Queue<'a> {
    study: &'a Study,
    cluster: &'a Cluster,
    options: &'a Options,
    progress: &'a dyn Progress,
    /// Oldest first.
    live: VecDeque<Job>,
    started: Instant,
    /// Of each task that was submitted.
    logs: BTreeMap<usize, String>,
}

impl Queue<'_> {
    /// In as few parts as the site's limits allow, which it learns from the refusals.
    fn submit(&mut self, mut pending: &[usize]) -> Result<()> {
        let mut array_size = USUAL_ARRAY_SIZE;
        let mut most_tasks = usize::MAX;
        while let Some(next) = pending.first() {
            let first = next - next % array_size;
            let count = pending.partition_point(|task| *task < first + array_size).min(most_tasks);
            let part = Part { first, tasks: &pending[..count] };
            let highest_index = part.tasks[count - 1] - first;
            // Slurm caps the tasks at once for each array, and not for several together.
            if self.options.jobs.is_some() && !self.live.is_empty() {
                self.wait_for_room(pending.len())?;
            }
            match Job::submit(&self.study.folder, &part, self.options.jobs, self.cluster)? {
                Ok(job) => {
                    self.remember(job, &part)?;
                    pending = &pending[count..];
                }
                Err(Refusal::ArrayTooLarge(_)) if highest_index > 0 => array_size = highest_index.div_ceil(2),
                Err(Refusal::TooManyJobs(_)) if !self.live.is_empty() => self.wait_for_room(pending.len())?,
                Err(Refusal::TooManyJobs(_)) if count > 1 => most_tasks = count / 2,
                Err(Refusal::ArrayTooLarge(said) | Refusal::TooManyJobs(said) | Refusal::Other(said)) => {
                    let advice = "check the [slurm] table, and your other jobs";
                    return Err(invalid!("sbatch refused the job; {advice}: {said}"));
                }
            }
        }
        Ok(())
    }

    fn remember(&mut self, job: Job, part: &Part) -> Result<()> {
        let count = part.tasks.len();
        self.progress.notice(&format!("submitted {job} with {count} tasks; it goes on if you stop this command"));
        self.live.push_back(job);
        self.logs.extend(part.tasks.iter().map(|task| (*task, part.log(task - part.first))));
        let lines: Vec<String> = self.live.iter().map(Job::to_line).collect();
        files::write_atomically(&self.study.folder.join(JOB_FILE), lines.join("\n").as_bytes())
    }

    fn wait_for_room(&mut self, left: usize) -> Result<()> {
        self.progress
            .notice(&format!("{left} more tasks are submitted as there is room, but only while this command runs"));
        self.wait_for_oldest(Announce::No)
    }

    fn wait_for_oldest(&mut self, mut announce: Announce) -> Result<()> {
        let total = self.study.tasks().len();
        let mut failing_since = None;
        while let Some(job) = self.live.front() {
            match job.is_live(&self.study.folder)? {
                Ok(false) => break,
                Ok(true) => {
                    failing_since = None;
                    if std::mem::replace(&mut announce, Announce::No) == Announce::IfLive {
                        self.progress.notice(&format!("{job} is still at work on this study"));
                    }
                }
                Err(_) if self.study.pending().is_empty() => break,
                Err(said) => self.bear_with_squeue(job, &said, &mut failing_since)?,
            }
            self.progress.advance("runs", (total - self.study.pending().len()) as u64, total as u64);
            self.pause()?;
        }
        self.live.pop_front();
        Ok(())
    }

    /// A job that cannot be seen may be live, so it is never taken for ended.
    fn bear_with_squeue(&self, job: &Job, said: &str, failing_since: &mut Option<Instant>) -> Result<()> {
        let seconds = self.cluster.patience().as_secs();
        if failing_since.is_none() {
            self.progress.notice(&format!("warning: squeue failed ({said}); trying again for {seconds} s"));
        }
        if failing_since.get_or_insert_with(Instant::now).elapsed() < self.cluster.patience() {
            return Ok(());
        }
        Err(failed!(
            "squeue has failed for {seconds} s ({said}). {job} may still be at work, and the same command picks it up"
        ))
    }

    fn pause(&self) -> Result<()> {
        let until = Instant::now() + (self.started.elapsed() / 10).clamp(Duration::from_millis(500), LONGEST_PAUSE);
        while Instant::now() < until {
            if self.progress.interrupted() {
                for job in &self.live {
                    self.progress.notice(&format!("{job} goes on; `{}` ends it", job.cancel_command()));
                }
                return Err(Error::Interrupted);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        Ok(())
    }
}
