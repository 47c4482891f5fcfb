//! Turning the failure of a GPU into an error.
//!
//! A GPU works ahead of the host, so a lost device or a failed allocation shows only at some later
//! read, deep in code that returns plain numbers. From there it unwinds to the nearest [`guarded`].

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, PanicHookInfo, catch_unwind, resume_unwind};
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};

use burn::tensor::Device;
use parking_lot::Mutex;

use super::kind::is_gpu;
use crate::error::silence_panics;
use crate::{Error, Result};

/// The crates whose panics are the device's, by the start of their folders' names.
const GPU_CRATES: [&str; 3] = ["cubecl-", "wgpu-", "burn-cubecl-"];

/// The guards of all threads.
static GUARDS: AtomicUsize = AtomicUsize::new(0);
/// The messages of the device's panics. They say more than the failed read that follows them.
static CLAIMED: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The GPUs that have failed their check.
static REJECTED: Mutex<Vec<Device>> = Mutex::new(Vec::new());

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

struct Fault(String);

/// Leaves for the nearest guard. Without one it is an ordinary panic.
pub(crate) fn raise(cause: String) -> ! {
    if GUARDED.get() { resume_unwind(Box::new(Fault(cause))) } else { panic!("the device failed: {cause}") }
}

/// Runs `work`, and returns [`Error::Device`] if `device` is lost or out of memory meanwhile.
///
/// Training, scoring and the [`Driver`](crate::method::Driver) do this themselves. It is for
/// functions that return no `Result`, such as [`read`](crate::device::read), which would otherwise panic.
pub fn guarded<T>(device: &Device, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if !is_gpu(device) {
        return work();
    }
    static HOOK: Once = Once::new();
    HOOK.call_once(|| silence_panics(claim));
    let nested = GUARDED.replace(true);
    GUARDS.fetch_add(1, Ordering::Relaxed);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    let loss = outcome.is_err().then(|| why_lost(device)).flatten();
    GUARDS.fetch_sub(1, Ordering::Relaxed);
    GUARDED.set(nested);
    outcome.unwrap_or_else(|payload| {
        let claimed = std::mem::take(&mut *CLAIMED.lock());
        let seen = match payload.downcast_ref::<Fault>() {
            Some(Fault(cause)) => cause.clone(),
            None if claimed.contains(&panic_message(&*payload)) => panic_message(&*payload),
            None => resume_unwind(payload),
        };
        let out_of_memory = claimed.iter().find(|cause| cause.to_lowercase().contains("out of memory"));
        Err(Error::Device(match (out_of_memory, loss) {
            (None, Some(reason)) => format!("it was lost ({})", root_cause(&reason)),
            _ => root_cause(out_of_memory.or(claimed.first()).unwrap_or(&seen)),
        }))
    })
}

/// The first signs of a lost device are errors about its buffers, so it is asked directly.
fn why_lost(device: &Device) -> Option<String> {
    // One wait may fail on the work still queued, and wgpu may end the next just before it reports the loss.
    const WAITS: usize = 3;
    (0..WAITS).find_map(|_| {
        let error = catch_unwind(AssertUnwindSafe(|| device.sync())).ok()?.err()?;
        error.is_device_poisoned().then(|| error.to_string())
    })
}

/// Keeps the message of a panic that a guard will report, and says whether it is one.
fn claim(panic: &PanicHookInfo) -> bool {
    // CubeCL's threads catch their own panics, and mark the unwritten buffers as failed.
    let on_device_thread =
        std::thread::current().name().is_some_and(|name| name.starts_with("DSD-") || name.starts_with("DSU-"));
    let in_gpu_crate = panic.location().is_some_and(|location| {
        location.file().split(['/', '\\']).any(|folder| GPU_CRATES.iter().any(|name| folder.starts_with(name)))
    });
    let claimed = if on_device_thread { GUARDS.load(Ordering::Relaxed) > 0 } else { GUARDED.get() && in_gpu_crate };
    if claimed {
        CLAIMED.lock().push(panic_message(panic.payload()));
    }
    claimed
}

/// What a panic said.
pub fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str).or_else(|| payload.downcast_ref().copied());
    text.unwrap_or("no cause was given").to_owned()
}

/// CubeCL lists every skipped launch before the root cause, and a backtrace after it.
fn root_cause(report: &str) -> String {
    let lines = report.rsplit("Caused by:").next().unwrap_or(report).lines().map(str::trim);
    let starts_backtrace = |line: &str| {
        line.starts_with("0:") || line.starts_with("Asked at") || line.to_lowercase().contains("backtrace")
    };
    lines.filter(|line| !line.is_empty()).take_while(|line| !starts_backtrace(line)).collect::<Vec<_>>().join(" ")
}

pub(crate) fn reject(device: &Device) {
    REJECTED.lock().push(device.clone().without_autodiff());
}

pub(crate) fn rejections(device: &Device) -> usize {
    REJECTED.lock().iter().filter(|rejected| *rejected == device).count()
}
