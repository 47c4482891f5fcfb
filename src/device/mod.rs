//! Where tensors live: choosing a device, and moving values to and from it.

#[cfg(feature = "wgpu")]
mod adapters;
mod auto;
mod choice;
#[cfg(feature = "cuda")]
mod cuda;
mod granted;
mod inventory;
mod nvidia;
mod visible;

pub use crate::backend::{Traffic, guarded, read, upload};
pub use crate::kernels::Launches;
pub use crate::kernels::cpu::memory::keep_freed_memory;
pub use crate::kernels::cpu::tasks::lead_threads;
pub use choice::{DeviceChoice, DeviceInfo};
pub use inventory::available;
pub(crate) use inventory::through_cuda;
