//! The tiled matrix product.
//!
//! A workgroup walks along the depth in steps. In each, its threads put a slab of both factors into
//! workgroup memory, fetch the next slab into registers, and meanwhile multiply the present one.

use cubecl::prelude::*;

use super::index::{Axis, Clipped, Index, Limit, Window, along, clip, digits, origin};
use super::tile::{DEPTH, FETCHERS, Side, Tile};

type Quad = Vector<f32, Const<4>>;

#[derive(CubeLaunch, CubeType)]
pub struct Plan {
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
pub struct Cut {
    pub row_tiles: u32,
    pub column_tiles: u32,
    pub windows_x: u32,
    pub windows_y: u32,
    /// The parts of the depth. Each has an output of its own, `part_stride` after the last.
    pub parts: u32,
    pub part_stride: u32,
}

/// What one workgroup does.
#[derive(CubeType)]
struct Task {
    window: Window,
    columns: Clipped,
    depth: Clipped,
    first_row: u32,
    first_column: u32,
    first_term: u32,
    end_term: u32,
    part: u32,
}

#[cube]
fn task(plan: &Plan, cut: &Cut, #[comptime] tile: Tile) -> Task {
    let group = CUBE_POS as u32;
    let column_group = group / cut.row_tiles;
    let window_group = column_group / cut.column_tiles;
    let line_group = window_group / cut.windows_x;
    let part = line_group / cut.windows_y;
    let window = Window { y: (line_group % cut.windows_y) as i32, x: (window_group % cut.windows_x) as i32 };
    let (columns, depth) = (clip(&plan.columns, &window), clip(&plan.depth, &window));
    let terms = depth.len.div_ceil(cut.parts * DEPTH as u32) * DEPTH as u32;
    let end_term = min(depth.len, (part + 1) * terms);
    Task {
        window,
        columns,
        depth,
        first_row: group % cut.row_tiles * comptime!(tile.rows.lines() as u32),
        first_column: column_group % cut.column_tiles * comptime!(tile.columns.lines() as u32),
        first_term: part * terms,
        end_term,
        part,
    }
}

/// One thread's share in bringing a factor into workgroup memory: some vectors of one term.
#[derive(CubeType)]
struct Fetcher {
    term: u32,
    first_slot: usize,
    /// For each of its lines, the address and the limited coordinates, without the depth's part.
    addresses: Array<i32>,
    ys: Array<i32>,
    xs: Array<i32>,
    held: Array<Quad>,
}

#[cube]
fn fetcher(#[comptime] side: Side) -> Fetcher {
    let (unit, lines) = (UNIT_POS as usize, comptime!(4 * side.fetches()));
    Fetcher {
        term: (if comptime!(side.along_depth) { unit % DEPTH } else { unit / FETCHERS }) as u32,
        first_slot: if comptime!(side.along_depth) { unit / DEPTH } else { unit % FETCHERS },
        addresses: Array::new(lines),
        ys: Array::new(lines),
        xs: Array::new(lines),
        held: Array::new(comptime!(side.fetches())),
    }
}

/// The `index`th line of the tile that a fetcher brings.
#[cube]
fn fetched_line(fetcher: &Fetcher, #[comptime] index: usize, #[comptime] side: Side) -> u32 {
    let (slot, lanes) = (fetcher.first_slot + comptime!(index / 4 * FETCHERS), comptime!(side.lanes));
    (slot % lanes + lanes * (slot / lanes * 4 + comptime!(index % 4))) as u32
}

/// Lines beyond the last repeat it, and their sums are dropped.
#[cube]
fn left_fetcher(plan: &Plan, task: &Task, #[comptime] side: Side) -> Fetcher {
    let mut fetcher = fetcher(side);
    #[unroll]
    for index in 0..comptime!(4 * side.fetches()) {
        let row = min(task.first_row + fetched_line(&fetcher, index, side), plan.rows - 1);
        fetcher.addresses[index] = origin(&plan.left, &task.window) + plan.left.row * row as i32;
    }
    fetcher
}

#[cube]
fn right_fetcher(plan: &Plan, task: &Task, #[comptime] tile: Tile) -> Fetcher {
    let side = comptime!(tile.columns);
    let mut fetcher = fetcher(side);
    #[unroll]
    for index in 0..comptime!(4 * side.fetches()) {
        let column = min(task.first_column + fetched_line(&fetcher, index, side), task.columns.len - 1);
        let column = digits(&task.columns, column);
        fetcher.addresses[index] = origin(&plan.right, &task.window) + along(&plan.right.column, &column);
        if comptime!(tile.limited) {
            fetcher.ys[index] = plan.limit_y.at.base + along(&plan.limit_y.at.column, &column);
            fetcher.xs[index] = plan.limit_x.at.base + along(&plan.limit_x.at.column, &column);
        }
    }
    fetcher
}

/// Loads the fetcher's share of the slab that starts at term `first`. Terms beyond the task's are zero.
#[cube]
fn fetch(
    fetcher: &mut Fetcher,
    factor: &[f32],
    index: &Index,
    first: u32,
    plan: &Plan,
    task: &Task,
    #[comptime] side: Side,
    #[comptime] limited: bool,
) {
    #[unroll]
    for quad in 0..comptime!(side.fetches()) {
        fetcher.held[quad] = Quad::new(0.0);
    }
    if first + fetcher.term < task.end_term && fetcher.first_slot < comptime!(side.slots()) {
        let term = digits(&task.depth, first + fetcher.term);
        let offset = along(&index.depth, &term);
        let (y, x) = (along(&plan.limit_y.at.depth, &term), along(&plan.limit_x.at.depth, &term));
        #[unroll]
        for quad in 0..comptime!(side.fetches()) {
            let mut values = Quad::new(0.0);
            #[unroll]
            for element in 0..4usize {
                let line = comptime!(4 * quad + element);
                let address = fetcher.addresses[line] + offset;
                if limited {
                    // A negative coordinate is a large one without its sign.
                    let within_y = ((fetcher.ys[line] + y) as u32) < plan.limit_y.size as u32;
                    let within_x = ((fetcher.xs[line] + x) as u32) < plan.limit_x.size as u32;
                    let within = within_y && within_x;
                    values.insert(element, select(within, factor[select(within, address, 0) as usize], 0.0f32));
                } else if comptime!(side.is_fetched(line)) {
                    values.insert(element, factor[address as usize]);
                }
            }
            fetcher.held[quad] = values;
        }
    }
}

#[cube]
fn publish(fetcher: &Fetcher, slab: &mut [Quad], #[comptime] side: Side) {
    if fetcher.first_slot < comptime!(side.slots()) {
        let start = fetcher.term as usize * comptime!(side.pitch()) + fetcher.first_slot;
        #[unroll]
        for quad in 0..comptime!(side.fetches()) {
            slab[start + quad * FETCHERS] = fetcher.held[quad];
        }
    }
}

/// The sums of one thread: for each of its columns, its vectors of rows.
#[derive(CubeType)]
struct Sums {
    row_lane: usize,
    column_lane: usize,
    values: Array<Quad>,
}

#[cube]
fn zero_sums(#[comptime] tile: Tile) -> Sums {
    let (unit, count) = (UNIT_POS as usize, comptime!(4 * tile.columns.quads * tile.rows.quads));
    let (row_lanes, column_lanes) = (comptime!(tile.rows.lanes), comptime!(tile.columns.lanes));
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

#[cube]
fn accumulate(sums: &mut Sums, left: &[Quad], right: &[Quad], #[comptime] tile: Tile) {
    let row_quads = comptime!(tile.rows.quads);
    #[unroll]
    for term in 0..DEPTH {
        let mut rows = Array::<Quad>::new(row_quads);
        #[unroll]
        for quad in 0..row_quads {
            rows[quad] = left[comptime!(term * tile.rows.pitch() + quad * tile.rows.lanes) + sums.row_lane];
        }
        #[unroll]
        for column_quad in 0..comptime!(tile.columns.quads) {
            let slot = comptime!(term * tile.columns.pitch() + column_quad * tile.columns.lanes);
            let columns = right[slot + sums.column_lane];
            #[unroll]
            for element in 0..4usize {
                let column = Quad::new(columns.extract(element));
                #[unroll]
                for quad in 0..row_quads {
                    sums.values[comptime!((4 * column_quad + element) * row_quads + quad)] += rows[quad] * column;
                }
            }
        }
    }
}

#[cube]
fn write(sums: &Sums, out: &mut [f32], start: i32, plan: &Plan, task: &Task, #[comptime] tile: Tile) {
    let row_quads = comptime!(tile.rows.quads);
    #[unroll]
    for own_column in 0..comptime!(4 * tile.columns.quads) {
        let column = task.first_column + (sums.column_lane + comptime!(own_column * tile.columns.lanes)) as u32;
        if column < task.columns.len {
            let address = start + along(&plan.out.column, &digits(&task.columns, column));
            #[unroll]
            for own_row in 0..comptime!(tile.rows.owned) {
                let row = task.first_row + (sums.row_lane + comptime!(own_row * tile.rows.lanes)) as u32;
                if row < plan.rows {
                    let quad = sums.values[comptime!(own_column * row_quads + own_row / 4)];
                    out[(address + plan.out.row * row as i32) as usize] = quad.extract(comptime!(own_row % 4));
                }
            }
        }
    }
}

#[cube(launch_unchecked)]
pub fn tiled_product(left: &[f32], right: &[f32], out: &mut [f32], plan: &Plan, cut: &Cut, #[comptime] tile: Tile) {
    let (rows, columns, limited) = (comptime!(tile.rows), comptime!(tile.columns), comptime!(tile.limited));
    let mut left_slab = Shared::<[Quad]>::new_slice(comptime!(DEPTH * rows.pitch()));
    let mut right_slab = Shared::<[Quad]>::new_slice(comptime!(DEPTH * columns.pitch()));
    let task = task(plan, cut, tile);
    // A whole workgroup is idle or none of it, so all its threads reach each barrier.
    if task.part < cut.parts && task.first_column < task.columns.len {
        let mut of_left = left_fetcher(plan, &task, rows);
        let mut of_right = right_fetcher(plan, &task, tile);
        let mut sums = zero_sums(tile);
        fetch(&mut of_left, left, &plan.left, task.first_term, plan, &task, rows, false);
        fetch(&mut of_right, right, &plan.right, task.first_term, plan, &task, columns, limited);
        for first in range_stepped(task.first_term, task.end_term, DEPTH as u32) {
            publish(&of_left, &mut left_slab, rows);
            publish(&of_right, &mut right_slab, columns);
            sync_cube();
            fetch(&mut of_left, left, &plan.left, first + DEPTH as u32, plan, &task, rows, false);
            fetch(&mut of_right, right, &plan.right, first + DEPTH as u32, plan, &task, columns, limited);
            accumulate(&mut sums, &left_slab, &right_slab, tile);
            sync_cube();
        }
        write(&sums, out, origin(&plan.out, &task.window) + (task.part * cut.part_stride) as i32, plan, &task, tile);
    }
}
