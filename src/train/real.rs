//! The real images, brought in line with what is asked of the samples.
//!
//! If they broke a constraint that the generator must keep, the discriminator would win by checking it.

use std::collections::BTreeMap;
use std::sync::Arc;

use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::sample_rules::SampleRules;
use super::sections::{Data, Infeasible};
use super::{Config, reweighting};
use crate::backend::read;
use crate::data::{Class, Images, resample};
use crate::eval::{CHUNK, Originals, Scorer};
use crate::gan::{SampleBound, SampleSet};
use crate::kernels::ToPixels;
use crate::{Progress, Result, invalid, listed, quoted, require};

pub(super) struct RealData {
    /// Those that are kept, as they were read.
    pub images: Images,
    /// What each batch of them is projected onto. Projected pixels do not fit in bytes.
    pub projection: Option<Arc<SampleSet>>,
    /// The chance of drawing each, unless all are equal.
    pub weights: Option<Vec<f64>>,
    /// What was done to them, in order.
    steps: Vec<&'static str>,
}

impl RealData {
    /// For plans and benchmarks. An update costs what it would, but no image is looked at.
    pub(super) fn standing_in(images: &Images, data: &Data, rules: &SampleRules) -> Self {
        let projection = rules.set.clone().filter(|_| data.infeasible == Infeasible::Project);
        Self { images: images.clone(), projection, weights: None, steps: Vec::new() }
    }

    /// `progress` hears how many images broke the constraints, and how many carry the weight.
    pub(super) fn treated(
        images: &Images,
        config: &Config,
        rules: &SampleRules,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut real = Self { images: images.clone(), projection: None, weights: None, steps: Vec::new() };
        if let Some(set) = &rules.set {
            real.make_feasible(set, config, progress)?;
        }
        if config.data.reweight && !rules.bounds.is_empty() {
            real.reweight(rules, progress)?;
        }
        Ok(real)
    }

    fn make_feasible(&mut self, set: &Arc<SampleSet>, config: &Config, progress: &dyn Progress) -> Result<()> {
        let count = self.images.count();
        let images = self.images.pixels().par_chunks(self.images.shape().size());
        let broken: Vec<Vec<&str>> = images.map(|image| set.broken_by(image)).collect();
        let feasible = broken.iter().filter(|names| names.is_empty()).count();
        let mut of_each: BTreeMap<&str, usize> = set.names().map(|name| (name, 0)).collect();
        broken.iter().flatten().for_each(|name| *of_each.entry(name).or_default() += 1);
        let of_each = listed(of_each.iter().map(|(name, images)| format!("`{name}`: {images}")));
        let finding =
            format!("{} of {count} real images break the constraints on each sample ({of_each})", count - feasible);
        if feasible == count {
            progress.notice(&finding);
        } else if config.data.infeasible == Infeasible::Project {
            progress.notice(&format!("{finding}; they are projected"));
            self.projection = Some(set.clone());
            self.steps.push("projected");
        } else {
            let advice = "set `data.infeasible = \"project\"`, or loosen the constraints";
            require!(feasible >= 2, "{finding}, which leaves too few; {advice}");
            let kept = self.images.filter(|index| broken[index].is_empty());
            let before = self.images.classes();
            let after = kept.classes();
            let is_lost = |class: &&Class| after.iter().all(|other| other.label != class.label);
            let lost: Vec<&Class> = before.iter().filter(is_lost).collect();
            let keeps_classes = lost.is_empty() || !config.model.conditional;
            require!(keeps_classes, "{finding}, and none is left of the class {}; {advice}", listed(lost));
            progress.notice(&format!("{finding}; the other {feasible} are kept"));
            warn_if_few(feasible as f64, count, progress);
            self.images = kept;
            self.steps.push("filtered");
        }
        Ok(())
    }

    fn reweight(&mut self, rules: &SampleRules, progress: &dyn Progress) -> Result<()> {
        let count = self.images.count();
        let mut excess = Vec::new();
        for (bound, values) in rules.bounds.iter().zip(self.statistics(rules)) {
            for (limit, scale) in bound.sides() {
                excess.extend(values.iter().map(|value| (value - limit) * scale));
            }
        }
        let names = quoted(rules.bounds.iter().map(|bound| &bound.name));
        let unmet = || {
            invalid!("no weighting of the real images meets {names}; loosen a bound, or set `data.reweight = false`")
        };
        let weights =
            reweighting::weights(&DMatrix::from_vec(count, excess.len() / count, excess)).ok_or_else(unmet)?;
        if weights.iter().all(|weight| *weight == weights[0]) {
            progress.notice(&format!("the real images meet {names} as they are"));
            return Ok(());
        }
        let worth = weights.iter().map(|weight| weight * weight).sum::<f64>().recip();
        progress.notice(&format!(
            "the real images are reweighted to meet {names}; {worth:.0} images' worth of {count} remains"
        ));
        warn_if_few(worth, count, progress);
        self.weights = Some(weights);
        self.steps.push("reweighted");
        Ok(())
    }

    /// Each bound's statistic of each image. The CPU finds them, so that every device draws the same batches.
    fn statistics(&self, rules: &SampleRules) -> Vec<Vec<f64>> {
        let device = Device::flex();
        let judge = rules.classifier.as_ref().map(|classifier| classifier.on(&device));
        let of_labels = |bound: &SampleBound| bound.of_labels(self.images.labels().unwrap_or_default());
        let mut all: Vec<Vec<f64>> = rules.bounds.iter().map(|bound| of_labels(bound).unwrap_or_default()).collect();
        for pixels in self.images.tensors(self.images.count(), CHUNK, &device).map(|chunk| self.project(chunk)) {
            for (bound, values) in rules.bounds.iter().zip(&mut all).filter(|(bound, _)| bound.is_estimated()) {
                let (exact, smooth) = bound.per_sample(pixels.clone(), judge.as_ref());
                values.extend(read::<f64, 2>(&bound.in_training(exact, smooth)));
            }
        }
        all
    }

    fn project(&self, images: Tensor<4>) -> Tensor<4> {
        match &self.projection {
            Some(set) => set.project(images, ToPixels::SAME),
            None => images,
        }
    }

    /// How much of the data each of these classes is.
    pub(super) fn class_weights(&self, classes: &[Class]) -> Vec<f64> {
        let mut of_labels = [0.0; 256];
        for (image, &label) in self.images.labels().unwrap_or_default().iter().enumerate() {
            of_labels[usize::from(label)] += self.weights.as_ref().map_or(1.0, |weights| weights[image]);
        }
        classes.iter().map(|class| of_labels[usize::from(class.label)]).collect()
    }

    /// What a generator that copied would give.
    pub(super) fn originals(&self) -> Option<Originals> {
        if self.projection.is_none() {
            return Some(Originals::new(self.images.clone()));
        }
        let device = Device::flex();
        let chunks = self.images.tensors(self.images.count(), CHUNK, &device);
        let shrunk: Vec<_> = chunks.map(|chunk| Originals::shrunk(Images::of_tensor(self.project(chunk)))).collect();
        Images::joined(&shrunk).map(Originals::new)
    }

    /// Gives `scorer` one epoch of these images as a second reference, if they were treated at all.
    pub(super) fn show_to(&self, scorer: &mut Scorer, device: &Device, progress: &dyn Progress) -> Result<()> {
        if self.steps.is_empty() {
            return Ok(());
        }
        let epoch =
            self.weights.as_ref().map_or_else(|| (0..self.images.count()).collect(), |weights| resample(weights, 0.5));
        let chunk = |chosen: &[usize]| self.project(self.images.tensor_of(chosen, device));
        scorer.add_treated(self.steps.join(" and "), epoch.len(), epoch.chunks(CHUNK).map(chunk), progress)
    }
}

fn warn_if_few(worth: f64, count: usize, progress: &dyn Progress) {
    let share = worth / count as f64;
    if share < 0.1 || (share < 0.5 && worth < 1000.0) {
        progress.notice(&format!(
            "warning: only {worth:.0} of {count} images carry the weight, so the samples will have little variety; \
             loosen the constraints, or add images that meet them"
        ));
    }
}
