//! Training a scoring classifier, as a game of one player.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use burn::tensor::activation::log_softmax;
use burn::tensor::{Device, Tensor};
use serde::Serialize;
use smart_default::SmartDefault;

use super::small::{MLP_PARAMETERS, Small};
use super::{CHUNK, Classifier, Judge, glances, look};
use crate::backend::{guarded, read, upload};
use crate::constraint::Unconstrained;
use crate::data::{Batches, Images, Labelling, ReadOptions, Shape, Sizing, Split};
use crate::files::{self, tensors};
use crate::game::{Game, Point};
use crate::kernels::check::{Sizes, check_once};
use crate::kernels::{NORM_EPSILON, ToPixels};
use crate::method::{Common, Driver, MethodName, MethodSpec, Problem, Purpose, Schedule};
use crate::nn::fold_norm;
use crate::progress::Forecast;
use crate::{Context, Error, Progress, Result, Stream, named_enum, require, settings};

const HIDDEN: usize = 256;
/// Summed over the features. The papers' classifier has 62, so scores come out of like size.
const FEATURE_VARIANCE: f64 = 64.0;
const BATCH: usize = 100;
/// Without a test set, every tenth image is held out.
const HOLD_OUT_EVERY: usize = 10;
/// Batches that batch-norm statistics are measured on.
const MEASURED_BATCHES: u64 = 20;

named_enum! {
    /// The kind of classifier to train.
    pub enum ClassifierNetwork as "network" {
        /// Two hidden layers, as the papers' classifier has.
        Mlp = "mlp",
        /// Convolutions before those.
        Convolutional = "conv",
    }
}

/// How to train a classifier.
#[derive(Clone, Debug, SmartDefault)]
#[non_exhaustive]
pub struct ClassifierOptions {
    /// The shape to read the images in.
    pub sizing: Sizing,
    /// Whether to swap rows and columns.
    pub transpose: bool,
    /// Where the labels come from.
    pub labels: Labelling,
    /// Passes over the data.
    #[default(12)]
    pub epochs: u64,
    /// By default an MLP for 28×28 grey images, and else a convolutional one.
    pub network: Option<ClassifierNetwork>,
}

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
    /// The shape of the images that it takes.
    pub shape: Shape,
    /// The checksum that its scores will carry.
    pub classifier_sha256: String,
}

struct CrossEntropy {
    network: Small,
    start: Tensor<1>,
    batches: Batches,
    labels: Vec<u8>,
}

impl Game for CrossEntropy {
    fn start(&self) -> Point {
        Point::from_iter([self.start.clone()])
    }

    fn gradient(&self, _: usize, x: &Point, draw: u64) -> Tensor<1> {
        let chosen = self.batches.chosen(draw);
        let classes = self.network.classes();
        let pixels = self.batches.images(&chosen, ToPixels::SAME);
        let one_hot_of = |label: u8| (0..classes).map(move |class| f32::from(class == usize::from(label)));
        let one_hot = chosen.iter().flat_map(|&image| one_hot_of(self.labels[image]));
        let wanted = upload(one_hot.collect(), [BATCH, classes], &pixels.device());
        let loss = |parameters: &[Tensor<1>]| {
            let [_, logits] = self.network.forward(parameters, pixels);
            // On a GPU, `sum` would add in the order of arrival.
            (log_softmax(logits, 1) * wanted).sum_dim(1).sum_dim(0).flatten::<1>(0, 1) / -(BATCH as f64)
        };
        self.network.layout.differentiate(&x[0], loss).1
    }
}

/// Trains a classifier on labelled images and writes it to `out` as safetensors.
///
/// It is tested on the source's test set or, without one, on a tenth of the images, held out.
pub fn train_classifier_with(
    source: &str,
    options: &ClassifierOptions,
    out: &Path,
    device: &Device,
    progress: &dyn Progress,
) -> Result<ClassifierReport> {
    settings::within("<epochs>", options.epochs, 1..=10_000)?;
    let output = files::Output::of_tensors(out, &crate::data::paths_of(source, &options.labels))?;
    let (train, test) = load_parts(source, options, progress)?;
    let highest = [&train, &test].map(|part| part.labels().and_then(|labels| labels.iter().copied().max()));
    let highest = highest.into_iter().flatten().max().unwrap_or(0);
    let shape = train.shape();
    let sizes = [HIDDEN, HIDDEN, usize::from(highest) + 1];
    let is_convolutional =
        options.network.map_or(shape != Shape::DIGITS, |kind| kind == ClassifierNetwork::Convolutional);
    let design = |in_training: bool| match is_convolutional {
        true => Small::convolutional(shape, sizes, in_training),
        false => Ok(Small::plain(shape.size(), sizes)),
    };
    let trained = design(true)?;
    let saved = design(false)?;
    let flat = fit(&trained, &train, options.epochs, device, progress)?;
    let weights = guarded(device, || {
        let parameters = without_norms(&trained, trained.layout.split(&flat), &train, device);
        Ok(read(&with_standard_features(&saved, parameters, &train, device)?))
    })?;
    output.write(&tensors::encode(&tensors::scatter(&weights, &saved.layout), saved.note()))?;
    let saved = Classifier::load(out)?;
    Ok(ClassifierReport {
        test_accuracy: guarded(device, || accuracy(&saved.on(device), &test, device))?,
        train_images: train.count(),
        test_images: test.count(),
        shape,
        classifier_sha256: saved.sha256().to_owned(),
    })
}

/// The images to train on, and those to test on.
fn load_parts(source: &str, options: &ClassifierOptions, progress: &dyn Progress) -> Result<(Images, Images)> {
    let ClassifierOptions { sizing, transpose, .. } = *options;
    let reading = ReadOptions { sizing, transpose, labels: options.labels.clone(), ..ReadOptions::default() };
    let all = Images::read(source, &reading, progress)?;
    let count = all.count();
    require!(count >= HOLD_OUT_EVERY, "{source} has {count} images; a classifier needs at least {HOLD_OUT_EVERY}");
    require!(all.labels().is_some(), "{source} has no labels; a classifier needs them");
    let held_out = |index: usize| index % HOLD_OUT_EVERY == HOLD_OUT_EVERY - 1;
    let reading = ReadOptions { sizing: sizing.matching(all.shape()), ..reading };
    let test = Images::read_split(source, Split::Test, &reading, progress)?;
    Ok(match test.filter(|test| test.labels().is_some()) {
        Some(test) => (all.clone(), test.labelled_as(&all).within(source)?),
        None => (all.filter(|index| !held_out(index)), all.filter(held_out)),
    })
}

/// The weights after so many epochs of Adam.
fn fit(network: &Small, images: &Images, epochs: u64, device: &Device, progress: &dyn Progress) -> Result<Tensor<1>> {
    let trained = network.convolutions.iter().map(|(convolutions, _)| convolutions.pass(1, BATCH)).collect();
    check_once(device, &Sizes { trained, vector: Some(network.layout.size()), ..Sizes::default() })?;
    let game = CrossEntropy {
        network: network.clone(),
        start: upload(initial_weights(network), [network.layout.size()], device),
        batches: Batches::new(images, BATCH, 0, device),
        labels: images.labels().unwrap_or_default().to_vec(),
    };
    let steps = epochs * images.count().div_ceil(BATCH) as u64;
    let mut adam = MethodSpec::new(MethodName::Gda, Purpose::Networks)?;
    adam.common = Common { adam_beta1: 0.9, lr: 2e-3, schedule: Schedule::Cosine, horizon: Some(steps), ..adam.common };
    let problem = Problem::new(game, vec![Arc::new(Unconstrained)])?;
    let method = adam.build(&problem)?;
    let mut driver = Driver::new(problem, method)?;
    let mut forecast = Forecast::new("classifier", images.shape().advice_on_time());
    driver.run(steps, &mut |driver: &Driver| {
        forecast.advance(driver.state().step, steps, None, progress);
        if progress.interrupted() { Err(Error::Interrupted) } else { Ok(ControlFlow::Continue(())) }
    })?;
    Ok(driver.state().x[0].clone())
}

/// Folds each batch norm into its convolution, so that no verdict depends on the batch.
fn without_norms(network: &Small, mut parameters: Vec<Tensor<1>>, images: &Images, device: &Device) -> Vec<Tensor<1>> {
    let Some((convolutions, _)) = &network.convolutions else { return parameters };
    let of_mlp = parameters.split_off(parameters.len() - MLP_PARAMETERS);
    let batches = Batches::new(images, BATCH, 1, device);
    let inputs = (0..MEASURED_BATCHES).map(|batch| batches.images(&batches.chosen(batch), ToPixels::SAME));
    let statistics = convolutions.measure(&parameters, inputs);
    let fold = |([weight, gamma, beta], [mean, variance]): (&[Tensor<1>; 3], &[Tensor<1>; 2])| {
        let mut weights = read(weight);
        let norm = [mean, variance, gamma, beta].map(read::<f32, 1>);
        let bias = fold_norm(&mut weights, norm.each_ref().map(Vec::as_slice), NORM_EPSILON);
        [upload(weights, weight.dims(), device), upload(bias, beta.dims(), device)]
    };
    parameters.as_chunks().0.iter().zip(&statistics).flat_map(fold).chain(of_mlp).collect()
}

/// FID grows with the square of the features' scale, which training leaves to chance. A factor
/// moves freely across a ReLU, so that scale is fixed here without changing any prediction.
fn with_standard_features(
    network: &Small,
    parameters: Vec<Tensor<1>>,
    images: &Images,
    device: &Device,
) -> Result<Tensor<1>> {
    let judge = Judge::small(network, parameters.clone());
    let chunks = images.tensors(images.count(), CHUNK, device);
    let variance = look(&judge, images.count(), glances(&judge, chunks), &())?.moments.gaussian().total_variance();
    let factor = if variance > 0.0 { (FEATURE_VARIANCE / variance).sqrt() } else { 1.0 };
    let of_last = [factor, factor, factor.recip(), 1.0];
    let factors = std::iter::repeat_n(1.0, parameters.len() - of_last.len()).chain(of_last);
    Ok(Tensor::cat(parameters.into_iter().zip(factors).map(|(tensor, factor)| tensor * factor).collect(), 0))
}

fn initial_weights(network: &Small) -> Vec<f32> {
    let parameters = network.layout.parameters();
    let mut stream = Stream::new(0, "classifier", 0);
    let mut weights: Vec<f32> =
        network.convolutions.iter().flat_map(|(front, _)| front.initial_weights(&mut stream)).collect();
    for tensor in &parameters[parameters.len() - MLP_PARAMETERS..] {
        let bound = tensor.shape.get(1).map_or(0.0, |inputs| (*inputs as f64).sqrt().recip());
        weights.extend(tensor.range.clone().map(|_| stream.uniform(-bound, bound) as f32));
    }
    weights
}

fn accuracy(network: &Judge, test: &Images, device: &Device) -> Result<f64> {
    let view = look(network, test.count(), glances(network, test.tensors(test.count(), CHUNK, device)), &())?;
    Ok(view.agreement(test.labels().unwrap_or_default(), network).unwrap_or(0.0))
}
