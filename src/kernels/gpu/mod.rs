//! CubeCL kernels, for wgpu and CUDA alike.
//!
//! They use no atomics, no subgroups and no matrix hardware, so one device always gives the same bits.
//!
//! Activations are stored as `[channel, row, column, sample]`. Neighbouring threads take
//! neighbouring samples, which coalesces their loads whatever the stride of a convolution, and each
//! channel is one run for batch norm to sum.
#![allow(unsafe_code)]
// A kernel takes its buffers and sizes one by one, and CubeCL unrolls only loops over ranges.
#![allow(clippy::too_many_arguments, clippy::needless_range_loop)]

mod activation;
mod adam;
mod batch_norm;
mod bias;
mod convolution;
mod copies;
mod launch;
mod layers;
mod product;
mod projection;
mod reduction;
mod rounding;
mod rows;
mod storage;
mod vectors;

pub(super) struct Gpu;
