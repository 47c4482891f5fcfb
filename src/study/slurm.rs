//! Running a study's tasks as one Slurm array job.

use std::process::Command;
use std::time::{Duration, Instant};

use serde::Deserialize;

use super::{Options, Study};
use crate::error::require;
use crate::error::shell_word;
use crate::{Error, Progress, Result, files};

const JOB_FILE: &str = "slurm-job-id";
/// The scheduler is shared, so it is asked less and less often, down to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The `[slurm]` table.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Cluster {
    partition: Option<String>,
    account: Option<String>,
    gpus: u32,
    cpus: Option<u32>,
    memory: Option<String>,
    /// Slurm's own notation, or minutes.
    time: Option<toml::Value>,
    warning_seconds: Option<u32>,
    /// Further arguments for `sbatch`.
    extra: Vec<String>,
}

impl Cluster {
    pub fn checked(self) -> Result<Self> {
        require!(self.cpus != Some(0), "`slurm.cpus` must be at least 1");
        Ok(self)
    }

    /// Options go as arguments and not into the script, so no shell ever reads them.
    fn arguments(&self) -> Vec<String> {
        let named = [
            ("partition", self.partition.clone()),
            ("account", self.account.clone()),
            ("gres", (self.gpus > 0).then(|| format!("gpu:{}", self.gpus))),
            ("cpus-per-task", self.cpus.map(|cpus| cpus.to_string())),
            ("mem", self.memory.clone()),
            ("time", self.time.as_ref().map(|time| time.as_str().map_or_else(|| time.to_string(), str::to_owned))),
            ("signal", Some(format!("B:USR1@{}", self.warning_seconds.unwrap_or(90)))),
        ];
        named
            .into_iter()
            .filter_map(|(name, value)| Some(format!("--{name}={}", value?)))
            .chain(self.extra.clone())
            .collect()
    }
}

/// Submits what is pending, unless an earlier job is still queued, and waits for it.
pub fn run(study: &Study, cluster: &Cluster, options: &Options, progress: &dyn Progress) -> Result<()> {
    let earlier = std::fs::read_to_string(study.folder.join(JOB_FILE)).ok();
    if let Some(job) = earlier.filter(|job| is_queued(job)) {
        progress.notice(&format!("Slurm job {job} is still at work on this study"));
        wait(study, &job, progress)?;
    }
    let pending = study.pending();
    if pending.is_empty() {
        return Ok(());
    }
    let job = submit(study, &pending, cluster, options)?;
    progress.notice(&format!(
        "submitted Slurm job {job} with {} tasks; it goes on if you stop this command",
        pending.len()
    ));
    wait(study, &job, progress)
}

fn submit(study: &Study, pending: &[usize], cluster: &Cluster, options: &Options) -> Result<String> {
    let shared =
        cluster.gpus == 0 && options.jobs != Some(1) && !cluster.extra.iter().any(|argument| argument == "--exclusive");
    let program = options
        .program
        .to_str()
        .ok_or_else(|| Error::file(&options.program, "the path of acvi must be valid Unicode"))?;
    let script = include_str!("task.sh")
        .replace(
            "@OPTIONS@",
            &format!("--device {}{}", options.devices[0], if shared { " --shared-device" } else { "" }),
        )
        .replace("@PROGRAM@", &shell_word(program));
    files::write_atomically(&study.folder.join("task.sh"), script.as_bytes())?;
    files::create_folder(&study.folder.join("logs"))?;

    let runs: Vec<String> =
        pending.chunk_by(|a, b| a + 1 == *b).map(|run| format!("{}-{}", run[0], run[run.len() - 1])).collect();
    let array =
        format!("--array={}{}", runs.join(","), options.jobs.map_or_else(String::new, |jobs| format!("%{jobs}")));
    let mut sbatch = Command::new("sbatch");
    sbatch.current_dir(&study.folder).args([
        "--parsable",
        "--requeue",
        "--job-name=acvi",
        "--open-mode=append",
        "--output=logs/%a.log",
        &array,
    ]);
    let answer = sbatch.args(cluster.arguments()).arg("task.sh").output();
    let answer = answer.map_err(|cause| {
        Error::Input(format!("cannot run sbatch ({cause}); run this on a login node, or use --executor local"))
    })?;
    require!(
        answer.status.success(),
        "sbatch refused the job; check the [slurm] table: {}",
        String::from_utf8_lossy(&answer.stderr).trim().replace('\n', "; ")
    );
    let job = String::from_utf8_lossy(&answer.stdout).trim().split(';').next().unwrap_or_default().to_owned();
    files::write_atomically(&study.folder.join(JOB_FILE), job.as_bytes()).map(|()| job)
}

/// A scheduler that does not answer counts as still having the job.
fn is_queued(job: &str) -> bool {
    Command::new("squeue").args(["--noheader", "--format=%i", &format!("--jobs={job}")]).output().is_ok_and(|answer| {
        if answer.status.success() {
            !answer.stdout.is_empty()
        } else {
            !String::from_utf8_lossy(&answer.stderr).contains("Invalid job id")
        }
    })
}

fn wait(study: &Study, job: &str, progress: &dyn Progress) -> Result<()> {
    let (total, started) = (study.tasks().len(), Instant::now());
    while is_queued(job) {
        progress.advance("runs", (total - study.pending().len()) as u64, total as u64);
        let until = Instant::now() + (started.elapsed() / 10).clamp(Duration::from_secs(1), LONGEST_PAUSE);
        while Instant::now() < until {
            if progress.interrupted() {
                progress.notice(&format!("Slurm job {job} goes on; `scancel {job}` ends it"));
                return Err(Error::Interrupted);
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    }
    Ok(())
}
