//! Projecting each image of a batch onto a [`Region`].

mod newton;

use super::{tasks, vectorised};
use crate::kernels::region::{Region, TRAINING_STEPS, ToPixels};
pub(crate) use newton::Projected;
use newton::{Solver, Stop};

/// Far more than any image has been seen to need.
const EXACT_STEPS: usize = 500;
const EXACT_TOLERANCE: f64 = 1e-9;

/// The nearest point in f64. It is not settled if the region is empty.
pub(crate) fn project_exactly(region: &Region, target: &[f64]) -> Projected<f64> {
    let solver = Solver { region, tables: &region.doubles };
    let farthest: f64 = target.iter().map(|value| 0.5 * ((value - 0.5).abs() + 0.5).powi(2)).sum();
    let stop = Stop { tolerance: EXACT_TOLERANCE, steps: EXACT_STEPS, gain: farthest + 1.0 };
    vectorised!(|| solver.project(target, stop))
}

/// Turns the gradient of [`project_exactly`]'s result into that of its target.
pub(crate) fn pull_back_exactly(region: &Region, target: &[f64], gradient: &mut [f64]) {
    let nearest = project_exactly(region, target);
    vectorised!(|| Solver { region, tables: &region.doubles }.pull_back(&nearest, gradient));
}

/// Projected images, with what their gradient needs.
pub(crate) struct Batch {
    pub images: Vec<Projected<f32>>,
    channels: usize,
}

impl Batch {
    /// `values` are stored as `[row, column, sample, channel]`, as all that follows is.
    pub(crate) fn project(region: &Region, values: &[f32], channels: usize, range: ToPixels) -> Self {
        let solver = Solver { region, tables: &region.singles };
        let stop = Stop { tolerance: region.training_tolerance(), steps: TRAINING_STEPS, gain: f64::INFINITY };
        let count = values.len() / region.size();
        let project = |sample: usize| {
            let mut target = gather(values, channels, count, sample);
            vectorised!(|| {
                target.iter_mut().for_each(|value| *value = range.apply(*value));
                solver.project(&target, stop)
            })
        };
        Self { images: tasks::map(0..count, project), channels }
    }

    pub(crate) fn output(&self, range: ToPixels) -> Vec<f32> {
        let images: Vec<&[f32]> = self.images.iter().map(|image| &image.pixels[..]).collect();
        let mut values = interleave(&images, self.channels);
        values.iter_mut().for_each(|value| *value = range.undo(*value));
        values
    }

    /// What the ball shrank an image by.
    pub(crate) fn stretch(&self, region: &Region, sample: usize) -> f64 {
        Solver { region, tables: &region.singles }.stretch(&self.images[sample])
    }

    /// The input's gradient, from the output's.
    pub(crate) fn gradient(&self, region: &Region, of_output: &[f32]) -> Vec<f32> {
        let solver = Solver { region, tables: &region.singles };
        let pull_back = |(sample, image): (usize, &Projected<f32>)| {
            let mut gradient = gather(of_output, self.channels, self.images.len(), sample);
            vectorised!(|| solver.pull_back(image, &mut gradient));
            gradient
        };
        let gradients = tasks::map(self.images.iter().enumerate(), pull_back);
        interleave(&gradients.iter().map(Vec::as_slice).collect::<Vec<_>>(), self.channels)
    }
}

/// One of `count` samples, in the order of its `.npy`.
fn gather(values: &[f32], channels: usize, count: usize, sample: usize) -> Vec<f32> {
    let mut image = vec![0.0; values.len() / count];
    for channel in 0..channels {
        let own = values[sample * channels + channel..].iter().step_by(count * channels);
        image[channel..].iter_mut().step_by(channels).zip(own).for_each(|(out, value)| *out = *value);
    }
    image
}

/// The inverse of [`gather`].
fn interleave(images: &[&[f32]], channels: usize) -> Vec<f32> {
    let mut values = vec![0.0; images.len() * images[0].len()];
    for (pixel, of_all) in values.chunks_exact_mut(images.len() * channels).enumerate() {
        for channel in 0..channels {
            let places = of_all[channel..].iter_mut().step_by(channels);
            places.zip(images).for_each(|(out, image)| *out = image[pixel * channels + channel]);
        }
    }
    values
}
