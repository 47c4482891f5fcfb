//! Turning the failure of a GPU into an error.
//!
//! A GPU works ahead of the host, so a lost device or a failed allocation shows only at some later
//! read, deep in code that returns plain numbers. From there it unwinds to the nearest [`guarded`].

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, PanicHookInfo, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, Once, PoisonError};

use burn::tensor::Device;

use super::transfer::is_gpu;
use crate::{Error, Result};

/// The crates whose panics are the device's, by the start of their folders' names.
const GPU_CRATES: [&str; 3] = ["cubecl-", "wgpu-", "burn-cubecl-"];

/// The guards of all threads.
static GUARDS: AtomicUsize = AtomicUsize::new(0);
/// The first panic of one of CubeCL's threads. It says more than the failed read that follows it.
static FIRST_CAUSE: Mutex<Option<String>> = Mutex::new(None);

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
    static DEVICE_PANICKED: Cell<bool> = const { Cell::new(false) };
}

struct Fault(String);

/// Leaves for the nearest guard. Without one it is an ordinary panic.
pub fn raise(cause: String) -> ! {
    if GUARDED.get() { resume_unwind(Box::new(Fault(cause))) } else { panic!("the device failed: {cause}") }
}

/// Runs `work`, and returns [`Error::Device`] if `device` is lost or out of memory meanwhile.
///
/// Training, scoring and the [`Driver`](crate::method::Driver) do this themselves. It is for
/// functions that return no `Result`, such as [`read`](super::read), which would otherwise panic.
pub fn guarded<T>(device: &Device, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if !is_gpu(device) {
        return work();
    }
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !claim(panic) {
                earlier(panic);
            }
        }));
    });
    let nested = GUARDED.replace(true);
    GUARDS.fetch_add(1, Ordering::Relaxed);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    GUARDS.fetch_sub(1, Ordering::Relaxed);
    GUARDED.set(nested);
    outcome.unwrap_or_else(|payload| {
        let first = FIRST_CAUSE.lock().unwrap_or_else(PoisonError::into_inner).take();
        let cause = match payload.downcast::<Fault>() {
            Ok(fault) => first.unwrap_or(fault.0),
            Err(other) => first.filter(|_| DEVICE_PANICKED.take()).unwrap_or_else(|| resume_unwind(other)),
        };
        Err(Error::Device(one_line(&cause)))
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
        DEVICE_PANICKED.set(true);
        let message = panic.payload_as_str().unwrap_or("no cause was given");
        FIRST_CAUSE.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_with(|| message.to_owned());
    }
    claimed
}

/// Without the backtrace that CubeCL appends.
fn one_line(cause: &str) -> String {
    let said = cause.split("Backtrace").next().unwrap_or(cause);
    said.split_whitespace().collect::<Vec<_>>().join(" ")
}
