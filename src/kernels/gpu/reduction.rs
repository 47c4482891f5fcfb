//! Sums and maxima in stages: within a thread, across its workgroup, then again over the workgroups.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work};
use super::storage::{empty, launch, len};

/// The terms that one thread takes.
const TERMS: usize = 16;
/// The terms that one workgroup takes.
const RUN: usize = TERMS * THREADS;
/// The square root of [`THREADS`].
const RADIX: usize = 16;
/// The loop turns of [`across_group`].
pub(super) const GROUP_LOOPS: usize = 2 * RADIX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Fold {
    Sum,
    Max,
    /// The vector whose first element is largest.
    Leader,
}

pub(super) type Pair = Vector<f32, Const<2>>;

/// One result for each of so many equal segments.
pub(super) fn fold(x: &CubeTensor, segments: usize, fold: Fold) -> CubeTensor {
    in_stages(x, None, segments, fold)
}

pub(super) fn dot(a: &CubeTensor, b: &CubeTensor) -> CubeTensor {
    assert_eq!(len(a), len(b));
    in_stages(a, Some(b), 1, Fold::Sum)
}

fn in_stages(x: &CubeTensor, factors: Option<&CubeTensor>, segments: usize, fold: Fold) -> CubeTensor {
    let segment = len(x) / segments;
    let runs = segment.div_ceil(RUN);
    let out = empty([segments * runs], x);
    let work = Work { groups: len(&out), threads_a_group: THREADS, loops: TERMS + GROUP_LOOPS, numbers: 2 * len(x) };
    let second = factors.unwrap_or(x);
    // SAFETY: each workgroup reads within its segment, and writes its own place in `out`.
    unsafe { launch!(fold_runs, work, [x, second, &out], segments, segment, factors.is_some(), fold) };
    if runs == 1 { out } else { in_stages(&out, None, segments, fold) }
}

#[cube(launch_unchecked)]
fn fold_runs(
    a: &[f32],
    b: &[f32],
    out: &mut [f32],
    segments: usize,
    segment: usize,
    #[comptime] multiplies: bool,
    #[comptime] fold: Fold,
) {
    let runs = segment.div_ceil(RUN);
    if CUBE_POS < segments * runs {
        let base = CUBE_POS / runs * segment;
        let first = CUBE_POS % runs * RUN + UNIT_POS as usize;
        // Any term may stand in for a maximum that has none yet.
        let mut own = Vector::<f32, Const<1>>::new(0.0);
        if comptime!(fold == Fold::Max) {
            own = Vector::new(a[base]);
        }
        for turn in 0..TERMS {
            let at = first + turn * THREADS;
            if at < segment {
                let value = if multiplies { a[base + at] * b[base + at] } else { a[base + at] };
                own = combine(own, Vector::new(value), fold);
            }
        }
        let all = across_group(own, fold);
        if UNIT_POS == 0 {
            out[CUBE_POS] = all.extract(0usize);
        }
    }
}

/// The fold of one value from each of the [`THREADS`] threads, for all of them. A loop must have a
/// barrier between two calls.
#[cube]
pub(super) fn across_group<N: Size>(own: Vector<f32, N>, #[comptime] fold: Fold) -> Vector<f32, N> {
    let mut shared = Shared::<[Vector<f32, N>]>::new_slice(THREADS);
    let unit = UNIT_POS as usize;
    shared[unit] = own;
    sync_cube();
    if unit < RADIX {
        let mut total = own;
        for turn in 1..RADIX {
            total = combine(total, shared[unit + turn * RADIX], fold);
        }
        shared[unit] = total;
    }
    sync_cube();
    if unit == 0 {
        let mut total = shared[0];
        for turn in 1..RADIX {
            total = combine(total, shared[turn], fold);
        }
        shared[0] = total;
    }
    sync_cube();
    shared[0]
}

#[cube]
fn combine<N: Size>(a: Vector<f32, N>, b: Vector<f32, N>, #[comptime] fold: Fold) -> Vector<f32, N> {
    match fold {
        Fold::Sum => a + b,
        Fold::Max => max_nan(a, b),
        Fold::Leader => select(b.extract(0usize) > a.extract(0usize), b, a),
    }
}

#[cube]
pub(super) fn pair(first: f32, second: f32) -> Pair {
    let mut both = Pair::new(first);
    both.insert(1usize, second);
    both
}
