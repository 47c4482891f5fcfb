//! The transpose of Winograd's convolution in its weights.

use std::ops::Range;

use super::plan::{Factor, Plan};
use super::sums::{Image, sum_into};
use crate::kernels::Precision;
use crate::kernels::cpu::convolution::packing::unpack_taps;
use crate::kernels::cpu::product::{Destination, Line, MOST_PANELS, PANEL, Product, STRIP, SharedOutput, Term};
use crate::kernels::cpu::{output_buffer, tasks, vectorised};
use crate::kernels::geometry::{Direction, Geometry};

/// Sample rows that are multiplied at a time, so that three panels stay in L1.
const DEPTH: usize = 128;
/// A band of tiles has so many sample rows for each channel. Its pixels then stay in the cache from one factor to the
/// next, and its gradient is small beside them.
const ROWS_A_CHANNEL: usize = 12;

pub(crate) fn weight_gradient(geometry: &Geometry, fine: &[f32], coarse: &[f32]) -> Vec<f32> {
    let plan = Plan::new(geometry, Direction::Down);
    let batch = geometry.batch;
    let taps = geometry.taps();
    let fine = Image::new(fine, plan.from, batch);
    let coarse = Image::new(coarse, plan.to, batch);
    // The two factors of a pair have the same targets.
    let together = plan.groups().map(<[Factor]>::len).fold(2, usize::min);
    let sets: Vec<&[Factor]> = plan.factors.chunks(together).collect();
    let bands = plan.tiles().div_ceil((ROWS_A_CHANNEL * plan.from.channels.max(plan.to.channels)).div_ceil(batch));
    let mut parts = tasks::map(0..bands * sets.len(), |task| {
        let tiles = tasks::part_of(plan.tiles(), task / sets.len(), bands);
        factor_gradients(&plan, sets[task % sets.len()], tiles, &fine, &coarse)
    });
    let (of_sets, of_further_bands) = parts.split_at_mut(sets.len());
    tasks::each(of_sets.iter_mut().enumerate(), |(set, total)| {
        let total: &mut [f32] = bytemuck::cast_slice_mut(total);
        for part in of_further_bands.iter().skip(set).step_by(sets.len()) {
            let part: &[f32] = bytemuck::cast_slice(part);
            vectorised!(|| total.iter_mut().zip(part).for_each(|(total, value)| *total += value));
        }
    });
    let mut users = vec![Vec::new(); taps];
    for (place, factor) in plan.factors.iter().enumerate() {
        factor.taps.iter().for_each(|&(tap, share)| users[tap].push((place, share)));
    }
    let mut result = output_buffer(plan.to.channels * plan.from.channels * taps);
    tasks::each(result.chunks_mut(plan.from.channels * taps).enumerate(), |(row, out)| {
        let mut by_tap = output_buffer::<Line>(fine.panels * taps);
        let of_factor = |&(factor, share): &(usize, f32)| {
            let start = (together * row + factor % together) * fine.panels;
            (bytemuck::cast_slice(&of_sets[factor / together][start..][..fine.panels]), share)
        };
        for (tap, users) in users.iter().enumerate() {
            sum_into(users.iter().map(of_factor), 1, &mut by_tap[tap..], [taps, 0]);
        }
        vectorised!(|| {
            for (lines, out) in by_tap.chunks(taps).zip(out.chunks_mut(PANEL * taps)) {
                unpack_taps(lines, out);
            }
        });
    });
    result
}

/// What some tiles add to the gradient of some factors' weights, as `[coarse channel][factor][fine channel]`.
fn factor_gradients(plan: &Plan, factors: &[Factor], tiles: Range<usize>, fine: &Image, coarse: &Image) -> Vec<Line> {
    let batch = fine.batch;
    let across = factors.len() * fine.panels;
    let tiles_a_step = (DEPTH / batch).max(1);
    // An odd stride keeps the panels out of each other's cache sets.
    let stride = (tiles_a_step * batch) | 1;
    let mut of_fine = output_buffer(across * stride);
    let mut of_coarse = output_buffer(coarse.panels * stride);
    let mut gradient = output_buffer::<Line>(plan.to.channels * across);
    let output = SharedOutput::new(bytemuck::cast_slice_mut(&mut gradient));
    for first in tiles.clone().step_by(tiles_a_step) {
        let step = first..tiles.end.min(first + tiles_a_step);
        for (tile, row) in step.clone().zip((0..).step_by(batch)) {
            coarse.sum(plan.targets(&factors[0], tile), &mut of_coarse[row..], [1, stride]);
            for (factor, panels) in factors.iter().zip(of_fine.chunks_mut(fine.panels * stride)) {
                fine.sum(plan.sources(factor, tile), &mut panels[row..], [1, stride]);
            }
        }
        let panels = of_fine.chunks(stride).collect::<Vec<&[Line]>>();
        for (strip, right) in panels.chunks(MOST_PANELS).enumerate() {
            for (panel, left) in of_coarse.chunks(stride).enumerate() {
                let product = Product {
                    precision: Precision::F32,
                    left: bytemuck::cast_slice(left),
                    row_stride: 1,
                    depth_stride: PANEL,
                    right,
                    terms: &[Term { left: 0, right: 0 }],
                    rows: PANEL,
                    depth: step.len() * batch,
                };
                let stride = across * PANEL;
                let columns = right.len() * PANEL;
                let offset = panel * PANEL * stride + strip * STRIP;
                let accumulate = first > tiles.start;
                // SAFETY: `gradient` belongs to this call.
                unsafe { product.write(&Destination { output, offset, stride, columns, accumulate }) };
            }
        }
    }
    gradient
}
