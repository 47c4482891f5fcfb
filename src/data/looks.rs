//! What images look like: fit to train on, and like which built-in data set.

use super::{Dataset, Images, Labels, PIXELS, SIDE, Shape};
use crate::Progress;

/// Images without a brighter pixel look black.
const DIMMEST_INK: u8 = 32;
/// How many images are compared with how many of a built-in data set.
const PROBES: usize = 63;
const REFERENCES: usize = 2000;
/// Limits on the median distance to the nearest reference: as a root mean square, and squared as a
/// share of the image's own variance. Each class of MNIST and Fashion-MNIST stays below 0.24 and
/// 0.6 against its own set; each class of CIFAR-10 is above 2 on the second.
const FARTHEST: f64 = 0.28;
const MOST_UNEXPLAINED: f64 = 0.75;

impl Images {
    /// The built-in data set whose mean image is nearest to that of these images.
    pub fn resembles(&self) -> Dataset {
        let as_digits = || self.first(REFERENCES).converted(Shape::DIGITS).mean_image();
        let own = if self.shape == Shape::DIGITS { self.mean_image() } else { as_digits() };
        let distance = |dataset: Dataset| -> f64 {
            dataset.sample().mean_image().iter().zip(&own).map(|(a, b)| (a - b).powi(2)).sum()
        };
        if distance(Dataset::Mnist) <= distance(Dataset::FashionMnist) { Dataset::Mnist } else { Dataset::FashionMnist }
    }

    /// Whether most of these 28×28 grey images are far from every image of `dataset`.
    pub(crate) fn are_unlike(&self, dataset: Dataset) -> bool {
        let references = dataset.sample();
        let is_far = |image: &&[u8]| {
            let nearest = references.each().take(REFERENCES).map(|other| squared_distance(image, other)).min();
            let nearest = f64::from(nearest.unwrap_or(0));
            let mean = image.iter().map(|&pixel| f64::from(pixel)).sum::<f64>() / PIXELS as f64;
            let spread: f64 = image.iter().map(|&pixel| (f64::from(pixel) - mean).powi(2)).sum();
            nearest > PIXELS as f64 * (255.0 * FARTHEST).powi(2) || nearest > MOST_UNEXPLAINED * spread
        };
        let probes: Vec<&[u8]> = self.each().step_by(self.count().div_ceil(PROBES)).collect();
        2 * probes.iter().copied().filter(is_far).count() > probes.len()
    }

    /// Warns of anything odd about them.
    pub(crate) fn inspected(self, source: &str, progress: &dyn Progress) -> Self {
        self.oddity().inspect(|oddity| progress.notice(&format!("warning: {source}: {oddity}")));
        if let Some([one, other]) = self.labels.as_ref().and_then(Labels::lookalikes) {
            progress.notice(&format!(
                "warning: {source}: {one:?} and {other:?} differ only in case, spacing or the like, and are two classes; \
                 if they are one, spell them alike"
            ));
        }
        self
    }

    /// Why training on these images is unlikely to be what their owner wants, and what to do.
    fn oddity(&self) -> Option<String> {
        let count = self.count();
        let first = &self.pixels[..self.shape.size()];
        let brightest = self.pixels.iter().copied().max().unwrap_or(0);
        let is_flat =
            |image: &&[u8]| image.iter().zip(&image[self.shape.channels..]).all(|(value, next)| value == next);
        let flat = self.each().filter(is_flat).count();
        Some(match brightest {
            0 => "every image is blank; check how they were saved".into(),
            1 => "its pixels are bytes of 0 and 1, which is nearly black; multiply them by 255, or save them as bool"
                .into(),
            _ if 10 * flat > count => {
                format!("{flat} of {count} images are blank or of one constant grey; check how they were saved")
            }
            2..DIMMEST_INK => {
                format!("its brightest pixel is {brightest} of 255, which is nearly black; rescale them to [0, 255]")
            }
            _ if count > 1 && self.each().all(|image| image == first) => {
                format!("the data is constant: all {count} images are the same; check how they were saved")
            }
            _ if self.shape == Shape::DIGITS && self.is_dark_on_white() => {
                "the images are dark on white, but the built-in classifiers and the \
                bounds on ink expect white on black; invert them if you use either"
                    .into()
            }
            _ => return None,
        })
    }

    /// A bright frame around a darker middle. Photographs have neither so clearly.
    fn is_dark_on_white(&self) -> bool {
        let mean = self.mean_image();
        let on_edge = |at: &usize| [at / SIDE, at % SIDE].iter().any(|place| [0, SIDE - 1].contains(place));
        let edge: Vec<f64> = (0..PIXELS).filter(on_edge).map(|at| mean[at]).collect();
        let frame = edge.iter().sum::<f64>() / edge.len() as f64;
        frame > 0.7 && mean.iter().sum::<f64>() / (PIXELS as f64) < frame
    }

    pub(super) fn mean_image(&self) -> Vec<f64> {
        let mut sums = vec![0_u32; self.shape.size()];
        for image in self.each() {
            sums.iter_mut().zip(image).for_each(|(sum, pixel)| *sum += u32::from(*pixel));
        }
        sums.into_iter().map(|sum| f64::from(sum) / (255.0 * self.count() as f64)).collect()
    }

    fn each(&self) -> impl Iterator<Item = &[u8]> {
        self.pixels.chunks(self.shape.size())
    }
}

fn squared_distance(one: &[u8], other: &[u8]) -> u32 {
    one.iter().zip(other).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2)).sum()
}
