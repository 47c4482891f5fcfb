//! The implicit matrix product behind every convolution and every dense layer.

pub mod index;
mod kernel;
mod tile;

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{buffer, dims, empty, len, strides};
use index::{Axis, Digits, Index, Limit};
use kernel::{CutLaunch, PlanLaunch, tiled_product};
use tile::{Side, Tile};

/// Workgroups that fill a large card. A product with far fewer splits its depth.
const WANTED_GROUPS: usize = 384;
/// A shorter part would spend more on its sums than it saves.
const SHORTEST_PART: usize = 128;
/// Drivers end threads that run long, some of them in silence.
const LONGEST_PART: usize = 2048;

pub struct Factor<'a> {
    pub values: &'a CubeTensor,
    pub index: Index,
    /// Whether neighbours in memory are neighbouring terms, rather than neighbouring lines.
    pub along_depth: bool,
}

/// `out[row, column] = Σ left[row, term] · right[term, column]`, in each window.
pub struct Product<'a> {
    /// How many there are down and across.
    pub windows: [usize; 2],
    pub rows: usize,
    pub columns: Axis,
    pub depth: Axis,
    pub left: Factor<'a>,
    pub right: Factor<'a>,
    pub limits: Option<[Limit; 2]>,
    pub out: Index,
}

impl Product<'_> {
    /// Fills `output`, which must have no gaps.
    ///
    /// # Safety
    /// In every window, each index must stay within its buffer for all rows, columns and terms, and
    /// the right factor's wherever its limits hold. `out` must reach each place of `output` once.
    pub unsafe fn write(&self, output: &CubeTensor) {
        let (columns, depth) = (self.columns.longest(), self.depth.longest());
        let [row_side, column_side] = tile::cheapest_sides(self.rows, columns);
        let tile = Tile {
            rows: Side { along_depth: self.left.along_depth, ..row_side.trimmed_to(self.rows) },
            columns: Side { along_depth: self.right.along_depth, ..column_side },
            row_major: self.out.row != 1,
            limited: self.limits.is_some(),
        };
        let [row_tiles, column_tiles] = [self.rows.div_ceil(row_side.lines()), columns.div_ceil(column_side.lines())];
        let tiles = row_tiles * column_tiles * self.windows[0] * self.windows[1];
        let parts = (WANTED_GROUPS / tiles).min(depth / SHORTEST_PART).max(depth.div_ceil(LONGEST_PART)).max(1);
        let partial = if parts == 1 { output.clone() } else { empty([parts, len(output)], output) };

        let [limit_y, limit_x] = self.limits.unwrap_or_default().map(Limit::argument);
        let [left, right, out] = [self.left.index, self.right.index, self.out].map(Index::argument);
        let (columns, terms) = (self.columns.argument(), self.depth.argument());
        let plan = PlanLaunch::new(self.rows as u32, columns, terms, left, right, out, limit_y, limit_x);
        let [windows_y, windows_x] = self.windows.map(|count| count as u32);
        let cut = CutLaunch::new(
            row_tiles as u32,
            column_tiles as u32,
            windows_x,
            windows_y,
            parts as u32,
            len(output) as u32,
        );
        let buffers = [self.left.values, self.right.values, &partial];
        let work = Work {
            groups: tiles * parts,
            threads_a_group: tile::THREADS,
            // Each term counts as a turn, although the kernel unrolls them.
            loops: depth.div_ceil(parts).next_multiple_of(tile::DEPTH),
            numbers: buffers.into_iter().map(len).sum(),
        };
        let ((grid, group), [left, right, out]) = (work.start(), buffers.map(buffer));
        // SAFETY: the caller vouches for the indices, and `partial` holds an output for each part.
        unsafe { tiled_product::launch_unchecked(&output.client, grid, group, left, right, out, plan, cut, tile) };
        if parts > 1 {
            let (grid, group) = Work { loops: parts, ..Work::element_wise(len(output), parts + 1) }.start();
            let [partial, out] = [&partial, output].map(buffer);
            // SAFETY: `partial` holds `parts` outputs, and no thread goes beyond the length of one.
            unsafe { add_parts::launch_unchecked(&output.client, grid, group, partial, out, len(output), parts) };
        }
    }
}

#[cube(launch_unchecked)]
fn add_parts(partial: &[f32], out: &mut [f32], len: usize, parts: usize) {
    let at = place();
    if at < len {
        let mut sum = partial[at];
        for part in 1..parts {
            sum += partial[part * len + at];
        }
        out[at] = sum;
    }
}

/// The plain product of two matrices, whatever their strides.
pub fn matmul(a: &CubeTensor, b: &CubeTensor) -> CubeTensor {
    let ([height, depth], [terms, width]) = (dims(a), dims(b));
    assert_eq!(depth, terms, "the matrices do not fit each other");
    let [[a_line, a_term], [b_term, b_line]] = [a, b].map(|matrix| strides(matrix).map(|stride| stride as i32));
    let (output, only) = (empty([height, width], a), |step: i32| Digits::new(step, 0, 0));
    // Rows are what neighbouring threads write, so this is the transposed product.
    let product = Product {
        windows: [1, 1],
        rows: width,
        columns: Axis::whole(height as i32, 1, 1),
        depth: Axis::whole(depth as i32, 1, 1),
        left: Factor {
            values: b,
            index: Index { row: b_line, depth: only(b_term), ..Index::default() },
            along_depth: b_term < b_line,
        },
        right: Factor {
            values: a,
            index: Index { column: only(a_line), depth: only(a_term), ..Index::default() },
            along_depth: a_term < a_line,
        },
        limits: None,
        out: Index { row: 1, column: only(width as i32), ..Index::default() },
    };
    // SAFETY: the indices are the tensors' own strides, over their own shapes.
    unsafe { product.write(&output) };
    output
}
