//! Training a scoring classifier, as a game of one player.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use burn::tensor::activation::log_softmax;
use burn::tensor::{Device, Tensor};
use serde::Serialize;

use super::{CHUNK, Classifier, Mlp, classifier, likeliest, look};
use crate::constraint::Unconstrained;
use crate::data::{self, Batches, Images, PIXELS, Split};
use crate::device::{guarded, read, upload};
use crate::error::require;
use crate::files::{self, tensors};
use crate::game::{Game, Layout, Point};
use crate::kernels::check::{Sizes, compare_with_cpu};
use crate::method::{Driver, MethodConfig, MethodName, Problem, Schedule};
use crate::{Error, Progress, Result, Stream, settings};

const HIDDEN: usize = 256;
/// Summed over the features. The papers' classifier has 62, so scores come out of like size.
const FEATURE_VARIANCE: f64 = 64.0;
const BATCH: usize = 100;
/// Without a test set, every tenth image is held out.
const HOLD_OUT_EVERY: usize = 10;

/// How a classifier's training went.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct ClassifierReport {
    /// The share of the test images that it gets right.
    pub test_accuracy: f64,
    /// How many images it was trained on.
    pub train_images: usize,
    /// How many it was tested on.
    pub test_images: usize,
    /// The checksum that its scores will carry.
    pub classifier_sha256: String,
}

struct CrossEntropy {
    layout: Layout,
    start: Tensor<1>,
    batches: Batches,
    labels: Vec<u8>,
    classes: usize,
}

impl Game for CrossEntropy {
    fn start(&self) -> Point {
        Point::from_iter([self.start.clone()])
    }

    fn gradient(&self, _: usize, x: &Point, draw: u64) -> Tensor<1> {
        let (pixels, chosen) = self.batches.draw(draw);
        let one_hot = chosen
            .iter()
            .flat_map(|&image| (0..self.classes).map(move |class| f32::from(class == usize::from(self.labels[image]))));
        let wanted = upload(one_hot.collect(), [BATCH, self.classes], &pixels.device());
        let loss = |parameters: &[Tensor<1>]| {
            let [_, logits] = Mlp(parameters.to_vec()).forward(pixels);
            // On a GPU, `sum` would add in the order of arrival.
            (log_softmax(logits, 1) * wanted).sum_dim(1).sum_dim(0).flatten::<1>(0, 1) / -(BATCH as f64)
        };
        self.layout.differentiate(&x[0], loss).1
    }
}

/// Trains a classifier on labelled images and writes it to `out` as safetensors.
///
/// It is tested on the source's test set or, without one, on a tenth of the images, held out.
pub fn train_classifier(
    source: &str,
    transpose: bool,
    epochs: u64,
    out: &Path,
    device: &Device,
    progress: &dyn Progress,
) -> Result<ClassifierReport> {
    settings::within("--epochs", epochs, 1..=10_000)?;
    let all = Images::load(source, progress)?.transposed_if(transpose);
    require!(
        all.count() >= HOLD_OUT_EVERY,
        "{source} has {} images; a classifier needs at least {HOLD_OUT_EVERY}",
        all.count()
    );
    let held_out = |index: usize| index % HOLD_OUT_EVERY == HOLD_OUT_EVERY - 1;
    let (train, test) = match Images::load_split(source, Split::Test, progress)?.filter(|test| test.labels().is_some())
    {
        Some(test) => (all, test.transposed_if(transpose)),
        None => (all.filter(|index| !held_out(index)), all.filter(held_out)),
    };
    let labels =
        train.labels().ok_or_else(|| Error::Input(format!("{source} has no labels; a classifier needs them")))?;
    let classes = train.describe().class_counts.len();
    let layout = classifier::layout([HIDDEN, HIDDEN, classes]);
    compare_with_cpu(device, &Sizes { convolutions: Vec::new(), vector: layout.size() })?;
    let start = upload(initial_weights(&layout), [layout.size()], device);
    let game = CrossEntropy {
        layout: layout.clone(),
        start,
        batches: Batches::new(&train, BATCH, 0, device),
        labels: labels.to_vec(),
        classes,
    };

    let steps = epochs * train.count().div_ceil(BATCH) as u64;
    let adam = MethodConfig {
        adam_beta1: 0.9,
        lr: 2e-3,
        schedule: Schedule::Cosine,
        horizon: Some(steps),
        ..MethodConfig::for_networks(MethodName::Gda)
    };
    let problem = Problem::new(game, vec![Arc::new(Unconstrained)])?;
    let method = adam.build(&problem)?;
    let mut driver = Driver::new(problem, method)?;
    driver.run(steps, &mut |driver: &Driver| {
        progress.advance("classifier", driver.state().step, steps);
        if progress.interrupted() { Err(Error::Interrupted) } else { Ok(ControlFlow::Continue(())) }
    })?;

    let standardised = || with_standard_features(layout.split(&driver.state().x[0]), &train, device);
    let weights = guarded(device, || Ok(read(&standardised()?)))?;
    files::write_atomically(out, &tensors::encode(&tensors::scatter(&weights, &layout)))?;
    let saved = Classifier::load(out)?;
    Ok(ClassifierReport {
        test_accuracy: guarded(device, || Ok(accuracy(&saved.on(device), &test, device)))?,
        train_images: train.count(),
        test_images: test.count(),
        classifier_sha256: saved.sha256().to_owned(),
    })
}

/// FID grows with the square of the features' scale, which training leaves to chance. A factor
/// moves freely across a ReLU, so that scale is fixed here without changing any prediction.
fn with_standard_features(parameters: Vec<Tensor<1>>, images: &Images, device: &Device) -> Result<Tensor<1>> {
    let chunks = images.pixels().chunks(CHUNK * PIXELS).map(|bytes| data::to_tensor(bytes, device));
    let variance = look(&Mlp(parameters.clone()), images.count(), chunks)?.moments.gaussian().total_variance();
    let factor = if variance > 0.0 { (FEATURE_VARIANCE / variance).sqrt() } else { 1.0 };
    let factors = [1.0, 1.0, factor, factor, factor.recip(), 1.0];
    Ok(Tensor::cat(parameters.into_iter().zip(factors).map(|(tensor, factor)| tensor * factor).collect(), 0))
}

fn initial_weights(layout: &Layout) -> Vec<f32> {
    let mut stream = Stream::new(0, "classifier", 0);
    let bounds = layout.parameters().iter().flat_map(|tensor| {
        let bound = tensor.shape.get(1).map_or(0.0, |inputs| (*inputs as f64).sqrt().recip());
        std::iter::repeat_n(bound, tensor.range.len())
    });
    bounds.map(|bound| stream.uniform(-bound, bound) as f32).collect()
}

fn accuracy(network: &Mlp, test: &Images, device: &Device) -> f64 {
    let logits = test
        .pixels()
        .chunks(CHUNK * PIXELS)
        .flat_map(|bytes| read::<f64, 2>(&network.forward(data::to_tensor(bytes, device))[1]));
    let logits: Vec<f64> = logits.collect();
    let verdicts = logits.chunks(network.classes()).zip(test.labels().unwrap_or_default());
    verdicts.filter(|(logits, label)| likeliest(logits) == usize::from(**label)).count() as f64 / test.count() as f64
}
