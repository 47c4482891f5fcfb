//! Sums and maxima of a vector, in the same order every time.

use burn::tensor::{DType, Tensor};

use crate::backend::read_scalar;
use crate::kernels::vectors;

/// The dot product: summed in f64 on the CPU, in the tensors' precision elsewhere.
pub(crate) fn dot(a: &Tensor<1>, b: &Tensor<1>) -> f64 {
    vectors(a).dot(a.clone(), b.clone())
}

pub(crate) fn norm(x: &Tensor<1>) -> f64 {
    dot(x, x).sqrt()
}

/// A GPU that holds them all is waited for once.
pub(crate) fn squared_norms(all: Vec<Tensor<1>>) -> Vec<f64> {
    let is_alike = |a: &Tensor<1>, b: &Tensor<1>| {
        a.device() == b.device() && a.dtype() == b.dtype() && a.dims() != [0] && b.dims() != [0]
    };
    all.chunk_by(is_alike).flat_map(|alike| vectors(&alike[0]).squared_norms(alike.to_vec())).collect()
}

pub(crate) fn sum(x: &Tensor<1>) -> f64 {
    dot(x, &x.ones_like())
}

pub(crate) fn max(x: &Tensor<1>) -> f64 {
    read_scalar(&vectors(x).max(x.clone()))
}

/// `x` less its largest entry. Nothing is read back.
pub(crate) fn below_max(x: Tensor<1>) -> Tensor<1> {
    x.clone() - vectors(&x).max(x)
}

/// `x` over its sum. Nothing is read back.
pub(crate) fn shares(x: Tensor<1>) -> Tensor<1> {
    x.clone() / vectors(&x).sum(x)
}

pub(crate) fn concatenate(mut parts: Vec<Tensor<1>>) -> Tensor<1> {
    match &parts[..] {
        [_] => parts.swap_remove(0),
        // Only Burn's own operator passes a gradient on.
        _ if parts.iter().any(Tensor::is_autodiff) => Tensor::cat(parts, 0),
        _ => vectors(&parts[0]).concatenate(parts),
    }
}

/// The relative rounding error of this tensor's precision.
pub(crate) fn epsilon(x: &Tensor<1>) -> f64 {
    if x.dtype() == DType::F64 { f64::EPSILON } else { f32::EPSILON.into() }
}
