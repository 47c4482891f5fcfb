//! The projection of images. It is found on the host, and tensor code supplies its gradient.

use burn::tensor::Tensor;
use nalgebra::DVector;

use crate::backend::{read, upload};
use crate::kernels::cpu::projection::{Batch, Projected};
use crate::kernels::{Region, ToPixels};

pub(crate) fn project(x: Tensor<4>, region: &Region, range: ToPixels) -> Tensor<4> {
    let [count, channels, height, width] = x.dims();
    let size = region.size();
    let plain = x.clone().without_autodiff();
    let device = x.device().without_autodiff();
    let batch = Batch::project(region, &read(&plain.clone().permute([2, 3, 0, 1])), channels, range);
    let value = upload(batch.output(range), [height, width, count, channels], &device).permute([2, 3, 0, 1]);
    if !x.is_autodiff() {
        return value;
    }
    let mut slopes = Vec::new();
    let mut bases = Vec::new();
    for (sample, image) in batch.images.iter().enumerate() {
        let free = free_pixels(region, image);
        slopes.extend(free.iter().map(|free| (free / batch.stretch(region, sample)) as f32));
        bases.extend(active_basis(region, image, &free).iter().flatten().map(|entry| *entry as f32));
    }
    // This is zero, but carries the gradient.
    let change =
        (x - plain).permute([0, 2, 3, 1]).reshape([count, size, 1]) * upload(slopes, [count, size, 1], &device);
    let tangent = if bases.is_empty() {
        change
    } else {
        let basis = upload(bases, [count, region.multipliers(), size], &device).autodiff();
        change.clone() - basis.clone().swap_dims(1, 2).matmul(basis.matmul(change))
    };
    tangent.reshape([count, height, width, channels]).permute([0, 3, 1, 2]) + value
}

/// One where a pixel is not clamped, else zero.
fn free_pixels(region: &Region, image: &Projected<f32>) -> DVector<f64> {
    let is_free = |at: usize| region.singles.min[at] < image.pixels[at] && image.pixels[at] < region.singles.max[at];
    DVector::from_fn(region.size(), |at, _| is_free(at).into())
}

/// Orthonormal vectors that span the active rows over the free pixels, and zeros for the other rows.
fn active_basis(region: &Region, image: &Projected<f32>, free: &DVector<f64>) -> Vec<DVector<f64>> {
    let of_ball: Vec<f64> = image.pixels.iter().map(|&pixel| pixel.into()).collect();
    let rows = region.doubles.rows.chunks(region.size()).chain([&of_ball[..]]);
    let mut basis: Vec<DVector<f64>> = Vec::new();
    for (index, (row, multiplier)) in rows.zip(&image.multipliers).enumerate() {
        let is_active = index < region.equalities || *multiplier > 0.0;
        let normal = DVector::from_column_slice(row).component_mul(free) * f64::from(is_active);
        let rest = basis.iter().fold(normal, |rest, earlier| &rest - earlier * earlier.dot(&rest));
        basis.push(rest.try_normalize(1e-6).unwrap_or_else(|| DVector::zeros(region.size())));
    }
    basis
}
