//! Rounding a product's factors to bf16. They stay in f32, which every adapter can multiply.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{buffer, dense, dense_image, dims, empty, empty_image, len};
use crate::kernels::precision::{INFINITY, KEPT_BITS, Precision, SMALLEST_FACTOR};

pub fn image(image: CubeTensor, precision: Precision) -> CubeTensor {
    if precision == Precision::F32 {
        return image;
    }
    let out = empty_image(dims(&image), &image);
    round_into(&dense_image(image), out)
}

pub fn weights(weights: CubeTensor, precision: Precision) -> CubeTensor {
    if precision == Precision::F32 {
        return weights;
    }
    let out = empty(dims::<4>(&weights), &weights);
    round_into(&dense(weights), out)
}

fn round_into(values: &CubeTensor, out: CubeTensor) -> CubeTensor {
    let (grid, group) = Work::element_wise(len(values), 2).start();
    // SAFETY: both buffers hold `len` numbers, and no thread goes beyond that.
    unsafe { round_to_bf16::launch_unchecked(&values.client, grid, group, buffer(values), buffer(&out), len(values)) };
    out
}

/// As [`to_bf16`](crate::kernels::precision::to_bf16).
#[cube(launch_unchecked)]
fn round_to_bf16(values: &[f32], out: &mut [f32], len: usize) {
    let at = place();
    if at < len {
        let bits = u32::reinterpret(values[at]);
        let size = bits & 0x7fff_ffffu32;
        let nearest = (bits + 0x7fffu32 + ((bits >> 16u32) & 1u32)) & KEPT_BITS;
        let rounded = select(size > INFINITY, bits, nearest);
        out[at] = f32::reinterpret(select(size < SMALLEST_FACTOR, 0u32, rounded));
    }
}
