//! Running a study's tasks as processes on this machine, so that a crash ends only its own run.

use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use super::ending::RunPart;
use super::{Options, Study};
use crate::{Error, Progress, Result, failed, files};

struct Running {
    task: usize,
    part: RunPart,
    process: Child,
}

/// The tasks that have not been started.
struct Queue {
    waiting: BTreeSet<usize>,
    /// Those whose tuning was over at the last look.
    ready: VecDeque<(usize, RunPart)>,
    /// Whether a task has ended since then.
    is_stale: bool,
}

impl Queue {
    fn next(&mut self, study: &Study) -> Option<(usize, RunPart)> {
        // A method whose tuning has just ended takes its turn again at once.
        let is_in_order = self.ready.front().is_some_and(|(task, _)| self.waiting.first() == Some(task));
        if !is_in_order && std::mem::take(&mut self.is_stale) {
            let pending = study.pending().into_iter().filter(|(task, _)| self.waiting.contains(task));
            self.ready = pending.filter_map(|(task, part)| Some((task, part?))).collect();
        }
        let (task, part) = self.ready.pop_front()?;
        self.waiting.remove(&task);
        Some((task, part))
    }
}

/// Returns once nothing more can start. Tasks behind a failed tuning run never do.
pub(super) fn run(study: &Study, options: &Options, progress: &dyn Progress) -> Result<()> {
    study.forget_failures();
    let waiting: BTreeSet<usize> = study.pending().into_iter().map(|(task, _)| task).collect();
    let total = study.tasks().len();
    let jobs = options.jobs.unwrap_or(options.devices.len()).min(waiting.len());
    let mut ended = total - waiting.len();
    let mut queue = Queue { waiting, ready: VecDeque::new(), is_stale: true };
    let mut slots: Vec<Option<Running>> = (0..jobs).map(|_| None).collect();
    while !progress.interrupted() {
        for place in &mut slots {
            let Some(status) = place.as_mut().and_then(|running| running.process.try_wait().ok()?) else { continue };
            // Ctrl-C reaches the workers too, and is no failure.
            if let Some(Running { task, part, .. }) = place.take().filter(|_| !progress.interrupted()) {
                study.record_loss(&part, &format!("its process ended with {status}"), &log_of(task))?;
            }
            ended += 1;
            queue.is_stale = true;
        }
        for (slot, place) in slots.iter_mut().enumerate().filter(|(_, place)| place.is_none()) {
            if let Some((task, part)) = queue.next(study).filter(|_| !progress.interrupted()) {
                *place = Some(Running { task, part, process: spawn(study, task, slot, jobs, options)? });
            }
        }
        if slots.iter().all(Option::is_none) && !progress.interrupted() {
            return Ok(());
        }
        progress.advance("runs", ended as u64, total as u64);
        std::thread::sleep(Duration::from_millis(50));
    }
    // Closing a worker's standard input tells it to save and stop.
    slots.iter_mut().flatten().for_each(|running| drop(running.process.stdin.take()));
    slots.iter_mut().flatten().for_each(|running| drop(running.process.wait()));
    Err(Error::Interrupted)
}

fn log_of(task: usize) -> String {
    format!("logs/{task}.log")
}

fn spawn(study: &Study, task: usize, slot: usize, jobs: usize, options: &Options) -> Result<Child> {
    let device_of = |slot: usize| options.devices[slot % options.devices.len()];
    let shared = (0..jobs).any(|other| other != slot && device_of(other) == device_of(slot));
    let log = study.folder.join(log_of(task));
    files::create_folder(files::folder_of(&log))?;
    let mut command = Command::new(&options.program);
    command.args(&options.arguments).arg("work").arg(&study.folder).arg(task.to_string());
    command.args(["--stop-with-input", "--log", &log_of(task), "--device", &device_of(slot).to_string()]);
    command.args(shared.then_some("--shared-device"));
    command.env("RAYON_NUM_THREADS", (rayon::current_num_threads() / jobs).max(1).to_string());
    let messages = File::options().create(true).append(true).open(&log).map_err(Error::writing(&log))?;
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(messages);
    command.spawn().map_err(|cause| failed!("cannot start {}: {cause}", options.program.display()))
}
