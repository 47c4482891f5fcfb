//! Counting the work that is sent to a GPU.

use std::cell::Cell;

use serde::Serialize;

/// The kernels that were started on a GPU. A card is fast when they are few, wide and short.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Launches {
    /// How many there were, Burn's own included.
    pub count: u64,
    /// The most loop turns that one thread of this crate's kernels took.
    pub longest_loop: u64,
    /// The fewest threads of those of this crate's launches that touched a million numbers.
    pub fewest_threads: Option<u64>,
}

thread_local! {
    static TALLY: Cell<Launches> = Cell::default();
}

impl Launches {
    /// Counts what `work` launches from this thread. Burn's fusion launches from another.
    pub(crate) fn during<T>(work: impl FnOnce() -> T) -> (T, Self) {
        #[cfg(feature = "gpu-kernels")]
        let _observation = cubecl::logging::LaunchObservation::new(std::sync::Arc::new(Counter));
        TALLY.take();
        (work(), TALLY.take())
    }

    #[cfg(feature = "gpu-kernels")]
    pub(super) fn note(threads: u64, loops: u64, numbers: u64) {
        let mut tally = TALLY.get();
        tally.longest_loop = tally.longest_loop.max(loops);
        let of_large_launch = (numbers >= 1_000_000).then_some(threads);
        tally.fewest_threads = tally.fewest_threads.into_iter().chain(of_large_launch).min();
        TALLY.set(tally);
    }
}

#[cfg(feature = "gpu-kernels")]
struct Counter;

#[cfg(feature = "gpu-kernels")]
impl cubecl::logging::LaunchObserver for Counter {
    fn launched(&self, _: &'static str) {
        TALLY.with(|tally| tally.update(|so_far| Launches { count: so_far.count + 1, ..so_far }));
    }
}
