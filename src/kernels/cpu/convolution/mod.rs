//! The three products that make a convolution, a transposed convolution and their gradients.

mod gradient;
mod packing;
mod unfolding;
mod winograd;

use rayon::prelude::*;

use super::output_buffer;
use super::product::{Destination, MOST_PANELS, PANEL, Product, SharedOutput, Term};
use crate::kernels::geometry::{Direction, Geometry, Grid, Link};
pub use gradient::weight_gradient;
use packing::WeightView;
use unfolding::Bands;

/// The columns of one product.
const STRIP: usize = MOST_PANELS * PANEL;

pub fn downsample(geometry: &Geometry, fine: &[f32], weights: &[f32]) -> Vec<f32> {
    if winograd::serves(geometry) {
        return winograd::convolve(
            geometry,
            Direction::Down,
            fine,
            &WeightView::new(weights, geometry, Direction::Down),
        );
    }
    let write = |geometry: &Geometry, fine: &[f32], out: &mut [f32]| {
        let view = WeightView::new(weights, geometry, Direction::Down);
        convolve(geometry.batch, fine, geometry.fine, geometry.coarse, &view, out, |pixel| geometry.fine_links(pixel));
    };
    let values_a_pixel = geometry.batch * geometry.coarse.channels;
    let mut coarse = output_buffer(geometry.coarse.pixels() * values_a_pixel);
    match Bands::new(geometry, fine) {
        Some(bands) => coarse.par_chunks_mut(bands.length * values_a_pixel).enumerate().for_each(|(band, out)| {
            let (unfolded, patches) = bands.unfold(band);
            write(&unfolded, &patches, out);
        }),
        None => write(geometry, fine, &mut coarse),
    }
    coarse
}

pub fn upsample(geometry: &Geometry, coarse: &[f32], weights: &[f32]) -> Vec<f32> {
    if let Some(unfolded) = geometry.unfolded() {
        return unfolding::fold(geometry, &upsample(&unfolded, coarse, weights));
    }
    let view = WeightView::new(weights, geometry, Direction::Up);
    if winograd::serves(geometry) {
        return winograd::convolve(geometry, Direction::Up, coarse, &view);
    }
    let mut fine = output_buffer(geometry.fine.pixels() * geometry.batch * geometry.fine.channels);
    convolve(geometry.batch, coarse, geometry.coarse, geometry.fine, &view, &mut fine, |pixel| {
        geometry.coarse_links(pixel)
    });
    fine
}

fn convolve<Links: Iterator<Item = Link>>(
    batch: usize,
    input: &[f32],
    from: Grid,
    to: Grid,
    weights: &WeightView,
    out: &mut [f32],
    links: impl Fn(usize) -> Links + Sync,
) {
    let output = SharedOutput::new(out);
    let strips = to.channels.div_ceil(STRIP);
    // Each task packs its own strip of weights, so pixels are split only to occupy every thread.
    let parts = (2 * rayon::current_num_threads()).div_ceil(strips).min(to.pixels());
    (0..parts * strips).into_par_iter().with_max_len(1).for_each(|task| {
        let (part, first_column) = (task / strips, task % strips * STRIP);
        let columns = STRIP.min(to.channels - first_column);
        weights.with_panels(from.channels, first_column, columns, |panels, tap_stride| {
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
                    right: panels,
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
}
