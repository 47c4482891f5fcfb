//! The multipliers of a projection onto [`Slabs`], found by one workgroup.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work};
use super::reduction::{Fold, GROUP_LOOPS, Pair, across_group, pair};
use super::storage::{empty, launch, len};
use crate::kernels::slabs::{GREEDY_STEPS, Search, Slabs};

#[derive(CubeLaunch, CubeType)]
struct Schedule {
    rows: usize,
    tolerance: f32,
    greedy_steps: usize,
    descents: usize,
    step: f32,
    momentum: f32,
}

/// From each stored row's product with a point, the terms that [`add`](super::rows::add) must add to that point.
pub(super) fn terms(slabs: &Slabs, tables: &CubeTensor, products: &CubeTensor, search: Search) -> CubeTensor {
    let &Slabs { rows, descents, step, momentum, .. } = slabs;
    assert!(len(products) == rows && len(tables) == (3 + rows) * rows);
    let greedy_steps = if search.is_greedy { GREEDY_STEPS } else { 0 };
    let out = empty([2 * rows + 1], products);
    let loops = (greedy_steps + 1) * (GROUP_LOOPS + 3) + descents * (rows + 2) + rows;
    let work = Work { groups: 1, threads_a_group: THREADS, loops, numbers: 2 * rows };
    let schedule = ScheduleLaunch::new(rows, search.tolerance, greedy_steps, descents, step, momentum);
    // SAFETY: the kernel keeps every row's number below `rows`, which the buffers were seen to fit.
    unsafe { launch!(solve_dual, work, [tables, products, &out], schedule, rows.div_ceil(THREADS)) };
    out
}

/// A thread's rows. The point is `above` the upper plane of each by so much, and `below` the lower one.
#[derive(CubeType)]
struct Own {
    above: Array<f32>,
    below: Array<f32>,
    /// Positive where the point is pushed down, and negative where it is pushed up.
    multipliers: Array<f32>,
}

/// Threads beyond the last row repeat it.
#[cube]
fn own_row(#[comptime] index: usize, schedule: &Schedule) -> usize {
    min(comptime!(index * THREADS) + UNIT_POS as usize, schedule.rows - 1)
}

#[cube]
fn cosine(tables: &[f32], a: usize, b: usize, schedule: &Schedule) -> f32 {
    tables[(3 + a) * schedule.rows + b]
}

#[cube(launch_unchecked)]
fn solve_dual(tables: &[f32], products: &[f32], out: &mut [f32], schedule: &Schedule, #[comptime] owned: usize) {
    let mut own = Own { above: Array::new(owned), below: Array::new(owned), multipliers: Array::new(owned) };
    #[unroll]
    for index in 0..owned {
        let row = own_row(index, schedule);
        let level = products[row] * tables[row];
        own.below[index] = tables[schedule.rows + row] - level;
        own.above[index] = level - tables[2 * schedule.rows + row];
        own.multipliers[index] = 0.0;
    }
    if !step_greedily(&mut own, tables, schedule, owned) {
        descend(&mut own, tables, schedule, owned);
    }
    list_terms(&own, tables, out, schedule, owned);
}

/// Leaves out the rows without weight, so that no thread of the long sum has to pass over them.
#[cube]
fn list_terms(own: &Own, tables: &[f32], out: &mut [f32], schedule: &Schedule, #[comptime] owned: usize) {
    let mut weights = Shared::<[f32]>::new_slice(comptime!(owned * THREADS));
    #[unroll]
    for index in 0..owned {
        let weight = 0.0 - own.multipliers[index] * tables[own_row(index, schedule)];
        weights[comptime!(index * THREADS) + UNIT_POS as usize] = weight;
    }
    sync_cube();
    if UNIT_POS == 0 {
        let mut count = 0usize;
        for row in 0..schedule.rows {
            if weights[row] != 0.0 {
                out[2 * count + 1] = row as f32;
                out[2 * count + 2] = weights[row];
                count += 1;
            }
        }
        out[0] = count as f32;
    }
}

/// Steps onto the farthest plane, as often as the schedule allows. Returns whether all are then within tolerance.
#[cube]
fn step_greedily(own: &mut Own, tables: &[f32], schedule: &Schedule, #[comptime] owned: usize) -> bool {
    // The distances themselves are updated, so that they keep their digits as they near zero.
    let mut above = Array::<f32>::new(owned);
    let mut below = Array::<f32>::new(owned);
    #[unroll]
    for index in 0..owned {
        above[index] = own.above[index];
        below[index] = own.below[index];
    }
    let mut is_inside = false;
    for _ in 0..schedule.greedy_steps + 1 {
        // The distance, and the row counted from one, which is negative for a lower plane.
        let mut farthest = Pair::new(0.0);
        #[unroll]
        for index in 0..owned {
            let number = (own_row(index, schedule) + 1) as f32;
            let beyond = select(above[index] > below[index], pair(above[index], number), pair(below[index], -number));
            farthest = select(beyond.extract(0usize) > farthest.extract(0usize), beyond, farthest);
        }
        let farthest = across_group(farthest, Fold::Leader);
        sync_cube();
        is_inside = farthest.extract(0usize) <= schedule.tolerance;
        if is_inside {
            break;
        }
        let number = farthest.extract(1usize);
        let row = number.abs() as usize - 1;
        let push = select(number > 0.0, farthest.extract(0usize), -farthest.extract(0usize));
        #[unroll]
        for index in 0..owned {
            let fall = push * cosine(tables, row, own_row(index, schedule), schedule);
            above[index] -= fall;
            below[index] += fall;
            own.multipliers[index] += select(row == own_row(index, schedule), push, 0.0f32);
        }
    }
    is_inside
}

/// Nesterov's method on the dual, from zero, for as many steps as the rows' condition calls for.
#[cube]
fn descend(own: &mut Own, tables: &[f32], schedule: &Schedule, #[comptime] owned: usize) {
    let mut shared = Shared::<[f32]>::new_slice(comptime!(owned * THREADS));
    let mut ahead = Array::<f32>::new(owned);
    let mut fallen = Array::<f32>::new(owned);
    #[unroll]
    for index in 0..owned {
        own.multipliers[index] = 0.0;
        ahead[index] = 0.0;
    }
    for _ in 0..schedule.descents {
        #[unroll]
        for index in 0..owned {
            shared[comptime!(index * THREADS) + UNIT_POS as usize] = ahead[index];
            fallen[index] = 0.0;
        }
        sync_cube();
        for row in 0..schedule.rows {
            #[unroll]
            for index in 0..owned {
                fallen[index] += shared[row] * cosine(tables, row, own_row(index, schedule), schedule);
            }
        }
        sync_cube();
        #[unroll]
        for index in 0..owned {
            let down = max(ahead[index] + schedule.step * (own.above[index] - fallen[index]), 0.0f32);
            let up = min(ahead[index] - schedule.step * (own.below[index] + fallen[index]), 0.0f32);
            ahead[index] = down + up + schedule.momentum * (down + up - own.multipliers[index]);
            own.multipliers[index] = down + up;
        }
    }
}
