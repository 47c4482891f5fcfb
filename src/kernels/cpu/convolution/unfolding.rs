//! Moves between an image and its patches, `[coarse pixel][sample][channel][tap]`.

use std::borrow::Cow;
use std::ops::Range;

use crate::kernels::cpu::pixels::by_pixel;
use crate::kernels::cpu::transposing::interleave;
use crate::kernels::cpu::{output_buffer, tasks};
use crate::kernels::geometry::{Geometry, Grid};

/// An image that is ready to be unfolded.
pub(super) struct Patches<'a> {
    geometry: &'a Geometry,
    unfolded: Geometry,
    image: Cow<'a, [f32]>,
}

impl<'a> Patches<'a> {
    /// `None` for a convolution that is not [unfolded](Geometry::unfolded).
    pub(super) fn new(geometry: &'a Geometry, image: &'a [f32]) -> Option<Self> {
        let unfolded = geometry.unfolded()?;
        Some(Self { geometry, unfolded, image: samples_innermost(image, geometry.batch, geometry.fine.channels) })
    }

    /// The one-tap convolution of some coarse pixels, and their patches.
    pub(super) fn unfold(&self, band: Range<usize>) -> (Geometry, Vec<f32>) {
        let geometry = self.geometry;
        let first = band.start;
        let pixels = band.len();
        let batch = geometry.batch;
        let channels = geometry.fine.channels;
        let taps = geometry.taps();
        let mut patches = output_buffer(pixels * batch * channels * taps);
        let padding = vec![0.0; batch];
        let of_pixels = patches.chunks_mut(batch * channels * taps).enumerate();
        tasks::each_with(of_pixels, Vec::new, |columns, (pixel, patches)| {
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
    let turned = by_pixel(image.len() / (batch * channels), batch * channels, |pixel, turned| {
        let pixel = &image[pixel * turned.len()..][..turned.len()];
        for (channel, samples) in turned.chunks_mut(batch).enumerate() {
            samples.iter_mut().zip(pixel.chunks_exact(channels)).for_each(|(out, sample)| *out = sample[channel]);
        }
    });
    turned.into()
}

/// The adjoint of unfolding: overlapping patches are summed.
pub(super) fn fold(geometry: &Geometry, patches: &[f32]) -> Vec<f32> {
    let Geometry { fine, coarse, kernel: [_, wide], .. } = *geometry;
    let taps = geometry.taps();
    let values_a_pixel = geometry.batch * fine.channels;
    let patch_set = geometry.batch * fine.channels * taps;
    // Where the patches that reach a pixel hold it, as one offset for its row and one for its column.
    let of_row =
        |row| geometry.coarse_along(0, row).map(|(row, tap)| row * coarse.width * patch_set + tap * wide).collect();
    let of_column = |column| geometry.coarse_along(1, column).map(|(column, tap)| column * patch_set + tap).collect();
    let rows: Vec<Vec<usize>> = (0..fine.height).map(of_row).collect();
    let columns: Vec<Vec<usize>> = (0..fine.width).map(of_column).collect();
    by_pixel(fine.pixels(), values_a_pixel, |pixel, values| {
        values.fill(0.0);
        for row in &rows[pixel / fine.width] {
            for column in &columns[pixel % fine.width] {
                values.iter_mut().enumerate().for_each(|(at, value)| *value += patches[row + column + at * taps]);
            }
        }
    })
}
