//! Moves between an image and its patches, `[coarse pixel][sample][channel][tap]`.

use std::borrow::Cow;

use rayon::prelude::*;

use super::packing::interleave;
use crate::kernels::cpu::output_buffer;
use crate::kernels::geometry::{Geometry, Grid};

/// An image that is unfolded one band of coarse pixels at a time, so that the patches stay in the cache.
pub struct Bands<'a> {
    geometry: &'a Geometry,
    unfolded: Geometry,
    image: Cow<'a, [f32]>,
    /// The coarse pixels of a whole band.
    pub length: usize,
}

impl<'a> Bands<'a> {
    /// `None` for a convolution that is not [unfolded](Geometry::unfolded).
    pub fn new(geometry: &'a Geometry, image: &'a [f32]) -> Option<Self> {
        let (unfolded, channels) = (geometry.unfolded()?, geometry.fine.channels);
        // Bands decide the order of a weight gradient's sums, and 28×28 grey images must stay one.
        let length = if channels == 1 { 256 } else { 32 };
        Some(Self { geometry, unfolded, image: samples_innermost(image, geometry.batch, channels), length })
    }

    /// A band's one-tap convolution, and its patches.
    pub fn unfold(&self, band: usize) -> (Geometry, Vec<f32>) {
        let (geometry, first) = (self.geometry, band * self.length);
        let (batch, channels, taps) = (geometry.batch, geometry.fine.channels, geometry.taps());
        let (pixels, padding) = (self.length.min(geometry.coarse.pixels() - first), vec![0.0; batch]);
        let mut patches = output_buffer(pixels * batch * channels * taps);
        let by_pixel = patches.par_chunks_mut(batch * channels * taps).enumerate().with_min_len(16);
        by_pixel.for_each_init(Vec::new, |columns, (pixel, patches)| {
            columns.clear();
            columns.resize(channels * taps, &padding[..]);
            geometry.fine_links(first + pixel).for_each(|link| {
                for channel in 0..channels {
                    let start = (link.pixel * channels + channel) * batch;
                    columns[channel * taps + link.tap] = &self.image[start..][..batch];
                }
            });
            interleave(columns, patches);
        });
        let row = |grid: Grid| Grid { height: 1, width: pixels, ..grid };
        (Geometry { fine: row(self.unfolded.fine), coarse: row(self.unfolded.coarse), ..self.unfolded }, patches)
    }
}

/// From `[pixel][sample][channel]` to `[pixel][channel][sample]`.
fn samples_innermost(image: &[f32], batch: usize, channels: usize) -> Cow<'_, [f32]> {
    if channels == 1 {
        return image.into();
    }
    let mut turned = output_buffer(image.len());
    let pixels = turned.par_chunks_mut(batch * channels).zip(image.par_chunks(batch * channels));
    pixels.with_min_len(64).for_each(|(turned, pixel)| {
        for (channel, samples) in turned.chunks_mut(batch).enumerate() {
            samples.iter_mut().zip(pixel.chunks_exact(channels)).for_each(|(out, sample)| *out = sample[channel]);
        }
    });
    turned.into()
}

/// The adjoint of unfolding: overlapping patches are summed.
pub fn fold(geometry: &Geometry, patches: &[f32]) -> Vec<f32> {
    let (Geometry { fine, coarse, kernel: [_, wide], .. }, taps) = (*geometry, geometry.taps());
    let (values_a_pixel, patch_set) = (geometry.batch * fine.channels, geometry.batch * fine.channels * taps);
    // Where the patches that reach a pixel hold it, as one offset for its row and one for its column.
    let of_row =
        |row| geometry.coarse_along(0, row).map(|(row, tap)| row * coarse.width * patch_set + tap * wide).collect();
    let of_column = |column| geometry.coarse_along(1, column).map(|(column, tap)| column * patch_set + tap).collect();
    let rows: Vec<Vec<usize>> = (0..fine.height).map(of_row).collect();
    let columns: Vec<Vec<usize>> = (0..fine.width).map(of_column).collect();
    let mut image = output_buffer(fine.pixels() * values_a_pixel);
    image.par_chunks_mut(values_a_pixel).enumerate().with_min_len(64).for_each(|(pixel, values)| {
        values.fill(0.0);
        for row in &rows[pixel / fine.width] {
            for column in &columns[pixel % fine.width] {
                values.iter_mut().enumerate().for_each(|(at, value)| *value += patches[row + column + at * taps]);
            }
        }
    });
    image
}
