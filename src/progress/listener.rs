//! Whoever hears of the work.

use parking_lot::Mutex;

use crate::{Error, Result};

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

/// The steps of some work that has nothing to save. One that ends after a stop was asked for is an error.
pub(crate) fn until_interrupted<T>(
    steps: impl Iterator<Item = Result<T>>,
    progress: &dyn Progress,
) -> impl Iterator<Item = Result<T>> {
    steps.map(|step| if progress.interrupted() { Err(Error::Interrupted) } else { step })
}

/// Keeps the notices, for work that returns them.
#[derive(Default)]
pub(crate) struct Notices(pub Mutex<Vec<String>>);

impl Progress for Notices {
    fn notice(&self, message: &str) {
        self.0.lock().push(message.to_owned());
    }
}
