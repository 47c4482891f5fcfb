//! Sums and maxima in stages: within a thread, across its workgroup, then again over the workgroups.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work, place};
use super::storage::{buffer, empty, len};
use crate::kernels::Penalty;

/// The terms that one thread takes.
const TERMS: usize = 16;
/// The terms that one workgroup takes.
const RUN: usize = TERMS * THREADS;
/// The square root of [`THREADS`].
const RADIX: usize = 16;
/// The loop turns of [`across_group`].
pub const GROUP_LOOPS: usize = 2 * RADIX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fold {
    Sum,
    Max,
}

/// What is folded at each place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Term {
    Product,
    Signed(Penalty),
}

/// The fold of `term(sign · a, b)` over each of some equal segments, times `scale`.
struct Reduction<'a> {
    a: &'a CubeTensor,
    b: &'a CubeTensor,
    segments: usize,
    term: Term,
    fold: Fold,
    sign: f32,
    scale: f32,
}

/// One result for each of so many equal segments.
pub fn fold(x: &CubeTensor, segments: usize, fold: Fold) -> CubeTensor {
    Reduction { segments, fold, ..Reduction::sum(x) }.run()
}

pub fn dot(a: &CubeTensor, b: &CubeTensor) -> CubeTensor {
    Reduction { b, term: Term::Product, ..Reduction::sum(a) }.run()
}

pub fn mean_penalty(x: &CubeTensor, penalty: Penalty, sign: f32) -> CubeTensor {
    Reduction { term: Term::Signed(penalty), sign, scale: (len(x) as f32).recip(), ..Reduction::sum(x) }.run()
}

/// `of_mean` is the gradient of the one output.
pub fn mean_penalty_gradient(x: &CubeTensor, of_mean: &CubeTensor, penalty: Penalty, sign: f32) -> CubeTensor {
    let (count, out) = (len(x), empty([len(x)], x));
    let (grid, group) = Work::element_wise(count, 2).start();
    let (x_buffer, of_mean, out_buffer) = (buffer(x), buffer(of_mean), buffer(&out));
    // SAFETY: `x` and `out` hold `count` numbers, and only the first of `of_mean` is read.
    unsafe {
        penalty_slopes::launch_unchecked(&x.client, grid, group, x_buffer, of_mean, out_buffer, count, sign, penalty)
    };
    out
}

impl<'a> Reduction<'a> {
    fn sum(a: &'a CubeTensor) -> Self {
        Self { a, b: a, segments: 1, term: Term::Signed(Penalty::Linear), fold: Fold::Sum, sign: 1.0, scale: 1.0 }
    }

    fn run(self) -> CubeTensor {
        let Self { a, b, segments, term, fold, sign, scale } = self;
        assert_eq!(len(a), len(b));
        let segment = len(a) / segments;
        let runs = segment.div_ceil(RUN);
        let out = empty([segments * runs], a);
        let work =
            Work { groups: len(&out), threads_a_group: THREADS, loops: TERMS + GROUP_LOOPS, numbers: 2 * len(a) };
        let (grid, group) = work.start();
        // SAFETY: each workgroup reads within its segment, and writes its own place in `out`.
        unsafe {
            fold_runs::launch_unchecked(
                &a.client,
                grid,
                group,
                buffer(a),
                buffer(b),
                buffer(&out),
                segments,
                segment,
                sign,
                if runs == 1 { scale } else { 1.0 },
                term,
                fold,
            );
        }
        if runs == 1 { out } else { Reduction { segments, fold, scale, ..Reduction::sum(&out) }.run() }
    }
}

#[cube(launch_unchecked)]
fn fold_runs(
    a: &[f32],
    b: &[f32],
    out: &mut [f32],
    segments: usize,
    segment: usize,
    sign: f32,
    scale: f32,
    #[comptime] term: Term,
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
                let value = match term {
                    Term::Product => a[base + at] * b[base + at],
                    Term::Signed(penalty) => penalise(sign * a[base + at], penalty),
                };
                own = combine(own, Vector::new(value), fold);
            }
        }
        let all = across_group(own, fold);
        if UNIT_POS == 0 {
            out[CUBE_POS] = all.extract(0usize) * scale;
        }
    }
}

/// The fold of one value from each of the [`THREADS`] threads, for all of them.
#[cube]
pub fn across_group<N: Size>(own: Vector<f32, N>, #[comptime] fold: Fold) -> Vector<f32, N> {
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
    }
}

#[cube]
fn penalise(x: f32, #[comptime] penalty: Penalty) -> f32 {
    match penalty {
        Penalty::Linear => x,
        Penalty::Hinge => max(x + 1.0, 0.0),
        Penalty::Softplus => max(x, 0.0) + (1.0 + (-x.abs()).exp()).ln(),
    }
}

#[cube(launch_unchecked)]
fn penalty_slopes(x: &[f32], of_mean: &[f32], out: &mut [f32], len: usize, sign: f32, #[comptime] penalty: Penalty) {
    let at = place();
    if at < len {
        let (signed, share) = (sign * x[at], sign * of_mean[0] / len as f32);
        match penalty {
            Penalty::Linear => out[at] = share,
            Penalty::Hinge => out[at] = select(signed + 1.0 > 0.0, share, 0.0f32),
            Penalty::Softplus => {
                let small = (-signed.abs()).exp();
                out[at] = share * select(signed > 0.0, 1.0f32, small) / (1.0 + small);
            }
        }
    }
}
