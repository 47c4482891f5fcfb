//! Measuring how much of some work can be shared among threads.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// A loop with fewer tasks than this is narrow.
pub(super) const MANY_THREADS: usize = 16;

/// The time in parallel loops.
#[derive(Clone, Copy, Default)]
struct Tally {
    narrow: Duration,
    wide: Duration,
}

thread_local! {
    /// `None` outside a census, and inside a loop that is being counted.
    static TALLY: Cell<Option<Tally>> = const { Cell::new(None) };
}

/// Shares of the time that some work takes on one thread.
#[derive(Clone, Copy)]
pub(crate) struct Shares {
    /// Outside any loop of two or more tasks.
    pub one_thread: f64,
    /// In loops of 2 to 15 tasks.
    pub narrow: f64,
}

/// Times the loops of `work`, which must run [serially](super::tasks::serially). The result does not depend on this machine's cores.
pub(crate) fn take<R, E>(work: impl FnOnce() -> Result<R, E>) -> Result<Shares, E> {
    TALLY.set(Some(Tally::default()));
    let started = Instant::now();
    let result = work();
    let whole = started.elapsed();
    let Tally { narrow, wide } = TALLY.take().unwrap_or_default();
    let one_thread = 1.0 - (narrow + wide).div_duration_f64(whole);
    result.map(|_| Shares { one_thread, narrow: narrow.div_duration_f64(whole) })
}

pub(super) fn is_running() -> bool {
    TALLY.get().is_some()
}

/// Runs a loop of so many tasks. Loops within it count as it does.
pub(super) fn count_loop(tasks: usize, run: impl FnOnce()) {
    let Some(mut tally) = TALLY.get().filter(|_| tasks > 1) else { return run() };
    TALLY.set(None);
    let started = Instant::now();
    run();
    *(if tasks < MANY_THREADS { &mut tally.narrow } else { &mut tally.wide }) += started.elapsed();
    TALLY.set(Some(tally));
}
