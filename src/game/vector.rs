//! Reductions of a vector to one number on the host.

use burn::tensor::{DType, Tensor};

use crate::device::transfer::{into_host, read_scalar};
use crate::kernels;

/// The dot product: summed in f64 on the CPU, in the tensors' precision elsewhere.
pub fn dot(a: &Tensor<1>, b: &Tensor<1>) -> f64 {
    match (into_host(a.clone()), into_host(b.clone()), a.dtype()) {
        (Ok(a), Ok(b), DType::F32) => kernels::vector::dot::<f32>(a.storage(), b.storage()),
        (Ok(a), Ok(b), DType::F64) => kernels::vector::dot::<f64>(a.storage(), b.storage()),
        _ => read_scalar(&(a.clone() * b.clone()).sum()),
    }
}

pub fn norm(x: &Tensor<1>) -> f64 {
    dot(x, x).sqrt()
}

pub fn sum(x: &Tensor<1>) -> f64 {
    dot(x, &x.ones_like())
}

pub fn max(x: &Tensor<1>) -> f64 {
    read_scalar(&x.clone().max())
}

/// The relative rounding error of this tensor's precision.
pub fn epsilon(x: &Tensor<1>) -> f64 {
    if x.dtype() == DType::F64 { f64::EPSILON } else { f32::EPSILON.into() }
}
