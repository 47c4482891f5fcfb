//! The steps of `cpu/projection/newton.rs`, shared among the threads of a workgroup.
//!
//! Pixels and rows are dealt out to the threads. Whatever decides a branch is a sum over the
//! workgroup, so all its threads reach the same barriers. DX12's compiler FXC must be able to prove that: such
//! a value never comes straight from a buffer, and a barrier stands between reading it and any write that might hit it.
//!
//! In `work`, a thread reads only its own pixels and rows. Threads exchange values through workgroup
//! memory alone: wgpu does not mark a buffer as coherent, so a card may serve stale values from one.

use cubecl::prelude::*;

use crate::kernels::gpu::launch::THREADS;
use crate::kernels::gpu::reduction::Fold;
use crate::kernels::region::{GRADIENT_DAMPING, GRADIENT_TOLERANCE, LONGEST_REACH, LOOSENESS, MOST_LOSS, REACH_FACTOR};

/// How many vectors of each length a [`Places`] has.
pub(super) const PIXEL_VECTORS: usize = 2;
pub(super) const ROW_VECTORS: usize = 7;
/// The pixels, or the multipliers, that workgroup memory holds at a time.
pub(super) const STAGED: usize = 1024;

/// Workgroup memory starts with those. Then come the ball's row, the lanes' sums, and a fold's terms and result.
const BALL_ROW: usize = STAGED;
const LANE_SUMS: usize = BALL_ROW + STAGED;
const TERMS: usize = LANE_SUMS + THREADS;
const RESULT: usize = TERMS + THREADS;

#[derive(CubeLaunch, CubeType, Clone, Copy)]
pub(super) struct Extent {
    samples: usize,
    size: usize,
    rows: usize,
    /// The rows, and any ball.
    multipliers: usize,
    equalities: usize,
    threads: usize,
    lanes: usize,
    inner_steps: usize,
    radius: f32,
}

/// Where this workgroup's vectors start.
#[derive(CubeType, Clone, Copy)]
struct Places {
    pixels: usize,
    /// The image that the rows are multiplied with.
    scratch: usize,
    multipliers: usize,
    excess: usize,
    step: usize,
    /// That of conjugate gradients, and between their runs the multipliers on trial.
    direction: usize,
    residual: usize,
    products: usize,
    /// One for a row that takes part in the step, else zero.
    working: usize,
    /// One number.
    reach: usize,
}

#[cube]
fn places(extent: &Extent) -> Places {
    let rows = extent.multipliers;
    let pixels = CUBE_POS * (PIXEL_VECTORS * extent.size + ROW_VECTORS * rows + 1);
    let first = pixels + PIXEL_VECTORS * extent.size;
    Places {
        pixels,
        scratch: pixels + extent.size,
        multipliers: first,
        excess: first + rows,
        step: first + 2 * rows,
        direction: first + 3 * rows,
        residual: first + 4 * rows,
        products: first + 5 * rows,
        working: first + 6 * rows,
        reach: first + 7 * rows,
    }
}

/// Takes the Newton steps that fit in so many `passes` over the rows, from where the launch before stopped.
#[cube(launch_unchecked)]
pub(super) fn ascend(
    input: &[f32],
    tables: &[f32],
    work: &mut [f32],
    output: &mut [f32],
    extent: &Extent,
    launch: usize,
    passes: usize,
    scale: f32,
    offset: f32,
    tolerance: f32,
    first_reach: f32,
) {
    let mut memory = Shared::<[f32]>::new_slice(RESULT + 1);
    let shared: &mut [f32] = &mut memory;
    if CUBE_POS < extent.samples {
        let at = places(extent);
        let unit = UNIT_POS as usize;
        let mut reach = first_reach;
        if launch > 0 {
            reach = fold(shared, work[at.reach], 1usize, Fold::Sum);
            sync_cube();
        }
        for row in range_stepped(unit, extent.multipliers, extent.threads) {
            work[at.direction + row] = select(launch > 0, work[at.multipliers + row], 0.0f32);
        }
        let mut promised = 0.0f32;
        let mut length = 0.0f32;
        // A reach of zero marks an image that is done.
        let turns = select(reach > 0.0, passes, 0usize);
        let mut used = 1usize;
        for turn in 0..turns {
            let loss = try_multipliers(shared, input, tables, work, extent, &at, scale, offset);
            if turn == 0 || (promised > 0.0 && loss <= MOST_LOSS * promised) {
                keep_trial(shared, tables, work, extent, &at);
                reach = select(turn == 0, reach, min(reach * REACH_FACTOR, LONGEST_REACH));
            } else {
                reach = length / REACH_FACTOR;
            }
            let squared = start_residual(shared, work, extent, &at, at.excess);
            let left = squared.sqrt();
            reach = select(left > tolerance && reach >= 0.1 * tolerance, reach, 0.0f32);
            if reach == 0.0 || used + extent.inner_steps >= passes {
                break;
            }
            let enough = max(min(left.sqrt(), LOOSENESS) * left, 0.3 * tolerance);
            used += 1 + solve(shared, tables, work, extent, &at, squared, left / reach, enough, extent.equalities);
            let mut own_promise = 0.0f32;
            let mut own_square = 0.0f32;
            for row in range_stepped(unit, extent.multipliers, extent.threads) {
                let from = work[at.multipliers + row];
                let step = work[at.step + row];
                let moved = select(row < extent.equalities, from + step, max(from + step, 0.0f32));
                work[at.direction + row] = moved;
                own_promise += work[at.excess + row] * (moved - from);
                own_square += step * step;
            }
            promised = row_total(shared, own_promise, extent);
            length = row_total(shared, own_square, extent).sqrt();
        }
        if turns > 0 {
            for pixel in range_stepped(unit, extent.size, extent.threads) {
                output[pixel * extent.samples + CUBE_POS] = (work[at.pixels + pixel] - offset) / scale;
            }
            if unit == 0 {
                work[at.reach] = reach;
            }
        }
    }
}

/// Removes the clamped pixels and the part along the active rows. A later launch refines the result.
#[cube(launch_unchecked)]
pub(super) fn pull_back(
    of_output: &[f32],
    tables: &[f32],
    work: &mut [f32],
    of_input: &mut [f32],
    extent: &Extent,
    launch: usize,
) {
    let mut memory = Shared::<[f32]>::new_slice(RESULT + 1);
    let shared: &mut [f32] = &mut memory;
    if CUBE_POS < extent.samples {
        let at = places(extent);
        let unit = UNIT_POS as usize;
        let shrink = 1.0 / stretch(shared, &*work, extent, at.multipliers);
        let mut own_square = 0.0f32;
        for pixel in range_stepped(unit, extent.size, extent.threads) {
            let place = pixel * extent.samples + CUBE_POS;
            if launch == 0 {
                of_input[place] =
                    of_output[place] * select(is_free(tables, &*work, extent, &at, pixel), shrink, 0.0f32);
            }
            work[at.scratch + pixel] = of_input[place];
            own_square += of_input[place] * of_input[place];
        }
        // Only a multiplier makes an inequality active here.
        for row in range_stepped(unit, extent.multipliers, extent.threads) {
            work[at.excess + row] = 0.0;
        }
        let enough = pixel_total(shared, own_square, extent).sqrt() * GRADIENT_TOLERANCE;
        multiply_rows(shared, tables, work, extent, &at);
        let squared = start_residual(shared, work, extent, &at, at.products);
        let _taken = solve(shared, tables, work, extent, &at, squared, GRADIENT_DAMPING, enough, extent.multipliers);
        respond(shared, tables, work, extent, &at, at.step);
        for pixel in range_stepped(unit, extent.size, extent.threads) {
            of_input[pixel * extent.samples + CUBE_POS] -= work[at.scratch + pixel];
        }
    }
}

/// Puts the image of the multipliers on trial in the scratch space, and returns the step's loss.
#[cube]
fn try_multipliers(
    shared: &mut [f32],
    input: &[f32],
    tables: &[f32],
    work: &mut [f32],
    extent: &Extent,
    at: &Places,
    scale: f32,
    offset: f32,
) -> f32 {
    share_rows(shared, &*work, extent, at.direction);
    let stretched = 1.0 + ball_weight(&*shared, extent);
    sync_cube();
    let mut own = 0.0f32;
    for pixel in range_stepped(UNIT_POS as usize, extent.size, extent.threads) {
        let target = scale * input[pixel * extent.samples + CUBE_POS] + offset;
        let unclamped = (target - combine_rows(tables, &*shared, extent, pixel)) / stretched;
        let low = tables[pixel];
        let high = tables[extent.size + pixel];
        let value = select(unclamped < low, low, select(unclamped > high, high, unclamped));
        let change = work[at.pixels + pixel] - value;
        own += change * (0.5 * change + (value - unclamped));
        work[at.scratch + pixel] = value;
    }
    stretched * pixel_total(shared, own, extent)
}

#[cube]
fn keep_trial(shared: &mut [f32], tables: &[f32], work: &mut [f32], extent: &Extent, at: &Places) {
    for pixel in range_stepped(UNIT_POS as usize, extent.size, extent.threads) {
        work[at.pixels + pixel] = work[at.scratch + pixel];
    }
    multiply_rows(shared, tables, work, extent, at);
    for row in range_stepped(UNIT_POS as usize, extent.multipliers, extent.threads) {
        work[at.multipliers + row] = work[at.direction + row];
        if row < extent.rows {
            work[at.excess + row] = work[at.products + row] - tables[(2 + extent.rows) * extent.size + row];
        } else {
            work[at.excess + row] = 0.5 * (work[at.products + row] - extent.radius);
        }
    }
}

/// Starts conjugate gradients on the working rows of the vector at `source`. Returns its squared length.
#[cube]
fn start_residual(shared: &mut [f32], work: &mut [f32], extent: &Extent, at: &Places, source: usize) -> f32 {
    let mut own = 0.0f32;
    for row in range_stepped(UNIT_POS as usize, extent.multipliers, extent.threads) {
        let is_working = row < extent.equalities || work[at.multipliers + row] > 0.0 || work[at.excess + row] > 0.0;
        let value = select(is_working, work[source + row], 0.0f32);
        work[at.working + row] = select(is_working, 1.0f32, 0.0f32);
        work[at.residual + row] = value;
        work[at.direction + row] = value;
        work[at.step + row] = 0.0;
        own += value * value;
    }
    row_total(shared, own, extent)
}

/// Conjugate gradients, from a residual of squared length `start`. Returns the steps that it took.
/// They start afresh without any row from `first_floor` on whose multiplier falls to zero.
#[cube]
fn solve(
    shared: &mut [f32],
    tables: &[f32],
    work: &mut [f32],
    extent: &Extent,
    at: &Places,
    start: f32,
    damping: f32,
    enough: f32,
    first_floor: usize,
) -> usize {
    let unit = UNIT_POS as usize;
    let mut squared = start;
    let mut taken = 0usize;
    for _ in 0..extent.inner_steps {
        if squared <= enough * enough {
            break;
        }
        taken += 1;
        respond(shared, tables, work, extent, at, at.direction);
        multiply_rows(shared, tables, work, extent, at);
        let mut own_bend = 0.0f32;
        let mut own_fall = 0.0f32;
        for row in range_stepped(unit, extent.multipliers, extent.threads) {
            let direction = work[at.direction + row];
            let bent = work[at.working + row] * work[at.products + row] + damping * direction;
            work[at.products + row] = bent;
            own_bend += direction * bent;
            own_fall = max(own_fall, fall(&*work, at, row, first_floor));
        }
        let bend = row_total(shared, own_bend, extent);
        if bend <= 0.0 {
            break;
        }
        let mut fastest_fall = 0.0f32;
        if extent.multipliers > first_floor {
            fastest_fall = fold(shared, own_fall, min(extent.multipliers, extent.threads), Fold::Max);
        }
        let is_cut_short = fastest_fall * squared > bend;
        let length = select(is_cut_short, 1.0 / fastest_fall, squared / bend);
        let mut own_square = 0.0f32;
        for row in range_stepped(unit, extent.multipliers, extent.threads) {
            if is_cut_short && fall(&*work, at, row, first_floor) * length > 0.9999 {
                work[at.step + row] = 0.0 - work[at.multipliers + row];
                work[at.working + row] = 0.0;
            } else {
                work[at.step + row] += length * work[at.direction + row];
            }
            let left = work[at.working + row] * (work[at.residual + row] - length * work[at.products + row]);
            work[at.residual + row] = left;
            own_square += left * left;
        }
        let next = row_total(shared, own_square, extent);
        let momentum = select(is_cut_short, 0.0f32, next / squared);
        for row in range_stepped(unit, extent.multipliers, extent.threads) {
            work[at.direction + row] = work[at.residual + row] + momentum * work[at.direction + row];
        }
        squared = next;
    }
    taken
}

/// The share of an inequality's multiplier that a unit of the direction takes away.
#[cube]
fn fall(work: &[f32], at: &Places, row: usize, first_floor: usize) -> f32 {
    let left = max(work[at.multipliers + row] + work[at.step + row], 1e-20f32);
    select(row < first_floor, 0.0f32, (0.0 - work[at.direction + row]) / left)
}

/// Puts in the scratch space how far the pixels fall when the multipliers rise by those at `rises`.
#[cube]
fn respond(shared: &mut [f32], tables: &[f32], work: &mut [f32], extent: &Extent, at: &Places, rises: usize) {
    let shrink = 1.0 / stretch(shared, &*work, extent, at.multipliers);
    share_rows(shared, &*work, extent, rises);
    let of_ball = ball_weight(&*shared, extent);
    for pixel in range_stepped(UNIT_POS as usize, extent.size, extent.threads) {
        let sum = combine_rows(tables, &*shared, extent, pixel) + of_ball * work[at.pixels + pixel];
        work[at.scratch + pixel] = select(is_free(tables, &*work, extent, at, pixel), shrink * sum, 0.0f32);
    }
}

/// The product of each row, and of the ball's, with the scratch space.
#[cube]
fn multiply_rows(shared: &mut [f32], tables: &[f32], work: &mut [f32], extent: &Extent, at: &Places) {
    let unit = UNIT_POS as usize;
    for first in range_stepped(0usize, extent.multipliers, extent.threads) {
        let row = first + unit / extent.lanes;
        let mut sum = 0.0f32;
        for start in range_stepped(0usize, extent.size, STAGED) {
            let count = min(extent.size - start, STAGED);
            sync_cube();
            for pixel in range_stepped(unit, count, extent.threads) {
                shared[pixel] = work[at.scratch + start + pixel];
                shared[BALL_ROW + pixel] = work[at.pixels + start + pixel] / extent.radius;
            }
            sync_cube();
            if row < extent.multipliers {
                for pixel in range_stepped(unit % extent.lanes, count, extent.lanes) {
                    let entry = if row < extent.rows {
                        tables[(2 + row) * extent.size + start + pixel]
                    } else {
                        shared[BALL_ROW + pixel]
                    };
                    sum += entry * shared[pixel];
                }
            }
        }
        shared[LANE_SUMS + unit] = sum;
        sync_cube();
        if first + unit < extent.multipliers {
            let mut product = 0.0f32;
            for lane in 0..extent.lanes {
                product += shared[LANE_SUMS + unit * extent.lanes + lane];
            }
            work[at.products + first + unit] = product;
        }
    }
}

/// Puts the vector of rows at `source` at the start of workgroup memory.
#[cube]
fn share_rows(shared: &mut [f32], work: &[f32], extent: &Extent, source: usize) {
    sync_cube();
    for row in range_stepped(UNIT_POS as usize, extent.multipliers, extent.threads) {
        shared[row] = work[source + row];
    }
    sync_cube();
}

#[cube]
fn combine_rows(tables: &[f32], weights: &[f32], extent: &Extent, pixel: usize) -> f32 {
    let mut sum = 0.0f32;
    for row in 0..extent.rows {
        sum += weights[row] * tables[(2 + row) * extent.size + pixel];
    }
    sum
}

/// The ball's entry of a vector of rows, over the radius. It is zero without a ball.
#[cube]
fn ball_weight(weights: &[f32], extent: &Extent) -> f32 {
    select(extent.multipliers > extent.rows, weights[extent.rows] / extent.radius, 0.0f32)
}

#[cube]
fn stretch(shared: &mut [f32], work: &[f32], extent: &Extent, multipliers: usize) -> f32 {
    share_rows(shared, work, extent, multipliers);
    1.0 + ball_weight(&*shared, extent)
}

#[cube]
fn is_free(tables: &[f32], work: &[f32], extent: &Extent, at: &Places, pixel: usize) -> bool {
    tables[pixel] < work[at.pixels + pixel] && work[at.pixels + pixel] < tables[extent.size + pixel]
}

/// The sum or maximum of `own` over the first threads, for all of them.
#[cube]
fn fold(shared: &mut [f32], own: f32, threads: usize, #[comptime] kind: Fold) -> f32 {
    shared[TERMS + UNIT_POS as usize] = own;
    sync_cube();
    if UNIT_POS == 0 {
        let mut all = 0.0f32;
        for thread in 0..threads {
            match kind {
                Fold::Sum => all += shared[TERMS + thread],
                _ => all = max(all, shared[TERMS + thread]),
            }
        }
        shared[RESULT] = all;
    }
    sync_cube();
    shared[RESULT]
}

#[cube]
fn pixel_total(shared: &mut [f32], own: f32, extent: &Extent) -> f32 {
    fold(shared, own, extent.threads, Fold::Sum)
}

#[cube]
fn row_total(shared: &mut [f32], own: f32, extent: &Extent) -> f32 {
    fold(shared, own, min(extent.multipliers, extent.threads), Fold::Sum)
}
