//! The three products that make a convolution, a transposed convolution and their gradients.

mod packing;
mod unfolding;

use rayon::prelude::*;

use super::output_buffer;
use super::product::{Destination, Line, PANEL, Product, SharedOutput, Term};
use crate::kernels::geometry::{Geometry, Grid, Link};
use packing::WeightView;

/// Sample rows that a weight gradient multiplies at a time, so that both factors stay in L1.
const GRADIENT_DEPTH: usize = 200;
/// The fewest sample rows that a task of a weight gradient multiplies.
const SHORTEST_TASK: usize = 2000;

pub fn downsample(geometry: &Geometry, fine: &[f32], weights: &[f32]) -> Vec<f32> {
    if let Some(unfolded) = geometry.unfolded() {
        return downsample(&unfolded, &unfolding::unfold(geometry, fine), weights);
    }
    let taps = geometry.taps();
    let view = WeightView { weights, taps, input_stride: taps, output_stride: geometry.fine.channels * taps };
    convolve(geometry.batch, fine, geometry.fine, geometry.coarse, &view, |pixel| geometry.fine_links(pixel))
}

pub fn upsample(geometry: &Geometry, coarse: &[f32], weights: &[f32]) -> Vec<f32> {
    if let Some(unfolded) = geometry.unfolded() {
        return unfolding::fold(geometry, &upsample(&unfolded, coarse, weights));
    }
    let taps = geometry.taps();
    let view = WeightView { weights, taps, input_stride: geometry.fine.channels * taps, output_stride: taps };
    convolve(geometry.batch, coarse, geometry.coarse, geometry.fine, &view, |pixel| geometry.coarse_links(pixel))
}

fn convolve<Links: Iterator<Item = Link>>(
    batch: usize,
    input: &[f32],
    from: Grid,
    to: Grid,
    weights: &WeightView,
    links: impl Fn(usize) -> Links + Sync,
) -> Vec<f32> {
    let mut result = output_buffer(to.pixels() * batch * to.channels);
    let output = SharedOutput::new(&mut result);
    let panels = to.channels.div_ceil(PANEL);
    // Each task packs its own panel of weights, so pixels are split only to occupy every thread.
    let parts = (2 * rayon::current_num_threads()).div_ceil(panels).min(to.pixels());
    (0..parts * panels).into_par_iter().with_max_len(1).for_each(|task| {
        let (part, first_column) = (task / panels, task % panels * PANEL);
        let columns = PANEL.min(to.channels - first_column);
        weights.with_panel(from.channels, first_column, columns, |panel, tap_stride| {
            let mut terms = Vec::with_capacity(weights.taps);
            for pixel in to.pixels() * part / parts..to.pixels() * (part + 1) / parts {
                terms.clear();
                links(pixel).for_each(|link| {
                    terms.push(Term { left: link.pixel * batch * from.channels, right: link.tap * tap_stride });
                });
                let product = Product {
                    left: input,
                    row_stride: from.channels,
                    depth_stride: 1,
                    right: panel,
                    terms: &terms,
                    rows: batch,
                    depth: from.channels,
                };
                let offset = pixel * batch * to.channels + first_column;
                let destination = Destination { output, offset, stride: to.channels, columns, accumulate: false };
                // SAFETY: no other task has both this pixel and these columns.
                unsafe { product.write(&destination) };
            }
        });
    });
    result
}

/// The gradient of the weights, from the activations on one grid and the gradient on the other.
pub fn weight_gradient(geometry: &Geometry, fine: &[f32], coarse: &[f32]) -> Vec<f32> {
    if let Some(unfolded) = geometry.unfolded() {
        return weight_gradient(&unfolded, &unfolding::unfold(geometry, fine), coarse);
    }
    let (fine_channels, coarse_channels, taps) = (geometry.fine.channels, geometry.coarse.channels, geometry.taps());
    let (fine, coarse) = (packing::panels(fine, fine_channels), packing::panels(coarse, coarse_channels));
    let schedule = gradient_schedule(geometry);
    let mut result = output_buffer(coarse_channels * fine_channels * taps);
    let output = SharedOutput::new(&mut result);
    // A linear layer has thousands of pairs of panels, each too little work for a task.
    let pairs_a_task = (SHORTEST_TASK / (geometry.coarse.pixels() * geometry.batch * taps)).max(1);
    let pairs = (0..fine.len() * coarse.len()).into_par_iter().with_min_len(pairs_a_task).with_max_len(pairs_a_task);
    pairs.for_each_init(Vec::new, |sums, task| {
        let (fine_panel, coarse_panel) = (task / coarse.len(), task % coarse.len());
        let rows = PANEL.min(coarse_channels - coarse_panel * PANEL);
        let columns = PANEL.min(fine_channels - fine_panel * PANEL);
        sums.clear();
        sums.resize(taps * PANEL, Line::ZERO);
        for (tap, terms) in &schedule {
            let product = Product {
                left: bytemuck::cast_slice(&coarse[coarse_panel]),
                row_stride: 1,
                depth_stride: PANEL,
                right: &fine[fine_panel],
                terms,
                rows,
                depth: geometry.batch,
            };
            let output = SharedOutput::new(bytemuck::cast_slice_mut(sums));
            let destination =
                Destination { output, offset: tap * PANEL, stride: taps * PANEL, columns: PANEL, accumulate: true };
            // SAFETY: `sums` belongs to this task.
            unsafe { product.write(&destination) };
        }
        for (row, sums) in sums.chunks(taps).take(rows).enumerate() {
            let offset = ((coarse_panel * PANEL + row) * fine_channels + fine_panel * PANEL) * taps;
            // SAFETY: no other task has both this coarse channel and these fine channels.
            packing::unpack_taps(sums, unsafe { output.part(offset, columns * taps) });
        }
    });
    result
}

/// The summands of each tap, for a few coarse pixels at a time.
fn gradient_schedule(geometry: &Geometry) -> Vec<(usize, Vec<Term>)> {
    let (batch, pixels) = (geometry.batch, geometry.coarse.pixels());
    let groups = (pixels * batch).div_ceil(GRADIENT_DEPTH).min(pixels);
    let mut schedule = Vec::new();
    for group in 0..groups {
        let mut by_tap = vec![Vec::new(); geometry.taps()];
        for pixel in pixels * group / groups..pixels * (group + 1) / groups {
            for link in geometry.fine_links(pixel) {
                by_tap[link.tap].push(Term { left: pixel * batch * PANEL, right: link.pixel * batch });
            }
        }
        schedule.extend(by_tap.into_iter().enumerate().filter(|(_, terms)| !terms.is_empty()));
    }
    schedule
}
