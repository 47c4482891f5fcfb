//! Products with a few very long constraint rows.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work, place};
use super::reduction::{self, Fold, GROUP_LOOPS, across_group};
use super::storage::{dims, empty, launch, len, raw, raw_integers, strides};
use crate::kernels::rows::{BYTE_OFFSET, Piece};

const ZERO_BYTE: f32 = BYTE_OFFSET as f32;
/// The rows that share one thread's loads of the vector.
const ROWS: usize = 4;
/// The words of a row that one thread takes.
const WORDS: usize = 8;
/// The words of a row that one workgroup takes.
const RUN: usize = WORDS * THREADS;

/// Where a piece lies in its buffer and in the matrix.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct Extent {
    rows: usize,
    /// The words of one row.
    width: usize,
    stride: usize,
    first_column: usize,
    /// The columns of the whole matrix. Packing may pad the last piece beyond them.
    columns: usize,
}

struct Placed {
    words: CubeTensor,
    extent: Extent,
    /// The entries in one word: four bytes, or one float.
    entries: usize,
}

impl Placed {
    fn all(pieces: &[Piece], columns: usize) -> Vec<Self> {
        let mut first_column = 0;
        let place = |piece: &Piece| {
            let (words, entries) = match piece {
                Piece::Bytes(bytes) => (raw_integers(bytes.words().clone()), 4),
                Piece::Floats(floats) => (raw(floats.clone()), 1),
            };
            let [rows, width] = dims(&words);
            let [stride, _] = strides(&words);
            let extent = Extent { rows, width, stride, first_column, columns };
            first_column += entries * width;
            Self { words, extent, entries }
        };
        let placed = pieces.iter().map(place).collect();
        assert!((columns..columns + 4).contains(&first_column), "the vector does not fit the rows");
        placed
    }

    fn argument(&self) -> ExtentLaunch {
        let Extent { rows, width, stride, first_column, columns } = self.extent;
        ExtentLaunch::new(rows, width, stride, first_column, columns)
    }

    fn runs(&self) -> usize {
        self.extent.width.div_ceil(RUN)
    }
}

/// `A·x`.
pub(super) fn apply(pieces: &[Piece], x: &CubeTensor) -> CubeTensor {
    let pieces = Placed::all(pieces, len(x));
    let rows = pieces[0].extent.rows;
    let all_runs = pieces.iter().map(Placed::runs).sum();
    let partial = empty([rows, all_runs], x);
    let mut first_run = 0;
    for piece in &pieces {
        let numbers = (rows + 1) * piece.extent.width * piece.entries;
        let groups = rows.div_ceil(ROWS) * piece.runs();
        let work = Work { groups, threads_a_group: THREADS, loops: WORDS + GROUP_LOOPS, numbers };
        let extent = piece.argument();
        // SAFETY: the kernel keeps within the extent, and each workgroup writes its own runs of `partial`.
        unsafe { launch!(row_products, work, [&piece.words, x, &partial], extent, first_run, all_runs, piece.entries) };
        first_run += piece.runs();
    }
    reduction::fold(&partial, rows, Fold::Sum)
}

/// `x` plus some rows times their weights. `terms` holds how many they are, then each one's number and weight.
pub(super) fn add(pieces: &[Piece], x: &CubeTensor, terms: &CubeTensor) -> CubeTensor {
    let out = empty([len(x)], x);
    let most = (len(terms) - 1) / 2;
    for piece in Placed::all(pieces, len(x)) {
        let work = Work { loops: most, ..Work::element_wise(piece.extent.width, (most + 2) * piece.entries) };
        // SAFETY: the kernel reads at most `most` terms, and keeps rows and columns within the extent.
        unsafe { launch!(add_rows, work, [&piece.words, x, terms, &out], piece.argument(), most, piece.entries) };
    }
    out
}

#[cube]
pub(super) fn byte(word: u32, position: u32) -> f32 {
    ((word >> (8 * position)) & 255) as f32
}

#[cube]
fn entry(word: u32, #[comptime] position: usize, #[comptime] entries: usize) -> f32 {
    if comptime!(entries == 1) { f32::reinterpret(word) } else { byte(word, position as u32) - ZERO_BYTE }
}

#[cube(launch_unchecked)]
fn row_products(
    words: &[u32],
    x: &[f32],
    partial: &mut [f32],
    extent: &Extent,
    first_run: usize,
    all_runs: usize,
    #[comptime] entries: usize,
) {
    // Workgroups that start together share their run of the vector.
    let row_groups = extent.rows.div_ceil(ROWS);
    let first_row = CUBE_POS % row_groups * ROWS;
    let run = CUBE_POS / row_groups;
    if run * RUN < extent.width {
        let mut own = Vector::<f32, Const<ROWS>>::new(0.0);
        for turn in 0..WORDS {
            let word = run * RUN + turn * THREADS + UNIT_POS as usize;
            if word < extent.width {
                let mut values = Array::<f32>::new(entries);
                #[unroll]
                for position in 0..entries {
                    let column = extent.first_column + position * extent.width + word;
                    values[position] = select(column < extent.columns, x[min(column, extent.columns - 1)], 0.0f32);
                }
                #[unroll]
                for row in 0..ROWS {
                    let packed = words[min(first_row + row, extent.rows - 1) * extent.stride + word];
                    let mut sum = own.extract(row);
                    #[unroll]
                    for position in 0..entries {
                        sum += entry(packed, position, entries) * values[position];
                    }
                    own.insert(row, sum);
                }
            }
        }
        let all = across_group(own, Fold::Sum);
        #[unroll]
        for row in 0..ROWS {
            if UNIT_POS == 0 && first_row + row < extent.rows {
                partial[(first_row + row) * all_runs + first_run + run] = all.extract(row);
            }
        }
    }
}

#[cube(launch_unchecked)]
fn add_rows(
    words: &[u32],
    x: &[f32],
    terms: &[f32],
    out: &mut [f32],
    extent: &Extent,
    most: usize,
    #[comptime] entries: usize,
) {
    let word = place();
    if word < extent.width {
        let mut sums = Array::<f32>::new(entries);
        #[unroll]
        for position in 0..entries {
            sums[position] = 0.0;
        }
        for term in 0..min(terms[0] as usize, most) {
            let row = min(terms[2 * term + 1] as usize, extent.rows - 1);
            let weight = terms[2 * term + 2];
            let packed = words[row * extent.stride + word];
            #[unroll]
            for position in 0..entries {
                sums[position] += weight * entry(packed, position, entries);
            }
        }
        #[unroll]
        for position in 0..entries {
            let column = extent.first_column + position * extent.width + word;
            if column < extent.columns {
                out[column] = x[column] + sums[position];
            }
        }
    }
}
