//! Sums over long vectors.

use std::ops::{Add, Mul, Sub};

use super::{SUMMED_AT_A_TIME, tasks, vectorised};

/// The dot product, summed in f64.
pub(super) fn dot<T: Copy + Into<f64> + Sync>(a: &[T], b: &[T]) -> f64 {
    let partial = |(a, b): (&[T], &[T])| vectorised!(|| lane_dot::<_, _, f64>(a, b));
    if a.len() <= SUMMED_AT_A_TIME {
        return partial((a, b));
    }
    tasks::map(a.chunks(SUMMED_AT_A_TIME).zip(b.chunks(SUMMED_AT_A_TIME)), partial).iter().sum()
}

/// `Σ y²` and `Σ y²/(w + multiplier)` for `y = x·w/(w + multiplier)`, in one pass over memory.
pub(super) fn shrunk(x: &[f32], weights: &[f32], multiplier: f32) -> [f64; 2] {
    const IN_CACHE: usize = 1024;
    let partial = |(x, weights): (&[f32], &[f32])| {
        let mut sums = [0.0; 2];
        let mut ys = [0.0; IN_CACHE];
        let mut slopes = [0.0; IN_CACHE];
        vectorised!(|| {
            for (x, weights) in x.chunks(IN_CACHE).zip(weights.chunks(IN_CACHE)) {
                for (((y, slope), x), weight) in ys.iter_mut().zip(&mut slopes).zip(x).zip(weights) {
                    let raised = weight + multiplier;
                    *y = weight / raised * x;
                    *slope = *y / raised;
                }
                let ys = &ys[..x.len()];
                sums[0] += lane_dot::<_, _, f64>(ys, ys);
                sums[1] += lane_dot::<_, _, f64>(ys, &slopes);
            }
        });
        sums
    };
    let partials = tasks::map(x.chunks(SUMMED_AT_A_TIME).zip(weights.chunks(SUMMED_AT_A_TIME)), partial);
    [0, 1].map(|which| partials.iter().map(|sums| sums[which]).sum())
}

/// A float type that sums are kept in.
pub(crate) trait Real:
    Copy + Default + Send + Sync + PartialOrd + Into<f64> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    fn rounded(value: f64) -> Self;
}

impl Real for f32 {
    fn rounded(value: f64) -> Self {
        value as Self
    }
}

impl Real for f64 {
    fn rounded(value: f64) -> Self {
        value
    }
}

/// A dot product in independent lanes, which the compiler may keep in vector registers.
#[inline(always)]
pub(super) fn lane_dot<A: Copy + Into<Sum>, B: Copy + Into<Sum>, Sum: Real>(a: &[A], b: &[B]) -> f64 {
    const LANES: usize = 32;
    let len = a.len().min(b.len());
    let (a, a_rest) = a[..len].as_chunks::<LANES>();
    let (b, b_rest) = b[..len].as_chunks::<LANES>();
    let mut lanes = [Sum::default(); LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            lanes[lane] = lanes[lane] + a[lane].into() * b[lane].into();
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| (a.into() * b.into()).into());
    lanes.into_iter().map(Into::<f64>::into).chain(rest).sum()
}
