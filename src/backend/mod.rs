//! What the kernels need of a device: its kind, copies to and from it, and its failures as errors.

pub(crate) mod fault;
mod kind;
mod packed;
mod transfer;

pub use fault::{guarded, panic_message};
pub(crate) use kind::{Adapter, is_cpu, is_gpu, note_driver};
pub(crate) use packed::{BUFFER_BYTES, PackedBytes};
pub use transfer::{Traffic, read, upload};
pub(crate) use transfer::{exact, move_to, read_scalar, rounded_like, upload_integers, upload_like, wait_for};
