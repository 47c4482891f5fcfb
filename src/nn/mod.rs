//! Network layers, and networks as lists of them.
//!
//! The layer functions take and return ordinary `[sample, channel, row, column]` tensors and work
//! with Burn's autodiff on every device. In f32, on the CPU and on a GPU, they run this crate's kernels.

pub(crate) mod dcgan;
mod fitting;
mod functions;
mod layer;
mod layers;
mod network;
mod pytorch;
mod reading;
mod spec;

pub(crate) use fitting::Ends;
pub(crate) use functions::convolve;
pub use functions::{batch_norm_leaky_relu, conv_transpose2d, conv2d, leaky_relu, tanh};
pub(crate) use layer::Extent;
use layer::{Layer, LayerRecipe, Role};
pub use network::{LayerSummary, Network};
pub(crate) use network::{Statistics, fold_norm};
pub(crate) use reading::LayerSpecs;
pub(crate) use spec::LayerSpec;
