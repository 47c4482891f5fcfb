//! Scoring the images of one source against those of another.

use std::path::{Path, PathBuf};

use burn::tensor::Device;

use super::classifier::is_random;
use super::{Classifier, Scorer, Scores};
use crate::data::{Dataset, Images, Labelling, ReadOptions, Shape, Sizing};
use crate::device::DeviceChoice;
use crate::files::arrays::holds_statistics;
use crate::{Progress, Result, invalid};

/// What to score a source against.
#[derive(Default)]
pub struct SourceScoring {
    /// The real images or their statistics. By default, the embedded sample that the images resemble.
    pub data: Option<String>,
    /// What [`Classifier::choose`] takes.
    pub classifier: Option<PathBuf>,
    /// How many of the first images to score.
    pub samples: Option<usize>,
    /// By default, what the classifier takes.
    pub shape: Option<Sizing>,
    /// Whether to swap the rows and columns of the real images.
    pub transpose: bool,
    /// Where their labels come from.
    pub labels: Labelling,
}

impl SourceScoring {
    /// Reads both sides, and scores `images`.
    pub fn score(self, images: &str, device: DeviceChoice, progress: &dyn Progress) -> Result<Scores> {
        let Self { data, classifier, samples, shape, transpose, labels } = self;
        let file = classifier.as_deref();
        let loaded =
            file.filter(|file| !is_random(file)).map(|file| Classifier::load_watched(file, progress)).transpose()?;
        let of_classifier = loaded.as_ref().map(Classifier::sizing).or(file.map(|_| Sizing::Native));
        let are_real_digits = data.as_deref().is_none_or(|data| Dataset::named(data).is_some());
        let sizing = shape.or(of_classifier).unwrap_or(if are_real_digits { Sizing::Digits } else { Sizing::Native });
        let options = ReadOptions { sizing, labels: Labelling::None, ..ReadOptions::default() };
        let images = Images::read(images, &options, progress)?;
        // The random network takes one shape, and Inception and DINOv2 any.
        let sizing = if loaded.is_some() { sizing } else { sizing.matching(images.shape()) };
        let choose = |real: &Images| match loaded.zip(file) {
            Some((loaded, file)) => loaded.fitting(file, real.shape(), progress),
            None => Classifier::choose_and_warn(file, real, progress),
        };
        let source = match data {
            Some(source) if holds_statistics(Path::new(&source)) => {
                let classifier = choose(&images)?;
                let scorer = |device: &Device| {
                    Scorer::of_statistics(&classifier, Path::new(&source), images.shape(), device, progress)
                };
                return device.run(progress, scorer)?.score_images(&images, samples, progress);
            }
            Some(source) => source,
            None if images.shape() != Shape::DIGITS => {
                return Err(invalid!("no built-in data has {} images; give the real ones with <data>", images.shape()));
            }
            None => {
                let sample = format!("{}-sample", images.resembles());
                progress.notice(&format!("scoring against {sample}; choose other real data with <data>"));
                sample
            }
        };
        let real =
            Images::read(&source, &ReadOptions { sizing, transpose, labels, ..ReadOptions::default() }, progress)?;
        let classifier = choose(&real)?;
        let scorer = device.run(progress, |device| Scorer::watched(&classifier, &real, device, progress))?;
        scorer.score_images(&images, samples, progress)
    }
}
