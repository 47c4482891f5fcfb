//! Scores of images against real data, through a classifier's features.

mod classifier;
mod copies;
mod dinov2;
mod frechet;
mod inception;
mod judge;
mod neighbours;
mod random;
mod scores;
mod small;
pub(crate) mod sources;
mod statistics;
mod training;

use std::collections::BTreeMap;
use std::path::Path;

use burn::tensor::{Device, Tensor};
use itertools::Itertools;
use nalgebra::DMatrix;

use crate::backend::{guarded, read, upload};
pub use crate::compat::train_classifier;
use crate::data::{Images, Shape};
use crate::progress::until_interrupted;
use crate::{Error, Progress, Result, invalid, require};
pub use classifier::Classifier;
pub(crate) use classifier::is_name;
pub(crate) use copies::{Originals, PROBES};
pub(crate) use dinov2::WEIGHTS as WEIGHTS_IN_A_FOLDER;
use frechet::{Gaussian, Moments};
pub(crate) use judge::Judge;
pub use scores::{BoundReport, Copies, Features, Scores, TreatedScores};
pub(crate) use small::CHUNK;
pub use training::{ClassifierNetwork, ClassifierOptions, ClassifierReport, train_classifier_with};

/// The most images of each side that KID, precision and recall compare pairwise.
const PAIRWISE: usize = 5000;
const SPLITS: usize = 10;

/// A classifier, and its view of the real data, computed once.
pub struct Scorer {
    pub(crate) network: Judge,
    device: Device,
    real: Gaussian,
    /// There are none if only statistics were given.
    real_features: Option<DMatrix<f64>>,
    real_as_labelled: Option<f64>,
    classifier_sha256: String,
    data_sha256: String,
    treated: Option<Treated>,
    /// What copies are looked for of. At first it is the real data.
    pub(crate) originals: Option<Originals>,
}

/// A second set of real images.
struct Treated {
    treatment: String,
    gaussian: Gaussian,
    features: DMatrix<f64>,
    data_fid: f64,
}

/// The features and the logits of one pass of images, as they come from the device.
pub(crate) struct Glance {
    images: usize,
    features: Vec<f32>,
    logits: Vec<f32>,
}

impl Glance {
    pub(crate) fn at(network: &Judge, images: Tensor<4>) -> Self {
        let [features, logits] = network.forward(images);
        Self { images: features.dims()[0], features: read(&features), logits: read(&logits) }
    }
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
        Self::watched(classifier, real, device, &())
    }

    /// As [`Scorer::new`]. A large network takes long, so `progress` hears of that, and may stop it.
    pub fn watched(classifier: &Classifier, real: &Images, device: &Device, progress: &dyn Progress) -> Result<Self> {
        require!(real.count() >= 2, "scores need at least 2 real images; add more, or set `eval.every = 0`");
        classifier.check_on(device)?;
        let network = guarded(device, || Ok(classifier.on(device)))?;
        network.check_fits(real.shape())?;
        let view = look_at_real(&network, real.count(), real.tensors(real.count(), CHUNK, device), device, progress)?;
        Ok(Self {
            real_as_labelled: real.labels().and_then(|labels| view.agreement(labels, &network)),
            network,
            device: device.clone(),
            real: view.moments.gaussian(),
            real_features: Some(view.features),
            classifier_sha256: classifier.sha256().to_owned(),
            data_sha256: crate::files::sha256(real.pixels()),
            treated: None,
            originals: Some(Originals::new(real.clone())),
        })
    }

    /// With the real data's mean and covariance from a file, for images of this shape.
    pub(crate) fn of_statistics(
        classifier: &Classifier,
        path: &Path,
        shape: Shape,
        device: &Device,
        progress: &dyn Progress,
    ) -> Result<Self> {
        classifier.check_on(device)?;
        let network = guarded(device, || Ok(classifier.on(device)))?;
        network.check_fits(shape)?;
        let probe =
            guarded(device, || Ok(Glance::at(&network, upload(vec![0.0_f32; shape.size()], shape.batch(1), device))))?;
        let real = statistics::read(path, probe.features.len())?;
        progress.notice(&format!(
            "{}: FID statistics give no KID, precision or recall, and hold only if this very classifier made them",
            path.display()
        ));
        Ok(Self {
            network,
            device: device.clone(),
            real,
            real_features: None,
            real_as_labelled: None,
            classifier_sha256: classifier.sha256().to_owned(),
            data_sha256: crate::files::sha256(&crate::files::read_bytes(path, u64::MAX)?),
            treated: None,
            originals: None,
        })
    }

    /// From now on, scores are given against these `count` images too.
    pub(crate) fn add_treated(
        &mut self,
        treatment: String,
        count: usize,
        chunks: impl Iterator<Item = Tensor<4>>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let View { moments, features, .. } = look_at_real(&self.network, count, chunks, &self.device, progress)?;
        let gaussian = moments.gaussian();
        self.treated = Some(Treated { treatment, data_fid: self.real.distance(&gaussian), gaussian, features });
        Ok(())
    }

    /// Scores the first `limit` images, or all. Their order does not matter.
    pub fn score_images(&self, images: &Images, limit: Option<usize>, progress: &dyn Progress) -> Result<Scores> {
        self.network.check_fits(images.shape())?;
        let image = |index: &usize| &images.pixels()[index * images.shape().size()..][..images.shape().size()];
        let order = dealt(&(0..images.count().min(limit.unwrap_or(usize::MAX))).sorted_by_key(image).collect_vec());
        let glances = glances(&self.network, order.chunks(CHUNK).map(|chosen| images.tensor_of(chosen, &self.device)));
        let scores = self.score(order.len(), until_interrupted(glances, progress), None, true, progress)?;
        let probes = evenly(&order, PROBES).iter().flat_map(image).copied().collect();
        Ok(Scores { copies: self.copies_among(Images::from_pixels(images.shape(), probes)?), ..scores })
    }

    /// Scores images `[count, channels, height, width]` with pixels in [0, 1], from any device. They are neither
    /// clamped nor rounded.
    ///
    /// ```
    /// use acvi::burn::tensor::{Device, Tensor};
    /// use acvi::data::Dataset;
    /// use acvi::eval::{Classifier, Scorer};
    ///
    /// let device = Device::flex();
    /// let scorer = Scorer::new(&Classifier::builtin(Dataset::Mnist)?, &Dataset::Mnist.sample(), &device)?;
    /// assert!(scorer.score_tensor(&Tensor::zeros([10, 1, 28, 28], &device), &())?.fid > 50.0);
    /// # Ok::<(), acvi::Error>(())
    /// ```
    pub fn score_tensor(&self, images: &Tensor<4>, progress: &dyn Progress) -> Result<Scores> {
        let [count, channels, height, width] = images.dims();
        let shape = Shape::new(channels, height, width)?;
        self.network.check_fits(shape)?;
        let pixels = guarded(&images.device(), || Ok(read::<f32, 4>(images)))?;
        if pixels.iter().any(|pixel| !(-0.5..=2.0).contains(pixel)) {
            progress.notice(
                "warning: some pixels are far outside [0, 1], which is what the classifier takes; rescale them",
            );
        }
        let image = |index: &usize| &pixels[index * shape.size()..][..shape.size()];
        let bits = |index: &usize| image(index).iter().map(|pixel| pixel.to_bits());
        let order = dealt(&(0..count).sorted_by(|a, b| bits(a).cmp(bits(b))).collect_vec());
        let tensor = |chosen: &[usize], device: &Device| {
            upload(chosen.iter().flat_map(image).copied().collect(), shape.batch(chosen.len()), device)
        };
        let glances = glances(&self.network, order.chunks(CHUNK).map(|chosen| tensor(chosen, &self.device)));
        let scores = self.score(count, glances, None, true, progress)?;
        let probes = Images::of_tensor(tensor(&evenly(&order, PROBES), &Device::flex()));
        Ok(Scores { copies: self.copies_among(probes), ..scores })
    }

    pub(crate) fn copies_among(&self, images: Images) -> Option<Copies> {
        self.originals.as_ref()?.copies_among(images)
    }

    /// `asked` has the label that each image should have. `pairwise` adds the scores whose cost is quadratic.
    pub(crate) fn score(
        &self,
        count: usize,
        glances: impl Iterator<Item = Result<Glance>>,
        asked: Option<&[u8]>,
        pairwise: bool,
        progress: &dyn Progress,
    ) -> Result<Scores> {
        require!(count >= 2, "scores need at least 2 samples, not {count}");
        let view = guarded(&self.device, || look(&self.network, count, glances, progress))?;
        let features = view.features.nrows();
        let fewest = count.min(self.real.count);
        if pairwise && fewest <= features {
            progress.notice(&format!("warning: {fewest} samples are too few for {features} features; the covariance is singular and FID unreliable"));
        }
        let pairs =
            self.real_features.as_ref().filter(|_| pairwise).map(|real| neighbours::compare(real, &view.features));
        let verdicts: Vec<usize> = view.verdicts().collect();
        let share = |class: usize| verdicts.iter().filter(|verdict| **verdict == class).count() as f64 / count as f64;
        let as_asked = asked.and_then(|labels| view.agreement(labels, &self.network));
        let gaussian = view.moments.gaussian();
        Ok(Scores {
            features: self.network.features(),
            copies: None,
            fid: self.real.distance(&gaussian),
            is: if self.network.features() == Features::Classifier { inception_score(&view.logits) } else { 1.0 },
            kid: pairs.map(|pairs| pairs.kid),
            precision: pairs.map(|pairs| pairs.precision),
            recall: pairs.map(|pairs| pairs.recall),
            class_shares: (0..self.network.classes()).map(share).collect(),
            as_asked,
            real_as_labelled: as_asked.and(self.real_as_labelled),
            samples: count,
            classifier_sha256: self.classifier_sha256.clone(),
            data_sha256: self.data_sha256.clone(),
            bounds: BTreeMap::new(),
            each_sample: BTreeMap::new(),
            treated: self.treated.as_ref().map(|treated| treated.score(&gaussian, pairwise.then_some(&view.features))),
        })
    }
}

impl Treated {
    fn score(&self, gaussian: &Gaussian, features: Option<&DMatrix<f64>>) -> TreatedScores {
        let pairs = features.map(|features| neighbours::compare(&self.features, features));
        TreatedScores {
            treatment: self.treatment.clone(),
            fid: self.gaussian.distance(gaussian),
            kid: pairs.map(|pairs| pairs.kid),
            precision: pairs.map(|pairs| pairs.precision),
            recall: pairs.map(|pairs| pairs.recall),
            data_fid: self.data_fid,
        }
    }
}

impl View {
    fn verdicts(&self) -> impl Iterator<Item = usize> {
        self.logits.iter().map(|logits| likeliest(logits))
    }

    /// The share of the images that were put in the class of their label, if the classifier knows all labels.
    fn agreement(&self, labels: &[u8], network: &Judge) -> Option<f64> {
        let wanted = || labels.iter().map(|label| usize::from(*label));
        let agreeing = self.verdicts().zip(wanted()).filter(|(verdict, label)| verdict == label).count();
        wanted().all(|label| label < network.classes()).then(|| agreeing as f64 / labels.len() as f64)
    }
}

/// At most so many, spread evenly over all.
fn evenly(all: &[usize], most: usize) -> Vec<usize> {
    let count = all.len().min(most);
    (0..count).map(|place| all[place * all.len() / count]).collect()
}

/// The images, dealt like cards to the splits of the inception score, so that each split is like the whole.
/// They come sorted by their pixels, since a folder may be sorted by class.
fn dealt(sorted: &[usize]) -> Vec<usize> {
    (0..SPLITS).flat_map(|split| sorted.iter().copied().skip(split).step_by(SPLITS)).collect()
}

/// As [`look`], but a large network can be stopped.
fn look_at_real(
    network: &Judge,
    count: usize,
    chunks: impl Iterator<Item = Tensor<4>>,
    device: &Device,
    progress: &dyn Progress,
) -> Result<View> {
    let is_stopped = || network.slow_name().is_some() && progress.interrupted();
    let view =
        guarded(device, || look(network, count, glances(network, chunks.take_while(|_| !is_stopped())), progress));
    if is_stopped() { Err(Error::Interrupted) } else { view }
}

fn glances(network: &Judge, chunks: impl Iterator<Item = Tensor<4>>) -> impl Iterator<Item = Result<Glance>> {
    chunks.map(|chunk| Ok(Glance::at(network, chunk)))
}

fn look(
    network: &Judge,
    count: usize,
    glances: impl Iterator<Item = Result<Glance>>,
    progress: &dyn Progress,
) -> Result<View> {
    let mut moments = None;
    let mut kept = Vec::new();
    let mut all_logits = Vec::new();
    let wanted = count.min(PAIRWISE);
    for glance in glances {
        let Glance { images, features, logits } = glance?;
        let features = DMatrix::from_iterator(features.len() / images, images, features.into_iter().map(f64::from));
        if !features.sum().is_finite() {
            return Err(Error::Diverged("the images to be scored are not finite".into()));
        }
        for (index, column) in (all_logits.len()..).zip(features.column_iter()) {
            kept.extend((index == kept.len() * count / wanted).then(|| column.clone_owned()));
        }
        moments.get_or_insert_with(|| Moments::about(&features)).add(features);
        all_logits.extend(logits.chunks(logits.len() / images).map(|own| own.iter().copied().map(f64::from).collect()));
        if let Some(name) = network.slow_name() {
            progress.advance(name, all_logits.len() as u64, count as u64);
        }
    }
    let moments = moments.ok_or_else(|| invalid!("there are no images to score"))?;
    Ok(View { moments, features: DMatrix::from_columns(&kept), logits: all_logits })
}

fn likeliest(logits: &[f64]) -> usize {
    (0..logits.len()).rev().max_by(|&a, &b| logits[a].total_cmp(&logits[b])).unwrap_or(0)
}

/// The mean over consecutive splits of `exp(H(mean p) − mean H(p))`.
fn inception_score(logits: &[Vec<f64>]) -> f64 {
    let entropy = |p: &[f64]| -p.iter().filter(|p| **p > 0.0).map(|p| p * p.ln()).sum::<f64>();
    let score = |split: &[Vec<f64>]| {
        let mut mean = vec![0.0; split[0].len()];
        let mut mean_entropy = 0.0;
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
