//! Rounding a product's factors to bf16. They stay in f32, which every adapter can multiply.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{Slice, dense_image, dims, empty, empty_image, launch, len};
use crate::kernels::precision::{INFINITY, KEPT_BITS, Precision, SMALLEST_FACTOR};

pub(super) fn image(image: CubeTensor, precision: Precision) -> CubeTensor {
    if precision == Precision::F32 {
        return image;
    }
    let out = empty_image(dims(&image), &image);
    round_into(&Slice::whole(&dense_image(image)), out)
}

/// Rounds the first `count` numbers.
pub(super) fn weights(weights: Slice, count: usize, precision: Precision) -> Slice {
    if precision == Precision::F32 {
        return weights;
    }
    Slice::whole(&round_into(&weights, empty([count], &weights.vector)))
}

fn round_into(values: &Slice, out: CubeTensor) -> CubeTensor {
    assert!(values.holds(len(&out)));
    // SAFETY: the slice and `out` hold `len` numbers, and no thread goes beyond that.
    unsafe {
        launch!(round_to_bf16, Work::element_wise(len(&out), 2), [&values.vector, &out], values.start, len(&out))
    };
    out
}

/// As [`to_bf16`](crate::kernels::precision::to_bf16).
#[cube(launch_unchecked)]
fn round_to_bf16(values: &[f32], out: &mut [f32], start: usize, len: usize) {
    let at = place();
    if at < len {
        let bits = u32::reinterpret(values[start + at]);
        let size = bits & 0x7fff_ffffu32;
        let nearest = (bits + 0x7fffu32 + ((bits >> 16u32) & 1u32)) & KEPT_BITS;
        let rounded = select(size > INFINITY, bits, nearest);
        out[at] = f32::reinterpret(select(size < SMALLEST_FACTOR, 0u32, rounded));
    }
}
