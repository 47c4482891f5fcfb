//! Running a study's tasks as processes on this machine, so that a crash ends only its own run.

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use super::{Ending, Options, Study};
use crate::{Error, Progress, Result, files};

pub fn run(study: &Study, options: &Options, progress: &dyn Progress) -> Result<()> {
    let (tasks, mut queue) = (study.tasks(), study.pending().into_iter());
    let jobs = options.jobs.unwrap_or(options.devices.len()).min(queue.len());
    let mut slots: Vec<Option<(usize, Child)>> = (0..jobs).map(|_| None).collect();
    let mut ended = tasks.len() - queue.len();
    while ended < tasks.len() {
        progress.advance("runs", ended as u64, tasks.len() as u64);
        if progress.interrupted() {
            // Closing a worker's standard input tells it to save and stop.
            slots.iter_mut().flatten().for_each(|(_, worker)| drop(worker.stdin.take()));
            slots.iter_mut().flatten().for_each(|(_, worker)| drop(worker.wait()));
            return Err(Error::Interrupted);
        }
        for (slot, place) in slots.iter_mut().enumerate() {
            if let Some((task, worker)) = place {
                let Some(status) = worker.try_wait().ok().flatten() else { continue };
                let unrecorded = study.run_of(tasks[*task]).filter(|run| Ending::of(run).is_none());
                if let Some(run) = unrecorded.filter(|_| !progress.interrupted()) {
                    Ending::Failed(format!("its process ended with {status}; see logs/{task}.log")).record(&run)?;
                }
                ended += 1;
            }
            *place = queue
                .next()
                .map(|task| spawn(study, task, slot, jobs, options).map(|worker| (task, worker)))
                .transpose()?;
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    if progress.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}

fn spawn(study: &Study, task: usize, slot: usize, jobs: usize, options: &Options) -> Result<Child> {
    let device_of = |slot: usize| options.devices[slot % options.devices.len()];
    let shared = (0..jobs).any(|other| other != slot && device_of(other) == device_of(slot));
    let log = study.folder.join(format!("logs/{task}.log"));
    files::create_folder(files::folder_of(&log))?;
    let mut command = Command::new(&options.program);
    command.arg("work").arg(&study.folder).arg(task.to_string()).args([
        "--stop-with-input",
        "--device",
        &device_of(slot).to_string(),
    ]);
    command
        .args(shared.then_some("--shared-device"))
        .env("RAYON_NUM_THREADS", (rayon::current_num_threads() / jobs).max(1).to_string());
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(File::options().create(true).append(true).open(&log).map_err(Error::writing(&log))?);
    command.spawn().map_err(|cause| Error::Failed(format!("cannot start {}: {cause}", options.program.display())))
}
