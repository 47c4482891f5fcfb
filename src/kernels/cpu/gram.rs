//! The Gram matrix of long rows.

use super::product::{Destination, Line, MOST_PANELS, PANEL, Product, STRIP, SharedOutput, Term};
use super::transposing::columns_of;
use super::{bf16, output_buffer, tasks, vectorised};
use crate::kernels::Precision;

/// The columns that are summed in f32. So many products of bytes sum to an integer that f32 holds.
pub(super) const COLUMNS_A_STEP: usize = 1024;

/// The products of a panel of rows with a strip of them.
struct Tile {
    first_row: usize,
    first_column: usize,
    sums: [[f64; STRIP]; PANEL],
}

/// `A·Aᵀ`, of which only one triangle is computed. `read(row, first column, out)` gives part of a row.
pub(super) fn gram(
    [rows, columns]: [usize; 2],
    precision: Precision,
    read: impl Fn(usize, usize, &mut [f32]) + Sync,
) -> Vec<f64> {
    let below_diagonal = |first_column: usize| {
        let tile = move |first_row| Tile { first_row, first_column, sums: [[0.0; STRIP]; PANEL] };
        (first_column..rows).step_by(PANEL).map(tile)
    };
    let mut tiles: Vec<Tile> = (0..rows).step_by(STRIP).flat_map(below_diagonal).collect();
    // An odd stride keeps the panels out of each other's cache sets.
    let stride = precision.words(COLUMNS_A_STEP) + 1;
    let mut packed = output_buffer::<Line>(rows.div_ceil(PANEL) * stride);
    for first in (0..columns).step_by(COLUMNS_A_STEP) {
        let count = COLUMNS_A_STEP.min(columns - first);
        tasks::each(packed.chunks_mut(stride).enumerate(), |(panel, lines)| {
            pack([panel * PANEL, first], [PANEL.min(rows - panel * PANEL), count], &read, lines, precision);
        });
        let panels: Vec<&[Line]> = packed.chunks(stride).collect();
        tasks::each(tiles.iter_mut(), |tile| tile.add(&panels, precision.words(count), precision));
    }
    let mut gram = vec![0.0; rows * rows];
    for tile in &tiles {
        for (row, sums) in (tile.first_row..rows).zip(&tile.sums) {
            for (column, sum) in (tile.first_column..=row).zip(sums) {
                gram[row * rows + column] = *sum;
                gram[column * rows + row] = *sum;
            }
        }
    }
    gram
}

/// Turns up to sixteen rows into a panel.
fn pack(
    [top, left]: [usize; 2],
    [rows, columns]: [usize; 2],
    read: &impl Fn(usize, usize, &mut [f32]),
    lines: &mut [Line],
    precision: Precision,
) {
    let depth = precision.words(columns);
    let stride = depth.next_multiple_of(PANEL) + PANEL;
    let mut values = vec![0.0; columns];
    let mut words = vec![0.0; rows * stride];
    vectorised!(|| {
        for (row, words) in words.chunks_mut(stride).enumerate() {
            if precision == Precision::F32 {
                read(top + row, left, &mut words[..columns]);
            } else {
                read(top + row, left, &mut values);
                bf16::pair_along(&values, words);
            }
        }
        for (first, out) in (0..depth).step_by(PANEL).zip(lines.chunks_exact_mut(PANEL)) {
            out.copy_from_slice(&columns_of(&words[first..], stride, rows));
        }
    });
}

impl Tile {
    fn add(&mut self, panels: &[&[Line]], depth: usize, precision: Precision) {
        let left = bytemuck::cast_slice(panels[self.first_row / PANEL]);
        let right = &panels[self.first_column / PANEL..];
        let right = &right[..right.len().min(MOST_PANELS)];
        let terms = &[Term { left: 0, right: 0 }];
        let product = Product { precision, left, row_stride: 1, depth_stride: PANEL, right, terms, rows: PANEL, depth };
        let mut step = [0.0; PANEL * STRIP];
        let output = SharedOutput::new(&mut step);
        let columns = right.len() * PANEL;
        // SAFETY: `step` belongs to this call.
        unsafe { product.write(&Destination { output, offset: 0, stride: STRIP, columns, accumulate: false }) };
        self.sums.as_flattened_mut().iter_mut().zip(step).for_each(|(sum, value)| *sum += f64::from(value));
    }
}
