//! Scores of images against real data, through a classifier's features.

mod classifier;
mod frechet;
mod neighbours;
mod training;

use std::collections::BTreeMap;

use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::data::{self, Images, PIXELS};
use crate::device::{guarded, read};
use crate::error::require;
use crate::{Error, Progress, Result};
pub use classifier::Classifier;
pub(crate) use classifier::Mlp;
use frechet::{Gaussian, Moments};
pub use training::{ClassifierReport, train_classifier};

/// Images that go through the networks at a time.
pub(crate) const CHUNK: usize = 250;
/// The most images of each side that KID, precision and recall compare pairwise.
const PAIRWISE: usize = 5000;
const SPLITS: usize = 10;

/// How good some images are. Compare only scores with the same classifier, data and sample count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scores {
    /// The Fréchet distance; lower is better.
    pub fid: f64,
    /// The inception score; higher is better.
    pub is: f64,
    /// The unbiased kernel distance; lower is better.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kid: Option<f64>,
    /// The share of the images that lie near real ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision: Option<f64>,
    /// The share of real images that lie near scored ones. It falls when modes collapse.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recall: Option<f64>,
    /// The share of the images that the classifier puts in each class.
    pub class_shares: Vec<f64>,
    /// How many images were scored.
    pub samples: usize,
    /// The checksum of the classifier's file.
    pub classifier_sha256: String,
    /// The checksum of the real pixels.
    pub data_sha256: String,
    /// Each bound on the samples, by name, measured on them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub bounds: BTreeMap<String, BoundReport>,
}

/// A statistic of fresh samples, beside the bounds that training put on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BoundReport {
    /// The mean over the samples.
    pub value: f64,
    /// Its 95% confidence interval.
    pub interval: [f64; 2],
    /// The lower bound, if any.
    pub min: Option<f64>,
    /// The upper bound, if any.
    pub max: Option<f64>,
    /// Whether the whole interval lies beyond a bound.
    pub missed: bool,
}

/// A classifier, and its view of the real data, computed once.
pub struct Scorer {
    network: Mlp,
    device: Device,
    real: Gaussian,
    real_features: DMatrix<f64>,
    classifier_sha256: String,
    data_sha256: String,
}

/// What the classifier makes of some images.
struct View {
    moments: Moments,
    /// One column an image, for images spread evenly over the set.
    features: DMatrix<f64>,
    logits: Vec<Vec<f64>>,
}

impl Scorer {
    /// Looks at all of `real`.
    pub fn new(classifier: &Classifier, real: &Images, device: &Device) -> Result<Self> {
        require!(real.count() >= 2, "scores need at least 2 real images; add more, or set `eval.every = 0`");
        let network = classifier.on(device);
        let chunks = real.pixels().chunks(CHUNK * PIXELS).map(|bytes| data::to_tensor(bytes, device));
        let view = guarded(device, || look(&network, real.count(), chunks))?;
        Ok(Self {
            network,
            device: device.clone(),
            real: view.moments.gaussian(),
            real_features: view.features,
            classifier_sha256: classifier.sha256().to_owned(),
            data_sha256: crate::files::sha256(real.pixels()),
        })
    }

    pub(crate) fn network(&self) -> &Mlp {
        &self.network
    }

    /// Scores the first `limit` images, or all.
    pub fn score_images(&self, images: &Images, limit: Option<usize>, progress: &dyn Progress) -> Result<Scores> {
        let count = images.count().min(limit.unwrap_or(usize::MAX));
        let chunks =
            images.pixels()[..count * PIXELS].chunks(CHUNK * PIXELS).map(|bytes| data::to_tensor(bytes, &self.device));
        self.score(count, chunks, true, progress)
    }

    /// `pairwise` adds the scores whose cost is quadratic.
    pub(crate) fn score(
        &self,
        count: usize,
        chunks: impl Iterator<Item = Tensor<2>>,
        pairwise: bool,
        progress: &dyn Progress,
    ) -> Result<Scores> {
        require!(count >= 2, "scores need at least 2 samples, not {count}");
        let view = guarded(&self.device, || look(&self.network, count, chunks))?;
        let (features, fewest) = (view.features.nrows(), count.min(self.real.count));
        if pairwise && fewest <= features {
            progress.notice(&format!("warning: {fewest} samples are too few for {features} features; the covariance is singular and FID unreliable"));
        }
        let pairs = pairwise.then(|| neighbours::compare(&self.real_features, &view.features));
        let mut class_shares = vec![0.0; view.logits[0].len()];
        view.logits.iter().for_each(|logits| class_shares[likeliest(logits)] += 1.0);
        Ok(Scores {
            fid: self.real.distance(&view.moments.gaussian()),
            is: inception_score(&view.logits),
            kid: pairs.map(|pairs| pairs.kid),
            precision: pairs.map(|pairs| pairs.precision),
            recall: pairs.map(|pairs| pairs.recall),
            class_shares: class_shares.into_iter().map(|tally| tally / count as f64).collect(),
            samples: count,
            classifier_sha256: self.classifier_sha256.clone(),
            data_sha256: self.data_sha256.clone(),
            bounds: BTreeMap::new(),
        })
    }
}

fn look(network: &Mlp, count: usize, chunks: impl Iterator<Item = Tensor<2>>) -> Result<View> {
    let (mut moments, mut kept, mut all_logits) = (None, Vec::new(), Vec::new());
    let wanted = count.min(PAIRWISE);
    for chunk in chunks {
        let [features, logits] = network.forward(chunk);
        let ([rows, width], classes) = (features.dims(), logits.dims()[1]);
        let features = DMatrix::from_vec(width, rows, read::<f64, 2>(&features));
        if !features.sum().is_finite() {
            return Err(Error::Diverged("the images to be scored are not finite".into()));
        }
        for (index, column) in (all_logits.len()..).zip(features.column_iter()) {
            kept.extend((index == kept.len() * count / wanted).then(|| column.clone_owned()));
        }
        moments.get_or_insert_with(|| Moments::about(&features)).add(features);
        all_logits.extend(read::<f64, 2>(&logits).chunks(classes).map(<[f64]>::to_vec));
    }
    let moments = moments.ok_or_else(|| Error::Input("there are no images to score".into()))?;
    Ok(View { moments, features: DMatrix::from_columns(&kept), logits: all_logits })
}

pub(crate) fn likeliest(logits: &[f64]) -> usize {
    (0..logits.len()).rev().max_by(|&a, &b| logits[a].total_cmp(&logits[b])).unwrap_or(0)
}

/// The mean over consecutive splits of `exp(H(mean p) − mean H(p))`.
fn inception_score(logits: &[Vec<f64>]) -> f64 {
    let entropy = |p: &[f64]| -p.iter().filter(|p| **p > 0.0).map(|p| p * p.ln()).sum::<f64>();
    let score = |split: &[Vec<f64>]| {
        let (mut mean, mut mean_entropy) = (vec![0.0; split[0].len()], 0.0);
        for logits in split {
            let top = logits[likeliest(logits)];
            let total: f64 = logits.iter().map(|logit| (logit - top).exp()).sum();
            let p: Vec<f64> = logits.iter().map(|logit| (logit - top).exp() / total).collect();
            mean.iter_mut().zip(&p).for_each(|(mean, p)| *mean += p / split.len() as f64);
            mean_entropy += entropy(&p) / split.len() as f64;
        }
        (entropy(&mean) - mean_entropy).exp()
    };
    let splits = SPLITS.min(logits.len());
    let start = |split: usize| split * (logits.len() / splits) + split.min(logits.len() % splits);
    (0..splits).map(|split| score(&logits[start(split)..start(split + 1)])).sum::<f64>() / splits as f64
}
