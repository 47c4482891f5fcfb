//! Bringing a slab of a factor through registers into workgroup memory.

use cubecl::prelude::*;

use super::counter::{Carries, Counter, Track, counter, follow, track};
use super::index::{Digits, Index, along, digits, origin};
use super::task::{Plan, Task, line_in_tile};
use super::tile::{DEPTH, Side};

pub(super) type Quad = Vector<f32, Const<4>>;

/// One thread's share of each slab: some quads of lines, at the terms of one load.
#[derive(CubeType)]
pub(super) struct Fetcher<N: Size> {
    /// Where its first quad goes in the slab.
    start: usize,
    has_share: bool,
    /// Which of the two lines in a shared load is its own.
    takes_first: bool,
    pub counter: Counter,
    /// The depth's part of the address, and of the limited coordinates.
    offset: Track,
    y: Track,
    x: Track,
    /// That of the window's first term, which can always be loaded.
    first_offset: i32,
    height: u32,
    width: u32,
    /// Each line's part of those. Addresses count in loads.
    addresses: Array<i32>,
    ys: Array<i32>,
    xs: Array<i32>,
    /// Loads are kept as they come, so that nothing waits for them before the next slab is due.
    held: Array<Vector<f32, N>>,
    is_within: Array<bool>,
}

/// It holds the task's first slab. Lines beyond the last repeat others, and their sums are dropped.
#[cube]
pub(super) fn fetcher<N: Size>(
    factor: &[Vector<f32, N>],
    index: &Index,
    plan: &Plan,
    task: &Task,
    #[comptime] of_rows: bool,
    #[comptime] side: Side,
    #[comptime] limited: bool,
) -> Fetcher<N> {
    let unit = UNIT_POS as usize;
    let lines = comptime!(4 * side.fetches());
    let loads_deep = comptime!(DEPTH / side.terms_a_load());
    let load = if comptime!(side.along_depth) { unit % loads_deep } else { unit / comptime!(side.fetchers()) };
    let term = load * comptime!(side.terms_a_load());
    let counter = counter(&task.depth, task.first_term + term as i32);
    let offset = track(&counter, &index.depth);
    let y = track(&counter, &plan.limit_y.at.depth);
    let x = track(&counter, &plan.limit_x.at.depth);
    let first_slot = if comptime!(side.along_depth) { unit / loads_deep } else { unit % comptime!(side.fetchers()) };
    let mut fetcher = Fetcher::<N> {
        start: term * comptime!(side.pitch()) + first_slot,
        has_share: first_slot < comptime!(side.slots()),
        takes_first: first_slot.is_multiple_of(2),
        counter,
        offset,
        y,
        x,
        first_offset: along(&index.depth, &Digits { outer: 0, y: task.depth.top, x: task.depth.left }),
        height: plan.limit_y.size as u32,
        width: plan.limit_x.size as u32,
        addresses: Array::new(lines),
        ys: Array::new(lines),
        xs: Array::new(lines),
        held: Array::new(lines),
        is_within: Array::new(lines),
    };
    #[unroll]
    for line in 0..lines {
        if comptime!(side.starts_load(line)) {
            let mut address = origin(index, &task.window);
            if of_rows {
                address += index.row * loaded_line(first_slot, task.first_row, plan.rows, line, side) as i32;
            } else {
                let place = loaded_line(first_slot, task.first_column, task.columns.len, line, side);
                let column = digits(&task.columns, place);
                address += along(&index.column, &column);
                fetcher.ys[line] = plan.limit_y.at.base + along(&plan.limit_y.at.column, &column);
                fetcher.xs[line] = plan.limit_x.at.base + along(&plan.limit_x.at.column, &column);
            }
            fetcher.addresses[line] = in_loads(address, side);
            fetcher.held[line] = Vector::new(0.0);
            fetcher.is_within[line] = false;
        }
    }
    if task.first_term + term as i32 >= 0 {
        fetch(&mut fetcher, factor, true, side, limited);
    }
    fetcher
}

/// Among all `count` lines, the one at which the load of a fetcher's `index`th line starts.
#[cube]
fn loaded_line(first_slot: usize, first: u32, count: u32, #[comptime] index: usize, #[comptime] side: Side) -> u32 {
    let slot = first_slot + comptime!(index / 4 * side.fetchers());
    let lanes = comptime!(side.lanes);
    let width = comptime!(side.lines_a_load() as u32);
    let line = first + line_in_tile(slot % lanes, slot / lanes * 4 + comptime!(index % 4), side);
    min(line, count - 1) / width * width
}

#[cube]
fn in_loads(address: i32, #[comptime] side: Side) -> i32 {
    address >> comptime!(side.vector.ilog2() as i32)
}

#[cube]
fn has_share<N: Size>(fetcher: &Fetcher<N>, #[comptime] side: Side) -> bool {
    let mut has_share = true;
    if comptime!(side.slots() < side.fetchers()) {
        has_share = fetcher.has_share;
    }
    has_share
}

#[cube]
fn fetch<N: Size>(
    fetcher: &mut Fetcher<N>,
    factor: &[Vector<f32, N>],
    exists: bool,
    #[comptime] side: Side,
    #[comptime] limited: bool,
) {
    if has_share(&*fetcher, side) {
        let offset = in_loads(select(exists, fetcher.offset.value, fetcher.first_offset), side);
        let height = select(exists, fetcher.height, 0u32);
        #[unroll]
        for line in 0..comptime!(4 * side.fetches()) {
            if comptime!(side.starts_load(line)) {
                let mut address = fetcher.addresses[line] + offset;
                if limited {
                    // A negative coordinate is a large one without its sign.
                    let within_y = ((fetcher.ys[line] + fetcher.y.value) as u32) < height;
                    let within_x = ((fetcher.xs[line] + fetcher.x.value) as u32) < fetcher.width;
                    let is_within = within_y && within_x;
                    fetcher.is_within[line] = is_within;
                    address = select(is_within, address, 0i32);
                }
                fetcher.held[line] = factor[address as usize];
            }
        }
    }
}

/// Follows a counter to the next slab, and starts to load it. Beyond the last it loads something harmless,
/// since a branch would have the compiler copy every register that is held.
#[cube]
pub(super) fn fetch_next<N: Size>(
    fetcher: &mut Fetcher<N>,
    factor: &[Vector<f32, N>],
    carries: &Carries,
    exists: bool,
    #[comptime] side: Side,
    #[comptime] limited: bool,
) {
    follow(&mut fetcher.offset, carries);
    if limited {
        follow(&mut fetcher.y, carries);
        follow(&mut fetcher.x, carries);
    }
    fetch(fetcher, factor, exists, side, limited);
}

/// What is held of the fetcher's `index`th line, at its `term`th term.
#[cube]
fn held_value<N: Size>(
    fetcher: &Fetcher<N>,
    #[comptime] index: usize,
    #[comptime] term: usize,
    #[comptime] side: Side,
    #[comptime] limited: bool,
) -> f32 {
    let within_load = comptime!(index % side.lines_a_load());
    let load = fetcher.held[comptime!(index - within_load)];
    let mut value = load.extract(comptime!(within_load + term));
    if comptime!(side.own_line(index) >= side.in_whole_loads()) {
        value = select(fetcher.takes_first, value, load.extract(1usize));
    }
    if limited {
        value = select(fetcher.is_within[comptime!(index - within_load)], value, 0.0f32);
    }
    value
}

/// Puts what is held into workgroup memory.
#[cube]
pub(super) fn publish<N: Size>(
    fetcher: &Fetcher<N>,
    slab: &mut [Quad],
    #[comptime] side: Side,
    #[comptime] limited: bool,
) {
    if has_share(fetcher, side) {
        #[unroll]
        for term in 0..comptime!(side.terms_a_load()) {
            #[unroll]
            for quad in 0..comptime!(side.fetches()) {
                let mut values = Quad::new(0.0);
                #[unroll]
                for element in 0..4usize {
                    let index = comptime!(4 * quad + element);
                    if comptime!(side.own_line(index) < side.owned) {
                        values.insert(element, held_value(fetcher, index, term, side, limited));
                    }
                }
                slab[fetcher.start + comptime!(term * side.pitch() + quad * side.fetchers())] = values;
            }
        }
    }
}
