//! The arithmetic of an update, and the one place that asks where a tensor lives.
//!
//! [`Layers`] and [`Vectors`] list the jobs. `cpu` and `gpu` do them with loops of our own, and
//! [`Reference`] with Burn's plain operators, for every other back end and precision.
//!
//! No result depends on timing: work is cut at places that follow from the sizes alone, and the
//! pieces are summed in a fixed order.

pub(crate) mod adam;
pub(crate) mod chain;
mod change;
pub(crate) mod check;
pub(crate) mod cpu;
#[cfg(feature = "cuda")]
pub(crate) mod cuda;
mod curve;
mod dropout;
mod folding;
pub(crate) mod geometry;
#[cfg(feature = "gpu-kernels")]
mod gpu;
pub(crate) mod launches;
mod layers;
mod operation;
pub(crate) mod precision;
mod reference;
pub(crate) mod region;
mod resampling;
mod resident;
pub(crate) mod rows;
pub(crate) mod slabs;
mod stepwise;
mod vectors;

use burn::tensor::{DType, Device, GradientCheckpointingStrategy, Tensor};

use crate::backend::is_cpu;
#[cfg(feature = "gpu-kernels")]
use crate::backend::is_gpu;
pub(crate) use chain::{Activation, Chain, Convolution, Judging, Penalty, Step};
pub(crate) use change::Change;
pub(crate) use curve::Curve;
pub(crate) use dropout::Dropout;
pub(crate) use geometry::{Direction, Geometry, Stepping};
pub use launches::Launches;
pub(crate) use layers::{FixedNorm, Layers, NORM_EPSILON};
pub use precision::Precision;
pub(crate) use region::{PixelTables, Region, ToPixels};
pub(crate) use resampling::Resampling;
use rows::Matrix;
pub(crate) use slabs::{Search, Slabs};
pub(crate) use vectors::{Blend, Shrunk, Vectors};

/// Burn's own operators for every job. They serve the slow back end, which the kernels are tested against, and the
/// precisions that the kernels lack.
struct Reference;

impl Layers for Reference {}
impl Vectors for Reference {}

/// The projections of a device that the host should not wait for. A point that is not finite stays so.
///
/// A point outside a ball comes to `inward · radius`.
pub(crate) trait Projections {
    fn onto_l1_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1>;

    fn onto_l2_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1>;

    fn onto_slabs(&self, x: Tensor<1>, matrix: &Matrix, slabs: &Slabs, search: Search) -> Tensor<1>;
}

impl Blend {
    pub(crate) fn of(self, a: Tensor<1>, b: Tensor<1>) -> Tensor<1> {
        // Only Burn's own operators pass a gradient on.
        let jobs = if a.is_autodiff() || b.is_autodiff() { &Reference } else { vectors(&a) };
        jobs.blend(a, b, self)
    }
}

/// The layers that serve this tensor.
pub(crate) fn layers<const D: usize>(x: &Tensor<D>) -> &'static dyn Layers {
    // Our gradients keep their inputs, which would undo Burn's checkpointing.
    let recomputes = x.gradient_checkpointing_strategy() == Some(GradientCheckpointingStrategy::Balanced);
    match x.device() {
        _ if x.dtype() != DType::F32 || x.shape().num_elements() == 0 || recomputes => &Reference,
        device if is_cpu(&device) => &cpu::Cpu,
        #[cfg(feature = "gpu-kernels")]
        device if is_gpu(&device) => &gpu::Gpu,
        _ => &Reference,
    }
}

/// Whether products in bf16 are faster than in f32 on this device. Elsewhere they are only rounded.
pub(crate) fn multiplies_bf16(device: &Device) -> bool {
    is_cpu(device) && cpu::multiplier::has_instruction()
}

/// The vector jobs that serve this tensor.
pub(crate) fn vectors<const D: usize>(x: &Tensor<D>) -> &'static dyn Vectors {
    if x.shape().num_elements() == 0 { &Reference } else { vectors_on(&x.device(), x.dtype()) }
}

/// The vector jobs that serve this precision on this device.
pub(crate) fn vectors_on(device: &Device, dtype: DType) -> &'static dyn Vectors {
    match dtype {
        DType::F32 | DType::F64 if is_cpu(device) => &cpu::Cpu,
        #[cfg(feature = "gpu-kernels")]
        DType::F32 if is_gpu(device) => &gpu::Gpu,
        _ => &Reference,
    }
}

/// The projections that serve this vector, if it lies on a GPU and needs no gradient.
pub(crate) fn projections(x: &Tensor<1>) -> Option<&'static dyn Projections> {
    match x.dtype() {
        #[cfg(feature = "gpu-kernels")]
        DType::F32 if is_gpu(&x.device()) && !x.is_autodiff() && x.dims() != [0] => Some(&gpu::Gpu),
        _ => None,
    }
}
