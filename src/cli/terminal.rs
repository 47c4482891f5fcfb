//! Progress on standard error: a bar on a terminal, plain lines anywhere else.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use parking_lot::Mutex;

use super::arguments::with_flags;
use super::signals;
use crate::Progress;
use crate::progress::Pace;

const LINE_EVERY: Duration = Duration::from_secs(15);

pub(super) struct Terminal {
    draws_bars: bool,
    stop: Arc<AtomicBool>,
    task: Mutex<Option<Task>>,
}

struct Task {
    name: String,
    /// Hidden when lines are printed.
    bar: ProgressBar,
    pace: Pace,
    status: String,
    last_line: Instant,
}

impl Terminal {
    pub(super) fn new() -> Self {
        let draws_bars = std::io::stderr().is_terminal() && !ProgressDrawTarget::stderr().is_hidden();
        Self { draws_bars, stop: Arc::default(), task: Mutex::default() }
    }

    pub(super) fn catch_signals(&self) {
        signals::catch(self.stop.clone());
    }

    /// A worker's input is a pipe from its parent, and so ends when the parent does, even if killed.
    pub(super) fn stop_when_input_ends(&self) {
        let stop = self.stop.clone();
        std::thread::spawn(move || {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            stop.store(true, Ordering::Relaxed);
        });
    }

    pub(super) fn finish(&self) {
        if let Some(task) = self.task.lock().take() {
            task.bar.finish_and_clear();
        }
    }

    fn start(&self, name: &str, done: u64) -> Task {
        let target = if self.draws_bars { ProgressDrawTarget::stderr_with_hz(5) } else { ProgressDrawTarget::hidden() };
        let style = ProgressStyle::with_template("{prefix} {bar:24} {human_pos}/{human_len}{wide_msg}");
        let bar = ProgressBar::with_draw_target(None, target).with_style(style.expect("a valid template"));
        let bar = bar.with_prefix(name.to_owned()).with_position(done);
        let now = Instant::now();
        Task { name: name.to_owned(), bar, pace: Pace::new(done, now), status: String::new(), last_line: now }
    }
}

static PROGRAM_NAME: OnceLock<String> = OnceLock::new();

pub(super) fn name_program(path: &Path) {
    if let Some(name) = path.file_stem() {
        PROGRAM_NAME.get_or_init(|| name.to_string_lossy().into_owned());
    }
}

/// What the user typed to start this program.
pub(super) fn program_name() -> &'static str {
    PROGRAM_NAME.get().map_or("acvi", String::as_str)
}

/// A closed standard error must not end a run.
pub(super) fn say(line: &str) {
    // A run with a program's own method can be resumed only by that program, whose name the library cannot know.
    let line = with_flags(line).replace("`acvi resume", &format!("`{} resume", program_name()));
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

impl Progress for Terminal {
    fn notice(&self, message: &str) {
        match &*self.task.lock() {
            Some(task) => task.bar.suspend(|| say(message)),
            None => say(message),
        }
    }

    fn advance(&self, name: &str, done: u64, total: u64) {
        let mut current = self.task.lock();
        if let Some(finished) = current.take_if(|task| task.name != name) {
            finished.bar.finish_and_clear();
        }
        let task = current.get_or_insert_with(|| self.start(name, done));
        task.bar.set_length(total.max(done));
        task.bar.set_position(done);
        let left = task.pace.time_left(done, total, Instant::now());
        let left = || left.map_or_else(String::new, |left| format!(", about {} left", HumanDuration(left)));
        if self.draws_bars {
            task.bar.set_message(format!("{}  {}", left(), task.status));
        } else if task.last_line.elapsed() >= LINE_EVERY {
            task.last_line = Instant::now();
            say(&format!("{name}: {done} of {total}{}", left()));
        }
    }

    fn status(&self, line: &str) {
        match &mut *self.task.lock() {
            Some(task) if self.draws_bars => task.status = line.to_owned(),
            _ => say(line),
        }
    }

    fn interrupted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
