//! Keeping the kernels' buffers mapped from one update to the next.

use libmimalloc_sys::{mi_option_get, mi_option_set, mi_option_t};

/// mimalloc's `purge_delay`, for which its bindings have no name.
const PURGE_DELAY: mi_option_t = 15;
const USUAL_DELAY_MS: std::ffi::c_long = 1000;
const LONGER_DELAY_MS: std::ffi::c_long = 30_000;

/// Has mimalloc, if it is the program's allocator, wait longer before it hands freed memory back to
/// the system. Updates on large images otherwise spend much time faulting it in again.
///
/// Call it at the start of `main`, before there are other threads.
pub fn keep_freed_memory() {
    // SAFETY: both calls touch one entry of a static table, and check its index themselves.
    unsafe {
        // Any other value was set by the user, or belongs to another option.
        if mi_option_get(PURGE_DELAY) == USUAL_DELAY_MS {
            mi_option_set(PURGE_DELAY, LONGER_DELAY_MS);
        }
    }
}
