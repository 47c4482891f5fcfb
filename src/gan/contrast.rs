//! A term in the generator's loss that holds its images to the brightness and contrast of the real ones.
//!
//! Batch norm hides both from the discriminator, so on photographs they would drift.

use burn::tensor::Tensor;

use super::loss::mean;
use crate::data::Images;

const WEIGHT_ON_PHOTOGRAPHS: f64 = 50.0;
/// Keeps the slope of a blank batch's deviation finite.
const LEAST_VARIANCE: f64 = 1e-6;

/// The weight for a config that gives none. Stored runs depend on this rule.
///
/// Drawings need none: their background is at an end of the pixel range, which fixes the scale.
pub(crate) fn usual_weight(images: &Images) -> f64 {
    let is_background = |pixel: &&u8| !(8..248).contains(*pixel);
    let is_drawing = 3 * images.pixels().iter().filter(is_background).count() >= images.pixels().len();
    if is_drawing { 0.0 } else { WEIGHT_ON_PHOTOGRAPHS }
}

/// The squared differences of the mean and of the standard deviation, each over all pixels of a batch.
pub(super) fn mismatch(real: Tensor<4>, fake: Tensor<4>) -> Tensor<1> {
    let [[real_mean, real_deviation], [fake_mean, fake_deviation]] = [real, fake].map(|images| {
        let centre = mean(images.clone());
        let variance = mean(images.square()) - centre.clone().square();
        [centre, (variance + LEAST_VARIANCE).sqrt()]
    });
    (fake_mean - real_mean).square() + (fake_deviation - real_deviation).square()
}
