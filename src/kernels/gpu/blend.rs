//! Combining two vectors in one launch.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{empty_like, launch, len};
use crate::kernels::Blend;

pub(super) fn add(a: &CubeTensor, b: &CubeTensor) -> CubeTensor {
    blend(a, b, Blend::AddScaled(1.0))
}

pub(super) fn blend(a: &CubeTensor, b: &CubeTensor, blend: Blend) -> CubeTensor {
    assert_eq!(len(a), len(b));
    let (Blend::AddScaled(factor) | Blend::Towards(factor)) = blend;
    let is_towards = matches!(blend, Blend::Towards(_));
    let out = empty_like(a);
    // SAFETY: all three buffers hold `len` numbers, and no thread goes beyond that.
    unsafe { launch!(mix, Work::element_wise(len(a), 3), [a, b, &out], len(a), factor as f32, is_towards) };
    out
}

#[cube(launch_unchecked)]
fn mix(a: &[f32], b: &[f32], out: &mut [f32], len: usize, factor: f32, #[comptime] is_towards: bool) {
    let at = place();
    if at < len {
        let from = a[at];
        let direction = if is_towards { b[at] - from } else { b[at] };
        out[at] = direction * factor + from;
    }
}
