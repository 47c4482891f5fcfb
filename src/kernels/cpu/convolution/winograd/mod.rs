//! Convolutions by Winograd's method, which trades multiplications for sums.
//!
//! A 4×4 kernel that exactly halves or doubles an image takes 9/16 of them, and a 3×3 one that keeps its size 4/9.
//! No layer of the papers' 28×28 networks has such a shape.

mod gradient;
mod plan;
mod sums;

use super::packing::WeightView;
use crate::kernels::Precision;
use crate::kernels::cpu::product::{Destination, Line, MOST_PANELS, PANEL, Product, STRIP, SharedOutput, Term};
use crate::kernels::cpu::tasks::part_of;
use crate::kernels::cpu::{output_buffer, tasks};
use crate::kernels::geometry::{Direction, Geometry};
pub(super) use gradient::weight_gradient;
use plan::Plan;
use sums::{Image, sum_into};

/// With fewer, the sums around the products cost more than is saved.
const FEWEST_CHANNELS: usize = 32;
const SHORTEST_SIDE: usize = 4;

/// Not in bf16, where it would round sums of inputs and not the inputs.
pub(super) fn serves(geometry: &Geometry, precision: Precision) -> bool {
    let Geometry { fine, coarse, kernel, stride, padding, .. } = *geometry;
    precision == Precision::F32
        && matches!([kernel, stride, padding], [[4, 4], [2, 2], [1, 1]] | [[3, 3], [1, 1], [1, 1]])
        && fine.sides() == coarse.sides().map(|side| stride[0] * side)
        && coarse.sides().iter().all(|side| side.is_multiple_of(2) && *side >= SHORTEST_SIDE)
        && [fine.channels, coarse.channels].iter().all(|count| count.is_multiple_of(PANEL) && *count >= FEWEST_CHANNELS)
}

pub(super) fn convolve(geometry: &Geometry, direction: Direction, input: &[f32], weights: &WeightView) -> Vec<f32> {
    let plan = Plan::new(geometry, direction);
    let batch = geometry.batch;
    let image = Image::new(input, plan.from, batch);
    let depth = plan.from.channels;
    let outputs = plan.to.channels;
    let are_first = plan.are_first();
    let summed = sum_taps(&plan, weights);
    let panels: Vec<&[Line]> = summed.chunks(plan.factors.len() * depth).collect();
    let strips: Vec<&[&[Line]]> = panels.chunks(MOST_PANELS).collect();
    let mut result = output_buffer(plan.to.pixels() * batch * outputs);
    let output = SharedOutput::new(&mut result);
    // Each task sums its own inputs, so strips are split only to occupy every thread.
    let parts = (2 * tasks::threads()).div_ceil(plan.tiles()).min(strips.len());
    let block = batch * image.panels;
    let workspace = || [4 * block, batch * MOST_PANELS].map(output_buffer::<Line>);
    tasks::each_with(0..plan.tiles() * parts, workspace, |[left, sums], task| {
        let tile = task / parts;
        let mut first_factor = 0;
        for (group, is_first) in plan.groups().zip(&are_first) {
            for (factor, lines) in group.iter().zip(left.chunks_mut(block)) {
                image.sum(plan.sources(factor, tile), lines, [image.panels, 1]);
            }
            let term = |index: usize| Term { left: index * batch * depth, right: (first_factor + index) * depth };
            let terms: Vec<Term> = (0..group.len()).map(term).collect();
            for strip in part_of(strips.len(), task % parts, parts) {
                let right = strips[strip];
                let product = Product {
                    precision: Precision::F32,
                    left: bytemuck::cast_slice(left),
                    row_stride: depth,
                    depth_stride: 1,
                    right,
                    terms: &terms,
                    rows: batch,
                    depth,
                };
                let sums = bytemuck::cast_slice_mut(&mut sums[..batch * right.len()]);
                let own = SharedOutput::new(sums);
                let columns = right.len() * PANEL;
                // SAFETY: `sums` belongs to this thread.
                unsafe {
                    product.write(&Destination { output: own, offset: 0, stride: columns, columns, accumulate: false })
                };
                for (pixel, sign) in plan.targets(&group[0], tile) {
                    let offset = pixel * batch * outputs + strip * STRIP;
                    let destination = Destination { output, offset, stride: outputs, columns, accumulate: !is_first };
                    // SAFETY: no other task has both this tile and this strip.
                    unsafe { destination.take(sums, sign) };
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
            let of_tap = |&(tap, share): &(usize, f32)| {
                (bytemuck::cast_slice(&packed[tap * weights.tap_stride()..][..inputs]), share)
            };
            sum_into(factor.taps.iter().map(of_tap), 1, out, [1, 0]);
        }
    });
    summed
}
