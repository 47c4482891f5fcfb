//! Moves between a one-channel image and its patches, `[coarse pixel][sample][tap]`.

use rayon::prelude::*;

use crate::kernels::cpu::output_buffer;
use crate::kernels::geometry::Geometry;

pub fn unfold(geometry: &Geometry, image: &[f32]) -> Vec<f32> {
    let (batch, taps) = (geometry.batch, geometry.taps());
    let mut patches = output_buffer(geometry.coarse.pixels() * batch * taps);
    patches.par_chunks_mut(batch * taps).enumerate().with_min_len(16).for_each(|(pixel, patches)| {
        patches.fill(0.0);
        geometry.fine_links(pixel).for_each(|link| {
            let samples = &image[link.pixel * batch..][..batch];
            patches.chunks_exact_mut(taps).zip(samples).for_each(|(patch, value)| patch[link.tap] = *value);
        });
    });
    patches
}

/// The adjoint of [`unfold`]: overlapping patches are summed.
pub fn fold(geometry: &Geometry, patches: &[f32]) -> Vec<f32> {
    let (batch, taps) = (geometry.batch, geometry.taps());
    let mut image = output_buffer(geometry.fine.pixels() * batch);
    image.par_chunks_mut(batch).enumerate().with_min_len(64).for_each(|(pixel, samples)| {
        samples.fill(0.0);
        geometry.coarse_links(pixel).for_each(|link| {
            let patches = patches[link.pixel * batch * taps..].chunks_exact(taps);
            samples.iter_mut().zip(patches).for_each(|(value, patch)| *value += patch[link.tap]);
        });
    });
    image
}
