//! The parallel loop of all kernels.
//!
//! An update is some hundred loops of a few microseconds a thread. Rayon's own loops let a thread
//! fall asleep whenever it waits, and waking it takes longer than such a loop. These run on rayon's
//! threads too, but wait awake.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::census;

/// The tasks that a loop is cut into, if it is long enough: two each for 16 threads.
pub(crate) const ENOUGH: usize = 32;
/// How long a thread without work stays awake.
const PATIENCE: Duration = Duration::from_micros(500);

/// The workers that have been asked to stay awake, and have not yet given up.
static AWAKE: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Any thread that is neither of the others.
    Plain,
    /// The thread that starts the kernels.
    Leader,
    /// A worker that is staying awake.
    Watcher,
}

thread_local! {
    static ROLE: Cell<Role> = const { Cell::new(Role::Plain) };
    static IS_SERIAL: Cell<bool> = const { Cell::new(false) };
}

/// Makes this thread one of rayon's workers, and has the others stay awake between the kernels that it
/// starts. That speeds up small networks, and changes no result.
///
/// Call it at the start of `main`. It does nothing once rayon's threads have started.
pub fn lead_threads() {
    if rayon::ThreadPoolBuilder::new().use_current_thread().build_global().is_ok() {
        ROLE.set(Role::Leader);
    }
}

/// As [`lead_threads`], for a guest in a process whose threads come and go. Each caller leads a pool of its own.
pub(crate) fn lead_own_threads() {
    thread_local! {
        static POOL: Option<rayon::ThreadPool> = rayon::ThreadPoolBuilder::new().use_current_thread().build().ok();
    }
    if POOL.with(Option::is_some) {
        ROLE.set(Role::Leader);
    }
}

/// So many threads, apart from the global pool.
pub(crate) fn pool(threads: usize) -> crate::Result<rayon::ThreadPool> {
    let built = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    built.map_err(|cause| crate::failed!("cannot start a thread: {cause}"))
}

/// Does `work` as a process with so many threads would.
pub(crate) fn with_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> crate::Result<T> {
    let leading = || {
        ROLE.set(Role::Leader);
        work()
    };
    Ok(pool(threads)?.install(leading))
}

/// The threads to cut work for, where more tasks mean more work.
pub(crate) fn threads() -> usize {
    if census::is_running() { census::MANY_THREADS } else { rayon::current_num_threads() }
}

/// The elements of one task, in a loop whose result does not depend on where it is cut.
pub(crate) fn size_for(elements: usize) -> usize {
    (elements / ENOUGH).clamp(1 << 10, 1 << 14).next_multiple_of(64)
}

/// One of `parts` nearly equal parts of `0..len`.
pub(super) fn part_of(len: usize, part: usize, parts: usize) -> Range<usize> {
    len * part / parts..len * (part + 1) / parts
}

/// Runs `body`, and any loops in it, on this thread.
pub(crate) fn serially<R>(body: impl FnOnce() -> R) -> R {
    let before = IS_SERIAL.replace(true);
    let _restore = OnDrop(|| IS_SERIAL.set(before));
    body()
}

pub(crate) fn each<T: Send>(tasks: impl ExactSizeIterator<Item = T>, body: impl Fn(T) + Sync) {
    each_with(tasks, || (), |(), task| body(task));
}

/// The results, in the order of the tasks.
pub(crate) fn map<T: Send, R: Send>(tasks: impl ExactSizeIterator<Item = T>, body: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut results: Vec<Option<R>> = (0..tasks.len()).map(|_| None).collect();
    each(results.iter_mut().zip(tasks), |(result, task)| *result = Some(body(task)));
    results.into_iter().flatten().collect()
}

/// Each thread has a `workspace`, and mostly takes tasks that follow each other.
pub(crate) fn each_with<T: Send, W>(
    mut tasks: impl ExactSizeIterator<Item = T>,
    workspace: impl Fn() -> W + Sync,
    body: impl Fn(&mut W, T) + Sync,
) {
    let run = |tasks: &mut dyn Iterator<Item = T>| {
        let mut own = None;
        tasks.for_each(|task| body(own.get_or_insert_with(&workspace), task));
    };
    let count = tasks.len();
    let threads = rayon::current_num_threads().min(tasks.len());
    if threads <= 1 || IS_SERIAL.get() {
        return census::count_loop(count, || run(&mut tasks));
    }
    let share =
        |thread: usize| tasks.by_ref().take(count * (thread + 1) / threads - count * thread / threads).collect();
    let shares: Vec<Mutex<VecDeque<T>>> = (0..threads).map(share).map(Mutex::new).collect();
    on_threads(threads, &|| {
        // The same thread starts on the same part of every loop, and so finds its data in its cache.
        let own = rayon::current_thread_index().unwrap_or(0) % threads;
        let mine = std::iter::from_fn(|| lock(&shares[own]).pop_front());
        let of_other = |other: usize| {
            let share = &shares[(own + other) % threads];
            std::iter::from_fn(move || lock(share).pop_back())
        };
        run(&mut mine.chain((1..threads).flat_map(of_other)));
    });
}

fn lock<T>(share: &Mutex<T>) -> MutexGuard<'_, T> {
    share.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Calls `work` on this thread and on others, `threads` times in all.
fn on_threads(threads: usize, work: &(dyn Fn() + Sync)) {
    if ROLE.get() == Role::Leader {
        (AWAKE.load(Ordering::Relaxed)..threads - 1).for_each(|_| keep_a_worker_awake());
    }
    let busy = AtomicUsize::new(0);
    rayon::in_place_scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|_| {
                busy.fetch_add(1, Ordering::Relaxed);
                work();
                busy.fetch_sub(1, Ordering::Relaxed);
            });
        }
        work();
        let finished = Instant::now();
        while busy.load(Ordering::Relaxed) > 0 && finished.elapsed() < PATIENCE {
            std::thread::yield_now();
        }
    });
}

fn keep_a_worker_awake() {
    AWAKE.fetch_add(1, Ordering::Relaxed);
    rayon::spawn(|| {
        if ROLE.get() == Role::Plain {
            ROLE.set(Role::Watcher);
            let mut last_work = Instant::now();
            while last_work.elapsed() < PATIENCE {
                match rayon::yield_now() {
                    Some(rayon::Yield::Executed) => last_work = Instant::now(),
                    _ => std::thread::yield_now(),
                }
            }
            ROLE.set(Role::Plain);
        }
        AWAKE.fetch_sub(1, Ordering::Relaxed);
    });
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
