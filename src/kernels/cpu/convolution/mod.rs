//! The three products that make a convolution, a transposed convolution and their gradients.

mod gradient;
mod packing;
mod unfolding;
mod winograd;

use super::product::{Destination, Product, STRIP, SharedOutput, Term};
use super::tasks::part_of;
use super::{bf16, output_buffer, tasks};
use crate::kernels::Precision;
use crate::kernels::geometry::{Direction, Geometry, Link};
pub(super) use gradient::weight_gradient;
use packing::{PackedStrip, WeightView};
use unfolding::Patches;

/// Fewer rows would not fill a tile of the product.
const FEWEST_ROWS: usize = 10;

/// The layer's output, or in the reverse direction the gradient of its input.
pub(super) fn convolve(
    geometry: &Geometry,
    direction: Direction,
    input: &[f32],
    weights: &[f32],
    precision: Precision,
) -> Vec<f32> {
    let view = |geometry: &Geometry| WeightView::new(weights, geometry, direction, precision);
    if winograd::serves(geometry, precision) {
        return winograd::convolve(geometry, direction, input, &view(geometry));
    }
    if let (Direction::Up, Some(unfolded)) = (direction, geometry.unfolded()) {
        return unfolding::fold(geometry, &convolve(&as_one_pixel(unfolded), direction, input, weights, precision));
    }
    let mut out = output_buffer(geometry.output_shape(direction).iter().product());
    let Some(patches) = Patches::new(geometry, input) else {
        by_taps(geometry, direction, input, &view(geometry), &mut out);
        return out;
    };
    // A few pixels are unfolded at a time, so that their patches stay in the cache.
    let pixels = geometry.coarse.pixels();
    let a_pixel = geometry.batch * geometry.coarse.channels;
    let band = (pixels / tasks::ENOUGH).clamp(1, 16);
    tasks::each(out.chunks_mut(band * a_pixel).enumerate(), |(index, out)| {
        tasks::serially(|| {
            let (unfolded, patches) = patches.unfold(index * band..pixels.min((index + 1) * band));
            by_taps(&as_one_pixel(unfolded), direction, &patches, &view(&unfolded), out);
        });
    });
    out
}

/// An unfolded convolution treats pixels as it does samples.
fn as_one_pixel(mut unfolded: Geometry) -> Geometry {
    unfolded.batch *= unfolded.coarse.pixels();
    for grid in [&mut unfolded.fine, &mut unfolded.coarse] {
        grid.height = 1;
        grid.width = 1;
    }
    unfolded
}

/// A task is a strip of output channels, for some pixels. If those are few, it has only some of their samples.
fn by_taps(geometry: &Geometry, direction: Direction, input: &[f32], weights: &WeightView, out: &mut [f32]) {
    let [from, to] = direction.fine_and_coarse(geometry.fine, geometry.coarse);
    let batch = geometry.batch;
    let precision = weights.precision;
    let tap_stride = weights.tap_stride();
    let left = bf16::left_factor(input, from.channels, precision);
    let depth = precision.words(from.channels);
    let strips = to.channels.div_ceil(STRIP);
    let pixel_parts = (2 * tasks::ENOUGH).div_ceil(strips).min(to.pixels());
    let sample_parts = tasks::ENOUGH.div_ceil(strips * pixel_parts).min(batch / FEWEST_ROWS).max(1);
    let parts = pixel_parts * sample_parts;
    let output = SharedOutput::new(out);
    let workspace = || (PackedStrip::new(weights, to.channels), Vec::with_capacity(weights.taps));
    tasks::each_with(0..strips * parts, workspace, |(strip, terms), task| {
        let first_column = task / parts * STRIP;
        let part = task % parts;
        let columns = STRIP.min(to.channels - first_column);
        let right = strip.panels(first_column, columns);
        let samples = part_of(batch, part % sample_parts, sample_parts);
        for pixel in part_of(to.pixels(), part / sample_parts, pixel_parts) {
            terms.clear();
            let add_term = |link: Link| {
                terms.push(Term { left: (link.pixel * batch + samples.start) * depth, right: link.tap * tap_stride });
            };
            match direction {
                Direction::Down => geometry.fine_links(pixel).for_each(add_term),
                Direction::Up => geometry.coarse_links(pixel).for_each(add_term),
            }
            let left = &*left;
            let right = &*right;
            let rows = samples.len();
            let product = Product { precision, left, row_stride: depth, depth_stride: 1, right, terms, rows, depth };
            let offset = (pixel * batch + samples.start) * to.channels + first_column;
            let destination = Destination { output, offset, stride: to.channels, columns, accumulate: false };
            // SAFETY: no other task has this pixel, these samples and these columns.
            unsafe { product.write(&destination) };
        }
    });
}
