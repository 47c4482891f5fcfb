//! Convolutions that exactly halve or double an image with a 4×4 kernel, by Winograd's F(2×2, 2×2).
//!
//! That takes 9/16 of the multiplications. No layer of the papers' 28×28 networks has such a shape.

mod plan;

use super::packing::{WeightView, unpack_taps};
use crate::kernels::Precision;
use crate::kernels::cpu::product::{Destination, Line, MOST_PANELS, PANEL, Product, STRIP, SharedOutput, Term};
use crate::kernels::cpu::{output_buffer, tasks, vectorised};
use crate::kernels::geometry::{Direction, Geometry, Grid};
use plan::{Factor, Plan};

const TAPS: usize = 16;
/// With fewer, the sums around the products cost more than is saved.
const FEWEST_CHANNELS: usize = 32;
const SHORTEST_SIDE: usize = 4;
/// Sample rows that a weight gradient multiplies at a time, so that its three panels stay in L1.
const GRADIENT_DEPTH: usize = 128;

/// Not in bf16, where it would round sums of inputs and not the inputs.
pub(super) fn serves(geometry: &Geometry, precision: Precision) -> bool {
    let Geometry { fine, coarse, .. } = geometry;
    precision == Precision::F32
        && (geometry.kernel, geometry.stride, geometry.padding) == ([4; 2], [2; 2], [1; 2])
        && fine.sides() == coarse.sides().map(|side| 2 * side)
        && coarse.sides().iter().all(|side| side.is_multiple_of(2) && *side >= SHORTEST_SIDE)
        && [fine.channels, coarse.channels].iter().all(|count| count.is_multiple_of(PANEL) && *count >= FEWEST_CHANNELS)
}

pub(super) fn convolve(geometry: &Geometry, direction: Direction, input: &[f32], weights: &WeightView) -> Vec<f32> {
    let plan = Plan::new(geometry, direction);
    let batch = geometry.batch;
    let image = Image::new(input, plan.from, batch);
    let outputs = plan.to.channels;
    let block = batch * plan.from.channels;
    let summed = sum_taps(&plan, weights);
    let panels: Vec<&[Line]> = summed.chunks(plan.factors.len() * plan.from.channels).collect();
    let strips: Vec<&[&[Line]]> = panels.chunks(MOST_PANELS).collect();
    let mut result = output_buffer(plan.to.pixels() * batch * outputs);
    let output = SharedOutput::new(&mut result);
    // Each task sums its own inputs, so strips are split only to occupy every thread.
    let parts = (2 * tasks::threads()).div_ceil(plan.tiles()).min(strips.len());
    tasks::each(0..plan.tiles() * parts, |task| {
        let tile = task / parts;
        let part = task % parts;
        let mut first_factor = 0;
        let own_strips = strips.len() * part / parts..strips.len() * (part + 1) / parts;
        let mut left = output_buffer::<Line>(4 * block / PANEL);
        let mut sums = output_buffer::<f32>(batch * STRIP);
        for group in plan.factors.chunk_by(|a, b| a.targets == b.targets) {
            for (factor, lines) in group.iter().zip(left.chunks_mut(block / PANEL)) {
                image.sum(plan.sources(factor, tile), lines, [image.panels, 1]);
            }
            let term = |index: usize| Term { left: index * block, right: (first_factor + index) * plan.from.channels };
            let terms: Vec<Term> = (0..group.len()).map(term).collect();
            for (strip, &right) in own_strips.clone().zip(&strips[own_strips.clone()]) {
                let left = bytemuck::cast_slice(&left);
                let depth = plan.from.channels;
                let product = Product {
                    precision: Precision::F32,
                    left,
                    row_stride: depth,
                    depth_stride: 1,
                    right,
                    terms: &terms,
                    rows: batch,
                    depth,
                };
                let own = SharedOutput::new(&mut sums);
                let columns = right.len() * PANEL;
                // SAFETY: `sums` belongs to this task.
                unsafe {
                    product.write(&Destination { output: own, offset: 0, stride: columns, columns, accumulate: false })
                };
                for pixel in plan.targets(&group[0], tile) {
                    let offset = pixel * batch * outputs + strip * STRIP;
                    let accumulate = group[0].targets.len() < 4;
                    let destination = Destination { output, offset, stride: outputs, columns, accumulate };
                    // SAFETY: no other task has both this tile and this strip.
                    unsafe { destination.take(&sums[..batch * columns]) };
                }
            }
            first_factor += group.len();
        }
    });
    result
}

/// The weights of each factor, as `[panel][factor][input channel]`.
fn sum_taps(plan: &Plan, weights: &WeightView) -> Vec<Line> {
    let inputs = plan.from.channels;
    let a_panel = plan.factors.len() * plan.from.channels;
    let mut summed = output_buffer(plan.to.channels / PANEL * a_panel);
    let workspace = || output_buffer::<Line>(weights.panel_lines());
    tasks::each_with(summed.chunks_mut(a_panel).enumerate(), workspace, |packed, (panel, summed)| {
        weights.pack(panel * PANEL, PANEL, packed);
        for (factor, out) in plan.factors.iter().zip(summed.chunks_mut(inputs)) {
            let of_tap = |tap: &usize| (bytemuck::cast_slice(&packed[tap * weights.tap_stride()..][..inputs]), 1.0);
            signed_sum(factor.taps.iter().map(of_tap), 1, out, [1, 0]);
        }
    });
    summed
}

/// The transpose of [`convolve`] in its weights.
pub(super) fn weight_gradient(geometry: &Geometry, fine: &[f32], coarse: &[f32]) -> Vec<f32> {
    let plan = Plan::new(geometry, Direction::Down);
    let batch = geometry.batch;
    let fine = Image::new(fine, plan.from, batch);
    let coarse = Image::new(coarse, plan.to, batch);
    // The two factors of a pair have the same targets.
    let of_pairs = tasks::map(plan.factors.chunks(2), |pair| factor_gradients(&plan, pair, &fine, &coarse));
    let users =
        |tap: usize| (0..plan.factors.len()).filter(|factor| plan.factors[*factor].taps.contains(&tap)).collect();
    let users: [Vec<usize>; TAPS] = std::array::from_fn(users);
    let mut result = output_buffer(plan.to.channels * plan.from.channels * TAPS);
    tasks::each(result.chunks_mut(plan.from.channels * TAPS).enumerate(), |(row, out)| {
        let mut by_tap = output_buffer::<Line>(fine.panels * TAPS);
        let of_factor = |factor: &usize| {
            let lines = &of_pairs[factor / 2][(2 * row + factor % 2) * fine.panels..][..fine.panels];
            (bytemuck::cast_slice(lines), 1.0)
        };
        for (tap, users) in users.iter().enumerate() {
            signed_sum(users.iter().map(of_factor), 1, &mut by_tap[tap..], [TAPS, 0]);
        }
        vectorised!(|| {
            for (lines, out) in by_tap.chunks(TAPS).zip(out.chunks_mut(PANEL * TAPS)) {
                unpack_taps(lines, out);
            }
        });
    });
    result
}

/// The gradient of some factors' weights, as `[coarse channel][factor][fine channel]`.
fn factor_gradients(plan: &Plan, factors: &[Factor], fine: &Image, coarse: &Image) -> Vec<Line> {
    let batch = fine.batch;
    let across = factors.len() * fine.panels;
    let tiles_a_step = (GRADIENT_DEPTH / batch).max(1);
    // An odd stride keeps the panels out of each other's cache sets.
    let stride = (tiles_a_step * batch) | 1;
    let mut of_fine = output_buffer(across * stride);
    let mut of_coarse = output_buffer(coarse.panels * stride);
    let mut gradient = output_buffer::<Line>(plan.to.channels * across);
    let output = SharedOutput::new(bytemuck::cast_slice_mut(&mut gradient));
    for first in (0..plan.tiles()).step_by(tiles_a_step) {
        let tiles = first..plan.tiles().min(first + tiles_a_step);
        for (tile, row) in tiles.clone().zip((0..).step_by(batch)) {
            coarse.sum(plan.targets(&factors[0], tile).map(|pixel| (pixel, 1.0)), &mut of_coarse[row..], [1, stride]);
            for (factor, panels) in factors.iter().zip(of_fine.chunks_mut(fine.panels * stride)) {
                fine.sum(plan.sources(factor, tile), &mut panels[row..], [1, stride]);
            }
        }
        let panels = of_fine.chunks(stride).collect::<Vec<&[Line]>>();
        let depth = tiles.len() * batch;
        for (strip, right) in panels.chunks(MOST_PANELS).enumerate() {
            for (panel, left) in of_coarse.chunks(stride).enumerate() {
                let left = bytemuck::cast_slice(left);
                let terms = &[Term { left: 0, right: 0 }];
                let product = Product {
                    precision: Precision::F32,
                    left,
                    row_stride: 1,
                    depth_stride: PANEL,
                    right,
                    terms,
                    rows: PANEL,
                    depth,
                };
                let stride = across * PANEL;
                let columns = right.len() * PANEL;
                let offset = panel * PANEL * stride + strip * STRIP;
                // SAFETY: `gradient` belongs to this call.
                unsafe { product.write(&Destination { output, offset, stride, columns, accumulate: first > 0 }) };
            }
        }
    }
    gradient
}

/// Activations as `[pixel][sample][panel]`.
struct Image<'a> {
    values: &'a [f32],
    batch: usize,
    panels: usize,
}

impl<'a> Image<'a> {
    fn new(values: &'a [f32], grid: Grid, batch: usize) -> Self {
        Self { values, batch, panels: grid.channels / PANEL }
    }

    /// Writes a signed sum of pixels. `strides` lead to the next sample and to the next panel.
    fn sum(&self, pixels: impl Iterator<Item = (usize, f32)>, out: &mut [Line], strides: [usize; 2]) {
        let size = self.batch * self.panels * PANEL;
        signed_sum(pixels.map(|(pixel, sign)| (&self.values[pixel * size..][..size], sign)), self.panels, out, strides);
    }
}

/// Adds one, two or four matrices of so many `panels` across. `strides` lead to the next row and panel of `out`.
fn signed_sum<'a>(terms: impl Iterator<Item = (&'a [f32], f32)>, panels: usize, out: &mut [Line], strides: [usize; 2]) {
    #[inline(always)]
    fn of_count<const N: usize>(terms: [(&[f32], f32); N], panels: usize, out: &mut [Line], strides: [usize; 2]) {
        let terms = terms.map(|(values, sign)| (values.as_chunks::<PANEL>().0, sign));
        for row in 0..terms[0].0.len() / panels {
            for panel in 0..panels {
                let mut sum = Line::ZERO;
                for (lines, sign) in terms {
                    let line = lines[row * panels + panel];
                    (0..PANEL).for_each(|lane| sum.0[lane] += sign * line[lane]);
                }
                out[row * strides[0] + panel * strides[1]] = sum;
            }
        }
    }
    let terms: Vec<_> = terms.collect();
    vectorised!(|| match terms[..] {
        [a] => of_count([a], panels, out, strides),
        [a, b] => of_count([a, b], panels, out, strides),
        [a, b, c, d] => of_count([a, b, c, d], panels, out, strides),
        _ => unreachable!("one or two along each axis"),
    });
}
