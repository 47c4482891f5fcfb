//! Work that runs without the GIL, while Python hears of it and may stop it.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::OnceLock;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use acvi::{Error, Progress};
use parking_lot::Mutex;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt};
use pyo3::prelude::*;

const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// A busy Python thread makes every visit wait for the GIL, so the pauses are this much longer than a visit.
const PAUSE_PER_VISIT: u32 = 100;

pyo3::create_exception!(acvi._native, Failure, PyException, "An error of the library, as its kind and its message.");

enum Event {
    Notice(String),
    Advance(String, u64, u64),
    Status(String),
}

/// Any thread may report, but only the caller's visits Python: signals and a notebook's cell belong to that one.
struct Listener<'a> {
    target: Option<&'a Py<PyAny>>,
    caller: ThreadId,
    events: Mutex<Vec<Event>>,
    next_visit: Mutex<Instant>,
    /// The first exception of the target or of a signal's handler.
    raised: Mutex<Option<PyErr>>,
}

/// Does `work`, and tells `target` of it. Whatever that raises stops the work cleanly, and is then raised here.
pub(crate) fn watch<T: Send>(
    py: Python,
    target: Option<&Py<PyAny>>,
    work: impl FnOnce(&dyn Progress) -> acvi::Result<T> + Send,
) -> PyResult<T> {
    check_not_forked()?;
    let listener = Listener {
        target,
        caller: std::thread::current().id(),
        events: Mutex::default(),
        next_visit: Mutex::new(Instant::now()),
        raised: Mutex::default(),
    };
    let outcome = py.detach(|| {
        acvi::bindings::lead_own_threads();
        catch_unwind(AssertUnwindSafe(|| work(&listener)))
    });
    listener.visit();
    match (outcome, listener.raised.into_inner()) {
        (Err(payload), _) => Err(of_unwinding(payload)),
        (Ok(Ok(_) | Err(Error::Interrupted)), Some(raised)) => Err(raised),
        (Ok(result), _) => result.map_err(of_error),
    }
}

/// A fork has none of its parent's threads, and a matrix product would wait for them for ever.
fn check_not_forked() -> PyResult<()> {
    static FIRST_TO_WORK: OnceLock<u32> = OnceLock::new();
    if *FIRST_TO_WORK.get_or_init(std::process::id) == std::process::id() {
        return Ok(());
    }
    let cause = "acvi cannot work in a process that was forked after it had been used";
    Err(Failure::new_err(("failed", format!("{cause}; start processes by `multiprocessing.get_context('spawn')`"))))
}

/// Leaves work that cannot return an error, for the [`watch`] around it.
pub(crate) fn raise(exception: PyErr) -> ! {
    resume_unwind(Box::new(exception))
}

/// Lets the tests see what becomes of a panic.
#[pyfunction]
pub(crate) fn panic(py: Python, message: &str) -> PyResult<()> {
    watch(py, None, |_| panic!("{message}"))
}

fn of_error(error: Error) -> PyErr {
    let kind = match &error {
        Error::Interrupted => return PyKeyboardInterrupt::new_err(()),
        // The path of an archive's member leads through a file.
        Error::File { path, .. } if !path.exists() && !path.ancestors().any(Path::is_file) => "missing",
        Error::Diverged(_) => "diverged",
        _ if error.is_input() => "input",
        _ => "failed",
    };
    Failure::new_err((kind, error.to_string()))
}

fn of_unwinding(payload: Box<dyn Any + Send>) -> PyErr {
    let payload = match payload.downcast::<PyErr>() {
        Ok(exception) => return *exception,
        Err(other) => other,
    };
    let cause = acvi::bindings::panic_message(&*payload);
    Failure::new_err(("failed", format!("acvi has a bug: {cause}; please report it")))
}

impl Listener<'_> {
    fn visit_if_due(&self) {
        if Instant::now() >= *self.next_visit.lock() {
            self.visit();
        }
    }

    fn visit(&self) {
        if std::thread::current().id() != self.caller {
            return;
        }
        let began = Instant::now();
        let events = std::mem::take(&mut *self.events.lock());
        Python::attach(|py| {
            self.keep_first(py.check_signals());
            events.into_iter().for_each(|event| self.keep_first(self.tell(py, event)));
        });
        let pause = (began.elapsed() * PAUSE_PER_VISIT).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        *self.next_visit.lock() = Instant::now() + pause;
    }

    fn tell(&self, py: Python, event: Event) -> PyResult<()> {
        let Some(target) = self.target else { return Ok(()) };
        let told = match event {
            Event::Notice(message) => target.call_method1(py, "notice", (message,)),
            Event::Advance(task, done, total) => target.call_method1(py, "advance", (task, done, total)),
            Event::Status(line) => target.call_method1(py, "status", (line,)),
        };
        told.map(drop)
    }

    fn keep_first(&self, outcome: PyResult<()>) {
        if let Err(exception) = outcome {
            self.raised.lock().get_or_insert(exception);
        }
    }
}

impl Progress for Listener<'_> {
    fn notice(&self, message: &str) {
        self.events.lock().push(Event::Notice(message.into()));
        self.visit();
    }

    fn advance(&self, task: &str, done: u64, total: u64) {
        let mut events = self.events.lock();
        events.pop_if(|last| matches!(last, Event::Advance(earlier, ..) if earlier == task));
        events.push(Event::Advance(task.into(), done, total));
        drop(events);
        self.visit_if_due();
    }

    fn status(&self, line: &str) {
        self.events.lock().push(Event::Status(line.into()));
        self.visit_if_due();
    }

    fn interrupted(&self) -> bool {
        self.visit_if_due();
        self.raised.lock().is_some()
    }
}
