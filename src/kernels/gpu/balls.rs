//! Projecting a vector onto a ball, without the host.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work, place};
use super::reduction::{self, Fold, GROUP_LOOPS, across_group};
use super::storage::{empty, empty_like, launch, len};

/// A larger size has overflowed. Its vector is left as it is, so that the run's own check finds it.
const LARGEST: f32 = 1e38;
/// Each of Newton's steps divides the excess times the count by four or more. For millions of
/// numbers, that takes both to the last digit.
const ROUNDS: usize = 24;
/// The fewest numbers that make another workgroup worth its start.
const NUMBERS_A_GROUP: usize = 16 * THREADS;

/// At some cut: the sum of what is above it, how many numbers are, and the cut.
type Tally = Vector<f32, Const<4>>;

/// A point outside comes to `inward · radius`.
pub(super) fn onto_l2(x: &CubeTensor, radius: f32, inward: f32) -> CubeTensor {
    let squared = reduction::dot(x, x);
    let out = empty_like(x);
    // SAFETY: `x` and `out` hold `len` numbers, and only the first of `squared` is read.
    unsafe { launch!(shrink, Work::element_wise(len(x), 2), [x, &squared, &out], len(x), radius, inward) };
    out
}

#[cube(launch_unchecked)]
fn shrink(x: &[f32], squared: &[f32], out: &mut [f32], len: usize, radius: f32, inward: f32) {
    let at = place();
    if at < len {
        let norm = squared[0].sqrt();
        out[at] = x[at] * select(norm > radius && squared[0] < LARGEST, inward * radius / norm, 1.0f32);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Round {
    First,
    Further,
    /// It writes the projection.
    Last,
}

/// Finds the cut that leaves magnitudes which sum to `radius`. Rounds after the one that finds it read no number.
pub(super) fn onto_l1(x: &CubeTensor, radius: f32, inward: f32) -> CubeTensor {
    // Every workgroup adds up the last round's tallies, one a thread.
    let groups = len(x).div_ceil(NUMBERS_A_GROUP).min(THREADS);
    let tallies = [(); 2].map(|()| empty([groups, 4], x));
    let out = empty_like(x);
    let rounds = std::iter::once(Round::First).chain([Round::Further; ROUNDS]).chain([Round::Last]);
    for (index, round) in rounds.enumerate() {
        let loops = len(x).div_ceil(groups * THREADS) + 2 * GROUP_LOOPS;
        let work = Work { groups, threads_a_group: THREADS, loops, numbers: 2 * len(x) };
        let [before, after] = [index, index + 1].map(|round| &tallies[round % 2]);
        // SAFETY: no thread goes beyond `len`, and both tallies have a place for each workgroup.
        unsafe { launch!(cut_magnitudes, work, [x, before, after, &out], len(x), groups, radius, inward, round) };
    }
    out
}

#[cube(launch_unchecked)]
fn cut_magnitudes(
    x: &[f32],
    before: &[Tally],
    after: &mut [Tally],
    out: &mut [f32],
    len: usize,
    groups: usize,
    radius: f32,
    inward: f32,
    #[comptime] round: Round,
) {
    let mut cut = 0.0f32;
    let mut end = len;
    if comptime!(round != Round::First) {
        let unit = UNIT_POS as usize;
        let all = across_group(select(unit < groups, before[min(unit, groups - 1)], Tally::new(0.0)), Fold::Sum);
        sync_cube();
        let sum = all.extract(0usize);
        let last_cut = before[0].extract(2usize);
        let is_outside = sum > radius && sum < LARGEST;
        if comptime!(round == Round::Last) {
            // The cut is rounded once but subtracted many times, so the sum can be well off.
            let factor = select(is_outside || last_cut > 0.0, inward * min(radius / sum, 1.0f32), 1.0f32);
            for at in range_stepped(place(), len, groups * THREADS) {
                out[at] = factor * (x[at] - clamp(x[at], -last_cut, last_cut));
            }
        } else {
            cut = select(is_outside, last_cut + (sum - radius) / all.extract(1usize), last_cut);
            end = select(cut > last_cut, len, 0usize);
        }
    }
    if comptime!(round != Round::Last) {
        let mut sum = 0.0f32;
        let mut count = 0.0f32;
        for at in range_stepped(place(), end, groups * THREADS) {
            let above = x[at].abs() - cut;
            sum += max(above, 0.0f32);
            count += select(above > 0.0, 1.0f32, 0.0f32);
        }
        let mut own = Tally::new(sum);
        own.insert(1usize, count);
        let mut tally = across_group(own, Fold::Sum);
        tally.insert(2usize, cut);
        if UNIT_POS == 0 {
            after[CUBE_POS] = select(end == 0, before[CUBE_POS], tally);
        }
    }
}
