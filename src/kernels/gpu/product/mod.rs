//! The implicit matrix product behind every convolution and every dense layer.

mod alignment;
mod counter;
mod fetcher;
pub(super) mod index;
mod kernel;
mod task;
mod tile;

use burn_cubecl::tensor::CubeTensor;

use super::activation::Finish;
use super::launch::Work;
use super::parts::Parts;
use super::storage::{Slice, buffer, dims, len, strides};
use alignment::Alignment;
use index::{Axis, Digits, Index, Limit};
use kernel::{Ending, tiled_product};
use task::{CutLaunch, PlanLaunch};
use tile::Tile;

/// A product splits its depth until it has so many workgroups, into parts of at least so many terms.
/// The first is one for each SIMD of a large card. The second hides their waits, which is worth less.
const FILLINGS: [(usize, usize); 2] = [(128, 32), (384, 128)];
/// Drivers end threads that run long, some of them in silence.
const LONGEST_PART: usize = 2048;

pub(super) struct Factor<'a> {
    pub values: &'a CubeTensor,
    pub index: Index,
}

/// `out[row, column] = Σ left[row, term] · right[term, column]`, in each window.
pub(super) struct Product<'a> {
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

/// The way through a product.
pub(super) struct Tiling {
    tile: Tile,
    row_tiles: usize,
    column_tiles: usize,
    /// The parts of the depth, which whoever reads the output adds up.
    pub parts: usize,
}

impl Product<'_> {
    pub(super) fn tiling(&self) -> Tiling {
        let columns = self.columns.longest();
        let [row_side, column_side] = tile::cheapest_sides(self.rows, columns);
        let [left, right] = self.alignments();
        let tile = Tile {
            rows: row_side.loading(left.along_depth, left.neighbours),
            columns: column_side.loading(right.along_depth, right.neighbours),
            row_major: self.out.row != 1,
            limited: self.limits.is_some(),
        };
        let row_tiles = self.rows.div_ceil(row_side.lines());
        let column_tiles = columns.div_ceil(column_side.lines());
        let tiles = row_tiles * column_tiles * self.windows[0] * self.windows[1];
        let depth = self.depth.longest();
        let to_fill = FILLINGS.map(|(groups, shortest)| ((groups + tiles / 2) / tiles).min(depth / shortest));
        let parts = to_fill.into_iter().fold(depth.div_ceil(LONGEST_PART), usize::max);
        Tiling { tile, row_tiles, column_tiles, parts }
    }

    fn alignments(&self) -> [Alignment; 2] {
        let left = &self.left.index;
        let right = &self.right.index;
        let limits = self.limits.as_ref().map_or(&[][..], |limits| limits);
        let terms = |of, limits| alignment::of_axis(&self.depth, self.windows, of, limits, |index| index.depth);
        let columns = alignment::of_axis(&self.columns, self.windows, right, limits, |index| index.column);
        [
            Alignment::new(left, alignment::of_rows(self.rows, left), terms(left, &[])),
            Alignment::new(right, columns, terms(right, limits)),
        ]
    }

    /// Writes an output for each part to `out`, `part_len` numbers apart. `bias` has a number for each
    /// outer digit of the columns. It goes with no `finish` that has kept anything, and that with no parts.
    ///
    /// # Safety
    /// In every window, each index must stay within its buffer for all rows, columns and terms, and the right
    /// factor's wherever its limits hold. `self.out` must reach each of `part_len` places once.
    pub(super) unsafe fn write(
        &self,
        tiling: &Tiling,
        out: &Slice,
        part_len: usize,
        bias: Option<&Slice>,
        finish: &Finish,
    ) {
        let &Tiling { tile, row_tiles, column_tiles, parts } = tiling;
        let [limit_y, limit_x] = self.limits.unwrap_or_default().map(Limit::argument);
        let placed = Index { base: self.out.base + out.start as i32, ..self.out };
        let [left, right, placed] = [self.left.index, self.right.index, placed].map(Index::argument);
        let columns = self.columns.argument();
        let terms = self.depth.argument();
        let plan = PlanLaunch::new(self.rows as u32, columns, terms, left, right, placed, limit_y, limit_x);
        let [windows_y, windows_x] = self.windows;
        let cut = CutLaunch::new(
            row_tiles as u32,
            column_tiles as u32,
            windows_x as u32,
            windows_y as u32,
            parts as u32,
            part_len as u32,
        );
        let depth = self.depth.longest();
        let work = Work {
            groups: row_tiles * column_tiles * windows_y * windows_x * parts,
            threads_a_group: tile::THREADS,
            // Each term counts as a turn, although the kernel unrolls them.
            loops: depth.div_ceil(parts).next_multiple_of(tile::DEPTH),
            numbers: len(self.left.values) + self.columns.longest() * depth + parts * part_len,
        };
        let (grid, group) = work.start(&out.vector.client);
        let operand = bias.map(|bias| &bias.vector).or(finish.kept).unwrap_or(self.left.values);
        // SAFETY: the caller vouches for the indices and for `out`.
        unsafe {
            tiled_product::launch_unchecked(
                &out.vector.client,
                grid,
                group,
                tile.rows.vector,
                tile.columns.vector,
                buffer(self.left.values),
                buffer(self.right.values),
                buffer(operand),
                buffer(&out.vector),
                plan,
                cut,
                bias.map_or(0, |bias| bias.start as u32),
                finish.slope,
                tile,
                Ending { biased: bias.is_some(), rule: finish.rule },
            );
        }
    }
}

/// The plain product of two matrices, whatever their strides.
pub(super) fn matmul(a: &CubeTensor, b: &CubeTensor) -> CubeTensor {
    let [height, depth] = dims(a);
    let [terms, width] = dims(b);
    assert_eq!(depth, terms, "the matrices do not fit each other");
    let [[a_line, a_term], [b_term, b_line]] = [a, b].map(|matrix| strides(matrix).map(|stride| stride as i32));
    let only = |step: i32| Digits::new(step, 0, 0);
    // Rows are what neighbouring threads write, so this is the transposed product.
    let product = Product {
        windows: [1, 1],
        rows: width,
        columns: Axis::whole(height as i32, 1, 1),
        depth: Axis::whole(depth as i32, 1, 1),
        left: Factor { values: b, index: Index { row: b_line, depth: only(b_term), ..Index::default() } },
        right: Factor { values: a, index: Index { column: only(a_line), depth: only(a_term), ..Index::default() } },
        limits: None,
        out: Index { row: 1, column: only(width as i32), ..Index::default() },
    };
    let tiling = product.tiling();
    let output = Parts::empty([height, width], tiling.parts, a);
    // SAFETY: the indices are the tensors' own strides, over their own shapes.
    unsafe { product.write(&tiling, &Slice::whole(&output.first), height * width, None, &Finish::NONE) };
    output.total()
}
