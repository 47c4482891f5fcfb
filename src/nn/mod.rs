//! Network layers, and the DCGAN made from them.
//!
//! The layer functions take and return ordinary `[sample, channel, row, column]` tensors and work
//! with Burn's autodiff on every device. In f32, on the CPU and on a GPU, they run this crate's kernels.

pub(crate) mod dcgan;
mod layers;

pub use dcgan::Network;
pub use layers::{batch_norm_leaky_relu, conv_transpose2d, conv2d, leaky_relu, tanh};
