//! Moves between a one-channel image and its patches, `[coarse pixel][sample][tap]`.

use rayon::prelude::*;

use super::packing::interleave;
use crate::kernels::cpu::output_buffer;
use crate::kernels::geometry::Geometry;

pub fn unfold(geometry: &Geometry, image: &[f32]) -> Vec<f32> {
    let (batch, taps) = (geometry.batch, geometry.taps());
    let (mut patches, padding) = (output_buffer(geometry.coarse.pixels() * batch * taps), vec![0.0; batch]);
    let by_pixel = patches.par_chunks_mut(batch * taps).enumerate().with_min_len(16);
    by_pixel.for_each_init(Vec::new, |by_tap, (pixel, patches)| {
        by_tap.clear();
        by_tap.resize(taps, &padding[..]);
        geometry.fine_links(pixel).for_each(|link| by_tap[link.tap] = &image[link.pixel * batch..][..batch]);
        interleave(by_tap, patches);
    });
    patches
}

/// The adjoint of [`unfold`]: overlapping patches are summed.
pub fn fold(geometry: &Geometry, patches: &[f32]) -> Vec<f32> {
    let (batch, taps) = (geometry.batch, geometry.taps());
    let mut image = output_buffer(geometry.fine.pixels() * batch);
    // Where the patches that reach a pixel hold it, as one offset for its row and one for its column.
    let (Geometry { fine, coarse, kernel: [tall, wide], .. }, patch_set) = (*geometry, batch * taps);
    let of_row = |row| {
        let links = geometry.coarse_along(row, coarse.height, tall);
        links.map(|(row, tap)| row * coarse.width * patch_set + tap * wide).collect()
    };
    let of_column = |column| {
        geometry.coarse_along(column, coarse.width, wide).map(|(column, tap)| column * patch_set + tap).collect()
    };
    let rows: Vec<Vec<usize>> = (0..fine.height).map(of_row).collect();
    let columns: Vec<Vec<usize>> = (0..fine.width).map(of_column).collect();
    image.par_chunks_mut(batch).enumerate().with_min_len(64).for_each(|(pixel, samples)| {
        samples.fill(0.0);
        for row in &rows[pixel / fine.width] {
            for column in &columns[pixel % fine.width] {
                samples
                    .iter_mut()
                    .enumerate()
                    .for_each(|(sample, value)| *value += patches[row + column + sample * taps]);
            }
        }
    });
    image
}
