//! What a product's kernel is told, and what that leaves each workgroup to do.

use cubecl::prelude::*;

use super::index::{Axis, Clipped, Index, Limit, Window, clip};
use super::tile::{DEPTH, Side, Tile};

#[derive(CubeLaunch, CubeType)]
pub(super) struct Plan {
    pub rows: u32,
    pub columns: Axis,
    pub depth: Axis,
    pub left: Index,
    pub right: Index,
    pub out: Index,
    pub limit_y: Limit,
    pub limit_x: Limit,
}

/// How the workgroups divide the work, fastest first.
#[derive(CubeLaunch, CubeType)]
pub(super) struct Cut {
    pub row_tiles: u32,
    pub column_tiles: u32,
    pub windows_x: u32,
    pub windows_y: u32,
    /// The parts of the depth. Each has an output of its own, `part_stride` after the last.
    pub parts: u32,
    pub part_stride: u32,
}

#[derive(CubeType)]
pub(super) struct Task {
    pub window: Window,
    pub columns: Clipped,
    pub depth: Clipped,
    pub first_row: u32,
    pub first_column: u32,
    /// The slabs end with the depth, so only the very first can be short. Its terms then start below zero.
    pub first_term: i32,
    pub slabs: u32,
    pub part: u32,
}

#[cube]
pub(super) fn task(plan: &Plan, cut: &Cut, #[comptime] tile: Tile) -> Task {
    let group = CUBE_POS as u32;
    let column_group = group / cut.row_tiles;
    let window_group = column_group / cut.column_tiles;
    let line_group = window_group / cut.windows_x;
    let part = line_group / cut.windows_y;
    let window = Window { y: (line_group % cut.windows_y) as i32, x: (window_group % cut.windows_x) as i32 };
    let columns = clip(&plan.columns, &window);
    let depth = clip(&plan.depth, &window);
    let all_slabs = depth.len.div_ceil(DEPTH as u32);
    let slabs_a_part = all_slabs.div_ceil(cut.parts);
    let slabs_left = all_slabs - min(all_slabs, part * slabs_a_part);
    let first_term = depth.len as i32 - (slabs_left * DEPTH as u32) as i32;
    Task {
        window,
        columns,
        depth,
        first_row: group % cut.row_tiles * comptime!(tile.rows.lines() as u32),
        first_column: column_group % cut.column_tiles * comptime!(tile.columns.lines() as u32),
        first_term,
        slabs: min(slabs_left, slabs_a_part),
        part,
    }
}

/// Where in its tile a thread's `own`th line is. Neighbouring lanes have neighbouring loads.
#[cube]
pub(super) fn line_in_tile(lane: usize, own: usize, #[comptime] side: Side) -> u32 {
    let width = comptime!(side.lines_a_load());
    let in_whole_load = (own / width * comptime!(side.lanes) + lane) * width + own % width;
    select(own < comptime!(side.in_whole_loads()), in_whole_load, own * comptime!(side.lanes) + lane) as u32
}
