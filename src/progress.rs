//! How long work reports back, since the library never prints.

use std::time::{Duration, Instant};

use indicatif::HumanDuration;
use parking_lot::Mutex;

/// How long a task is watched before its end is foretold.
const WATCHED: Duration = Duration::from_secs(3);
/// No shorter wait is worth a notice, and none under the second is worth advice.
const NOTABLE: Duration = Duration::from_secs(60);
const LONG: Duration = Duration::from_secs(300);

/// Hears about long work and can ask for it to stop. `()` ignores everything.
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering};
///
/// use acvi::method::MethodName;
/// use acvi::solve::{Request, solve};
///
/// struct Steps(AtomicU64);
///
/// impl acvi::Progress for Steps {
///     fn advance(&self, _task: &str, done: u64, _total: u64) {
///         self.0.store(done, Ordering::Relaxed);
///     }
/// }
///
/// let mut request = Request::default();
/// request.problem = "bilinear-2d".into();
/// request.methods = vec![MethodName::Eg];
/// request.steps = Some(7);
/// let steps = Steps(AtomicU64::new(0));
/// solve(&request, &steps)?;
/// assert_eq!(steps.0.into_inner(), 7);
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait Progress: Sync {
    /// Something that the user should read once.
    fn notice(&self, _message: &str) {}

    /// `done` of `total` units of `task` are finished. A `total` of zero means unknown.
    fn advance(&self, _task: &str, _done: u64, _total: u64) {}

    /// The latest figures of the current task.
    fn status(&self, _line: &str) {}

    /// Whether to save and stop at the next chance.
    fn interrupted(&self) -> bool {
        false
    }
}

impl Progress for () {}

/// Says once how long a task will take, as soon as its pace is known.
pub(crate) struct Forecast {
    task: &'static str,
    /// How to make it shorter.
    advice: Option<String>,
    /// When the first step ended, which is no measure of the others, and the count then.
    first: Option<(Instant, u64)>,
    is_told: bool,
}

impl Forecast {
    pub(crate) fn new(task: &'static str, advice: Option<String>) -> Self {
        Self { task, advice, first: None, is_told: false }
    }

    /// As [`Progress::advance`]. The task also ends when it has had `allowed` more seconds.
    pub(crate) fn advance(&mut self, done: u64, total: u64, allowed: Option<f64>, progress: &dyn Progress) {
        progress.advance(self.task, done, total);
        let (start, before) = *self.first.get_or_insert_with(|| (Instant::now(), done));
        if self.is_told || done == before || start.elapsed() < WATCHED {
            return;
        }
        self.is_told = true;
        let a_step = start.elapsed().as_secs_f64() / (done - before) as f64;
        let seconds = (a_step * (total - done) as f64).min(allowed.unwrap_or(f64::INFINITY));
        let Some(left) = Duration::try_from_secs_f64(seconds).ok().filter(|left| *left >= NOTABLE) else { return };
        let advice =
            self.advice.as_ref().filter(|_| left >= LONG).map_or_else(String::new, |advice| format!("; {advice}"));
        progress.notice(&format!(
            "{}: at this pace, its {total} steps will take about {} more{advice}",
            self.task,
            HumanDuration(left)
        ));
    }
}

/// Keeps the notices, for work that returns them.
#[derive(Default)]
pub(crate) struct Notices(pub Mutex<Vec<String>>);

impl Progress for Notices {
    fn notice(&self, message: &str) {
        self.0.lock().push(message.to_owned());
    }
}
