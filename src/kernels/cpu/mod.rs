//! Vectorised, multi-threaded CPU loops over plain slices.
//!
//! The instruction set is chosen at run time. Work is cut at fixed places and summed in a fixed
//! order, so no result depends on the number of threads or on their timing.
//!
//! Activations are stored as `[row, column, sample, channel]`. Each pixel is then a dense
//! `sample × channel` matrix, and a convolution is a sum of matrix products that needs no
//! unfolded copy and never touches padding.
#![allow(unsafe_code)]

mod activation;
mod adam;
mod batch_norm;
mod bf16;
mod bias;
pub(crate) mod census;
mod convolution;
mod element_wise;
mod gram;
mod layers;
mod log_sigmoid;
pub(crate) mod memory;
pub(crate) mod multiplier;
pub(crate) mod peak;
mod pixels;
mod product;
pub(crate) mod projection;
pub(crate) mod reduction;
pub(crate) mod rows;
mod storage;
mod stripes;
pub(crate) mod tasks;
mod transposing;
mod vectors;

pub(super) struct Cpu;

/// The elements of one partial sum. This decides the last bits of every result.
const SUMMED_AT_A_TIME: usize = 1 << 14;

/// Runs a closure, compiled for the best instruction set of this processor. Only what is inlined into it is.
macro_rules! vectorised {
    (|| $body:expr) => {
        $crate::kernels::cpu::dispatch(
            #[inline(always)]
            || $body,
        )
    };
    (move || $body:expr) => {
        $crate::kernels::cpu::dispatch(
            #[inline(always)]
            move || $body,
        )
    };
}
use vectorised;

/// A buffer for a kernel that writes every element before anything reads it.
#[allow(clippy::uninit_vec)]
fn output_buffer<T: bytemuck::Pod>(len: usize) -> Vec<T> {
    let mut buffer = Vec::with_capacity(len);
    // SAFETY: the capacity is `len`, and each caller overwrites the whole buffer before reading.
    // Clearing it first would be one more pass over memory, on one thread.
    unsafe { buffer.set_len(len) };
    buffer
}

/// The bound makes the closure one that is called directly. Any other goes through a shim, which may not be inlined,
/// and then runs without the wider instructions.
#[inline(always)]
fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}
