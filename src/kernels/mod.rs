//! The arithmetic of an update, and the one place that asks where a tensor lives.
//!
//! [`Layers`] and [`Vectors`] list the jobs. `cpu` and `gpu` do them with loops of our own, and
//! `reference` with Burn's plain operators, for every other back end and precision.
//!
//! No result depends on timing: work is cut at places that follow from the sizes alone, and the
//! pieces are summed in a fixed order.

pub mod adam;
pub mod chain;
pub mod check;
pub mod cpu;
mod curve;
pub mod geometry;
#[cfg(feature = "gpu-kernels")]
mod gpu;
pub mod launches;
mod operation;
pub mod precision;
mod reference;
pub mod region;
mod resident;
pub mod rows;
pub mod slabs;
mod stepwise;

use std::sync::Arc;

use burn::tensor::{DType, Device, GradientCheckpointingStrategy, Int, Tensor};

#[cfg(feature = "gpu-kernels")]
use crate::backend::is_gpu;
use crate::backend::{PackedBytes, is_cpu};
pub use chain::Penalty;
use chain::{Activation, Chain, Judging};
pub use curve::Curve;
use geometry::{Direction, Geometry};
use precision::Precision;
use region::{Region, ToPixels};
use rows::Matrix;
use slabs::{Search, Slabs};

/// What batch norm adds to a variance. It is PyTorch's default.
pub const NORM_EPSILON: f64 = 1e-5;

/// The jobs of a network. Images are `[sample, channel, row, column]`, whatever their order in memory.
pub trait Layers {
    /// Whether a chain's weights may be given as one flat vector, in place of a tensor for each parameter.
    fn takes_flat_weights(&self) -> bool {
        false
    }

    fn run(&self, chain: &Chain, weights: &[Tensor<1>], x: Tensor<4>) -> Tensor<4> {
        chain.layer_by_layer(weights, x)
    }

    /// A loss of the critic's verdicts on generated images.
    fn judge(&self, critic: &Chain, weights: &[Tensor<1>], fake: Tensor<4>, judging: Judging) -> Tensor<1> {
        judging.batch_by_batch(critic, weights, fake)
    }

    /// A convolution or a transposed one. The weights are `[coarse channel, fine channel, row, column]`.
    /// `precision` is that of both factors, in the output and in each gradient.
    fn convolve(
        &self,
        x: Tensor<4>,
        weight: Tensor<4>,
        geometry: Geometry,
        direction: Direction,
        precision: Precision,
    ) -> Tensor<4>;

    /// Batch normalisation with the batch's own statistics, then a leaky ReLU.
    fn batch_norm(&self, x: Tensor<4>, gamma: Tensor<1>, beta: Tensor<1>, slope: f64) -> Tensor<4>;

    /// The mean and biased variance of each channel. Not differentiable.
    fn channel_moments(&self, x: Tensor<4>) -> [Tensor<1>; 2];

    /// As [`Layers::batch_norm`], with given statistics. Not differentiable.
    fn fixed_norm(&self, x: Tensor<4>, norm: FixedNorm, slope: f64) -> Tensor<4>;

    /// Adds one number to each channel.
    fn add_bias(&self, x: Tensor<4>, bias: Tensor<1>) -> Tensor<4>;

    fn activate(&self, x: Tensor<4>, activation: Activation) -> Tensor<4>;

    /// The nearest point of `region` to each image. `range` turns the numbers into pixels for that.
    fn project(&self, x: Tensor<4>, region: &Arc<Region>, range: ToPixels) -> Tensor<4>;

    fn matmul(&self, left: Tensor<2>, right: Tensor<2>) -> Tensor<2>;

    /// The mean of `penalty(sign · xᵢ)`.
    fn mean_penalty(&self, x: Tensor<1>, penalty: Penalty, sign: f64) -> Tensor<1>;
}

/// The jobs of methods, sets and data. No gradient passes through them.
pub trait Vectors {
    /// One step of Adam from `from`, and the new moments.
    fn adam(&self, step: adam::Step, gradient: Tensor<1>, moments: adam::Moments) -> (Tensor<1>, adam::Moments);

    /// The dot product, on the host.
    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64;

    /// Each vector's product with itself. The device is waited for once.
    fn squared_norms(&self, vectors: Vec<Tensor<1>>) -> Vec<f64> {
        vectors.into_iter().map(|x| self.dot(x.clone(), x)).collect()
    }

    fn sum(&self, x: Tensor<1>) -> Tensor<1>;

    fn max(&self, x: Tensor<1>) -> Tensor<1>;

    fn concatenate(&self, parts: Vec<Tensor<1>>) -> Tensor<1>;

    fn blend(&self, a: Tensor<1>, b: Tensor<1>, blend: Blend) -> Tensor<1>;

    /// `matrix · matrixᵀ`, on the host.
    fn gram(&self, matrix: Tensor<2>) -> Vec<f64>;

    /// `mixing · matrix`, for a matrix of long rows.
    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2>;

    /// The chosen rows of pixels, as the numbers that `range` turns into pixels in [0, 1].
    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>, range: ToPixels) -> Tensor<2>;

    /// `A·x`, on the host.
    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64>;

    /// `x` plus each listed row times its weight.
    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1>;
}

/// The projections of a device that the host should not wait for. A point that is not finite stays so.
///
/// A point outside a ball comes to `inward · radius`.
pub trait Projections {
    fn onto_l1_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1>;

    fn onto_l2_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1>;

    fn onto_slabs(&self, x: Tensor<1>, matrix: &Matrix, slabs: &Slabs, search: Search) -> Tensor<1>;
}

/// How two vectors `a` and `b` are combined.
#[derive(Clone, Copy)]
pub enum Blend {
    /// `a + factor · b`.
    AddScaled(f64),
    /// `a + share · (b − a)`.
    Towards(f64),
}

impl Blend {
    pub fn of(self, a: Tensor<1>, b: Tensor<1>) -> Tensor<1> {
        // Only Burn's own operators pass a gradient on.
        let jobs = if a.is_autodiff() || b.is_autodiff() { &reference::Reference } else { vectors(&a) };
        jobs.blend(a, b, self)
    }
}

/// One number of each kind for each channel.
pub struct FixedNorm {
    pub mean: Tensor<1>,
    pub variance: Tensor<1>,
    pub gamma: Tensor<1>,
    pub beta: Tensor<1>,
}

/// The layers that serve this tensor.
pub fn layers<const D: usize>(x: &Tensor<D>) -> &'static dyn Layers {
    // Our gradients keep their inputs, which would undo Burn's checkpointing.
    let recomputes = x.gradient_checkpointing_strategy() == Some(GradientCheckpointingStrategy::Balanced);
    match x.device() {
        _ if x.dtype() != DType::F32 || x.shape().num_elements() == 0 || recomputes => &reference::Reference,
        device if is_cpu(&device) => &cpu::Cpu,
        #[cfg(feature = "gpu-kernels")]
        device if is_gpu(&device) => &gpu::Gpu,
        _ => &reference::Reference,
    }
}

/// Whether products in bf16 are faster than in f32 on this device. Elsewhere they are only rounded.
pub fn multiplies_bf16(device: &Device) -> bool {
    is_cpu(device) && cpu::multiplier::has_instruction()
}

/// The vector jobs that serve this tensor.
pub fn vectors<const D: usize>(x: &Tensor<D>) -> &'static dyn Vectors {
    if x.shape().num_elements() == 0 { &reference::Reference } else { vectors_on(&x.device(), x.dtype()) }
}

/// The vector jobs that serve this precision on this device.
pub fn vectors_on(device: &Device, dtype: DType) -> &'static dyn Vectors {
    match dtype {
        DType::F32 | DType::F64 if is_cpu(device) => &cpu::Cpu,
        #[cfg(feature = "gpu-kernels")]
        DType::F32 if is_gpu(device) => &gpu::Gpu,
        _ => &reference::Reference,
    }
}

/// The projections that serve this vector, if it lies on a GPU and needs no gradient.
pub fn projections(x: &Tensor<1>) -> Option<&'static dyn Projections> {
    match x.dtype() {
        #[cfg(feature = "gpu-kernels")]
        DType::F32 if is_gpu(&x.device()) && !x.is_autodiff() && x.dims() != [0] => Some(&gpu::Gpu),
        _ => None,
    }
}
