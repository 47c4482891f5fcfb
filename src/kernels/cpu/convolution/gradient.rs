//! The gradient of a convolution's weights.

use rayon::prelude::*;

use super::unfolding::Bands;
use super::{packing, winograd};
use crate::kernels::cpu::output_buffer;
use crate::kernels::cpu::product::{Destination, Line, PANEL, Product, SharedOutput, Term};
use crate::kernels::geometry::Geometry;

/// Sample rows that a weight gradient multiplies at a time, so that both factors stay in L1.
const GRADIENT_DEPTH: usize = 200;
/// The fewest sample rows that a task of a weight gradient multiplies.
const SHORTEST_TASK: usize = 2000;

/// From the activations on one grid and the gradient on the other.
pub fn weight_gradient(geometry: &Geometry, fine: &[f32], coarse: &[f32]) -> Vec<f32> {
    if winograd::serves(geometry) {
        return winograd::weight_gradient(geometry, fine, coarse);
    }
    let Some(bands) = Bands::new(geometry, fine) else { return gradient_by_taps(geometry, fine, coarse) };
    let of_band = |(band, coarse): (usize, &[f32])| {
        let (unfolded, patches) = bands.unfold(band);
        gradient_by_taps(&unfolded, &patches, coarse)
    };
    let band_values = bands.length * geometry.batch * geometry.coarse.channels;
    let parts: Vec<Vec<f32>> = coarse.par_chunks(band_values).enumerate().map(of_band).collect();
    let add = |sum: Vec<f32>, part: Vec<f32>| sum.into_iter().zip(part).map(|(sum, part)| sum + part).collect();
    parts.into_iter().reduce(add).unwrap_or_default()
}

fn gradient_by_taps(geometry: &Geometry, fine: &[f32], coarse: &[f32]) -> Vec<f32> {
    let (fine_channels, coarse_channels, taps) = (geometry.fine.channels, geometry.coarse.channels, geometry.taps());
    let (fine, coarse) = (packing::panels(fine, fine_channels), packing::panels(coarse, coarse_channels));
    let schedule = gradient_schedule(geometry);
    let mut result = output_buffer(coarse_channels * fine_channels * taps);
    let output = SharedOutput::new(&mut result);
    // A linear layer has thousands of pairs of panels, each too little work for a task.
    let pairs_a_task = (SHORTEST_TASK / (geometry.coarse.pixels() * geometry.batch * taps)).max(1);
    let pairs = (0..fine.len() * coarse.len()).into_par_iter().with_min_len(pairs_a_task).with_max_len(pairs_a_task);
    pairs.for_each_init(Vec::new, |sums, pair| {
        let (fine_panel, coarse_panel) = (pair / coarse.len(), pair % coarse.len());
        let rows = PANEL.min(coarse_channels - coarse_panel * PANEL);
        let columns = PANEL.min(fine_channels - fine_panel * PANEL);
        sums.clear();
        sums.resize(taps * PANEL, Line::ZERO);
        for (tap, terms) in &schedule {
            let product = Product {
                left: bytemuck::cast_slice(&coarse[coarse_panel]),
                row_stride: 1,
                depth_stride: PANEL,
                right: &[&fine[fine_panel]],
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
