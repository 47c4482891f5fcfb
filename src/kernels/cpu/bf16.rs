//! Pairs of bf16 factors, and their products.
//!
//! A pair lies in the 32 bits of an `f32`, so panels and tiles are the same in both precisions, and a
//! product in bf16 is one of half the depth.

use std::borrow::Cow;

use super::product::Line;
use super::{output_buffer, tasks, vectorised};
use crate::kernels::precision::{Precision, to_bf16};

impl Precision {
    /// The `f32`s that hold so many factors.
    pub(super) fn words(self, factors: usize) -> usize {
        if self == Self::Bf16 { factors.div_ceil(2) } else { factors }
    }
}

#[inline(always)]
fn pair(first: f32, second: f32) -> f32 {
    f32::from_bits(to_bf16(first).to_bits() >> 16 | to_bf16(second).to_bits())
}

#[inline(always)]
pub(super) fn pair_lines(first: &Line, second: &Line) -> Line {
    let mut pairs = Line::ZERO;
    for ((out, first), second) in pairs.0.iter_mut().zip(&first.0).zip(&second.0) {
        *out = pair(*first, *second);
    }
    pairs
}

/// Pairs neighbours. An odd last value is paired with zero.
#[inline(always)]
pub(super) fn pair_along(values: &[f32], out: &mut [f32]) {
    let (pairs, rest) = values.as_chunks();
    out.iter_mut().zip(pairs).for_each(|(out, [first, second])| *out = pair(*first, *second));
    if let [last] = rest {
        out[pairs.len()] = pair(*last, 0.0);
    }
}

/// A matrix with rows of `depth` values, as a left factor.
pub(super) fn left_factor(values: &[f32], depth: usize, precision: Precision) -> Cow<'_, [f32]> {
    if precision == Precision::F32 {
        return values.into();
    }
    let words = precision.words(depth);
    let rows = tasks::size_for(values.len()).div_ceil(depth);
    let mut paired = output_buffer(values.len() / depth * words);
    // No pair spans two rows of even depth, so a task's rows can be taken as one.
    let run = if depth.is_multiple_of(2) { rows } else { 1 };
    tasks::each(values.chunks(rows * depth).zip(paired.chunks_mut(rows * words)), |(values, out)| {
        vectorised!(|| {
            for (values, out) in values.chunks(run * depth).zip(out.chunks_mut(run * words)) {
                pair_along(values, out);
            }
        });
    });
    paired.into()
}
