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
mod augmentation;
mod balls;
mod batch_norm;
mod bias;
mod blend;
mod convolution;
mod copies;
mod dropout;
mod gradient;
mod launch;
mod layers;
mod loss;
mod parts;
mod product;
mod projection;
mod reduction;
mod resampling;
mod rounding;
mod rows;
mod slabs;
mod storage;
mod tape;
mod vectors;

pub(super) struct Gpu;
