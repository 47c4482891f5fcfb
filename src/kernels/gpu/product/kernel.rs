//! The tiled matrix product.
//!
//! A workgroup walks along the depth in steps. In each, its threads fetch the next slab of both
//! factors into registers, meanwhile multiply the one in workgroup memory, and then replace it.

use cubecl::prelude::*;

use super::counter::advance;
use super::fetcher::{Quad, fetch_next, fetcher, publish};
use super::index::{along, digits, origin};
use super::task::{Cut, Plan, Task, line_in_tile, task};
use super::tile::{DEPTH, Tile};
use crate::kernels::gpu::activation::{Rule, finished};

/// What happens to a sum before it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Ending {
    /// Whether the number for the column's outer digit is added.
    pub biased: bool,
    pub rule: Rule,
}

/// The sums of one thread: for each of its columns, its quads of rows.
#[derive(CubeType)]
struct Sums {
    row_lane: usize,
    column_lane: usize,
    values: Array<Quad>,
}

#[cube]
fn zero_sums(#[comptime] tile: Tile) -> Sums {
    let unit = UNIT_POS as usize;
    let count = comptime!(tile.columns.owned * tile.rows.quads());
    let row_lanes = comptime!(tile.rows.lanes);
    let column_lanes = comptime!(tile.columns.lanes);
    let mut values = Array::<Quad>::new(count);
    #[unroll]
    for index in 0..count {
        values[index] = Quad::new(0.0);
    }
    Sums {
        row_lane: if comptime!(tile.row_major) { unit / column_lanes } else { unit % row_lanes },
        column_lane: if comptime!(tile.row_major) { unit % column_lanes } else { unit / row_lanes },
        values,
    }
}

/// Rows that a thread does not own are never written, so their sums compile away.
#[cube]
fn accumulate(sums: &mut Sums, left: &[Quad], right: &[Quad], #[comptime] tile: Tile) {
    let row_quads = comptime!(tile.rows.quads());
    #[unroll]
    for term in 0..DEPTH {
        let mut rows = Array::<Quad>::new(row_quads);
        #[unroll]
        for quad in 0..row_quads {
            rows[quad] = left[comptime!(term * tile.rows.pitch() + quad * tile.rows.lanes) + sums.row_lane];
        }
        #[unroll]
        for column_quad in 0..comptime!(tile.columns.quads()) {
            let slot = comptime!(term * tile.columns.pitch() + column_quad * tile.columns.lanes);
            let columns = right[slot + sums.column_lane];
            #[unroll]
            for element in 0..comptime!(4.min(tile.columns.owned - 4 * column_quad)) {
                let column = Quad::new(columns.extract(element));
                #[unroll]
                for quad in 0..row_quads {
                    sums.values[comptime!((4 * column_quad + element) * row_quads + quad)] += rows[quad] * column;
                }
            }
        }
    }
}

/// `operand` holds the bias from `bias_start` on, or what the ending's rule has kept.
#[cube(launch_unchecked)]
pub(super) fn tiled_product<L: Size, R: Size>(
    left: &[Vector<f32, L>],
    right: &[Vector<f32, R>],
    operand: &[f32],
    out: &mut [f32],
    plan: &Plan,
    cut: &Cut,
    bias_start: u32,
    slope: f32,
    #[comptime] tile: Tile,
    #[comptime] ending: Ending,
) {
    let rows = comptime!(tile.rows);
    let columns = comptime!(tile.columns);
    let limited = comptime!(tile.limited);
    let mut left_slab = Shared::<[Quad]>::new_slice(comptime!(DEPTH * rows.pitch()));
    let mut right_slab = Shared::<[Quad]>::new_slice(comptime!(DEPTH * columns.pitch()));
    let task = task(plan, cut, tile);
    // A whole workgroup is idle or none of it, so all its threads reach each barrier.
    if task.part < cut.parts && task.first_column < task.columns.len {
        let mut sums = zero_sums(tile);
        if task.slabs > 0 {
            let mut of_left = fetcher(left, &plan.left, plan, &task, true, rows, false);
            let mut of_right = fetcher(right, &plan.right, plan, &task, false, columns, limited);
            publish(&of_left, &mut left_slab, rows, false);
            publish(&of_right, &mut right_slab, columns, limited);
            for slab in 0..task.slabs {
                sync_cube();
                let has_next = slab + 1 < task.slabs;
                let carries = advance(&mut of_left.counter);
                fetch_next(&mut of_left, left, &carries, has_next, rows, false);
                if comptime!(tile.shares_terms()) {
                    fetch_next(&mut of_right, right, &carries, has_next, columns, limited);
                } else {
                    let carries = advance(&mut of_right.counter);
                    fetch_next(&mut of_right, right, &carries, has_next, columns, limited);
                }
                accumulate(&mut sums, &left_slab, &right_slab, tile);
                sync_cube();
                publish(&of_left, &mut left_slab, rows, false);
                publish(&of_right, &mut right_slab, columns, limited);
            }
        }
        let start = origin(&plan.out, &task.window) + (task.part * cut.part_stride) as i32;
        write(&sums, operand, out, start, plan, &task, bias_start, slope, tile, ending);
    }
}

#[cube]
fn write(
    sums: &Sums,
    operand: &[f32],
    out: &mut [f32],
    start: i32,
    plan: &Plan,
    task: &Task,
    bias_start: u32,
    slope: f32,
    #[comptime] tile: Tile,
    #[comptime] ending: Ending,
) {
    #[unroll]
    for own_column in 0..comptime!(tile.columns.owned) {
        let place = task.first_column + line_in_tile(sums.column_lane, own_column, comptime!(tile.columns));
        if place < task.columns.len {
            let column = digits(&task.columns, place);
            let address = start + along(&plan.out.column, &column);
            let mut bias = 0.0f32;
            if comptime!(ending.biased) {
                bias = select(task.part == 0, operand[(bias_start + column.outer as u32) as usize], 0.0f32);
            }
            #[unroll]
            for own_row in 0..comptime!(tile.rows.owned) {
                let row = task.first_row + line_in_tile(sums.row_lane, own_row, comptime!(tile.rows));
                if row < plan.rows {
                    let at = (address + plan.out.row * row as i32) as usize;
                    let quad = sums.values[comptime!(own_column * tile.rows.quads() + own_row / 4)];
                    let sum = quad.extract(comptime!(own_row % 4)) + bias;
                    out[at] = finished(sum, operand, at, slope, comptime!(ending.rule));
                }
            }
        }
    }
}
