//! Scoring a model, in two halves: what its device computes, and the f64 arithmetic on the host.

use std::collections::BTreeMap;

use burn::tensor::Tensor;

use super::{Model, SampleBound};
use crate::backend::{read, upload};
use crate::data::Images;
use crate::eval::{Glance, PROBES, Scorer, Scores};
use crate::progress::until_interrupted;
use crate::{Progress, Result};

/// What the device makes of one pass of samples.
pub(crate) struct Sighting {
    glance: Glance,
    /// Of the first samples only.
    images: Option<Images>,
    /// For each bound that is measured, each sample's statistic.
    statistics: Vec<Vec<f64>>,
    /// How far any sample was outside each constraint on every sample.
    farthest: BTreeMap<String, f64>,
}

impl Model {
    /// Scores fresh samples, and measures the bounds on them.
    pub(crate) fn score(&self, scorer: &Scorer, count: usize, clamp: bool, progress: &dyn Progress) -> Result<Scores> {
        scorer.network.check_fits(self.shape())?;
        self.tally(scorer, count, until_interrupted(self.sightings(scorer, count, clamp), progress), true, progress)
    }

    /// The device's half.
    pub(crate) fn sightings(
        &self,
        scorer: &Scorer,
        count: usize,
        clamp: bool,
    ) -> impl Iterator<Item = Result<Sighting>> {
        let mut unprobed = PROBES;
        self.passes(count, 0).map(move |pass| {
            let (pixels, farthest) = self.to_be_scored(pass, clamp)?;
            let probes = unprobed.min(pixels.dims()[0]);
            unprobed -= probes;
            let images = (probes > 0).then(|| Images::of_tensor(pixels.clone().narrow(0, 0, probes)));
            let statistic = |bound: &SampleBound| {
                let of_samples = || bound.per_sample(pixels.clone().clamp(0.0, 1.0), Some(&scorer.network)).0;
                if bound.is_estimated() { read::<f64, 2>(&of_samples()) } else { Vec::new() }
            };
            let statistics = self.measured_bounds(scorer).map(statistic).collect();
            Ok(Sighting { glance: Glance::at(&scorer.network, pixels), images, statistics, farthest })
        })
    }

    /// The host's half. `pairwise` adds the scores whose cost is quadratic.
    pub(crate) fn tally(
        &self,
        scorer: &Scorer,
        count: usize,
        sightings: impl Iterator<Item = Result<Sighting>>,
        pairwise: bool,
        progress: &dyn Progress,
    ) -> Result<Scores> {
        let mut measured: Vec<(&SampleBound, Vec<f64>)> =
            self.measured_bounds(scorer).map(|bound| (bound, Vec::new())).collect();
        let mut each_sample = BTreeMap::<String, f64>::new();
        let mut probes = Vec::new();
        let glances = sightings.map(|sighting| {
            let Sighting { glance, images, statistics, farthest } = sighting?;
            probes.extend(images);
            measured.iter_mut().zip(statistics).for_each(|((_, all), more)| all.extend(more));
            for (name, distance) in farthest {
                let so_far = each_sample.entry(name).or_default();
                *so_far = so_far.max(distance);
            }
            Ok(glance)
        });
        let labels = self.labels(count, 0);
        let scores = scorer.score(count, glances, labels.as_deref(), pairwise, progress)?;
        let report = |(bound, values): (&SampleBound, Vec<f64>)| {
            let values = bound.of_labels(labels.as_deref().unwrap_or_default()).unwrap_or(values);
            (bound.name.clone(), bound.report(&values))
        };
        let copies = Images::joined(&probes).and_then(|probes| scorer.copies_among(probes));
        Ok(Scores { copies, each_sample, bounds: measured.into_iter().map(report).collect(), ..scores })
    }

    fn measured_bounds(&self, scorer: &Scorer) -> impl Iterator<Item = &SampleBound> {
        let classes = scorer.network.classes();
        self.bounds.iter().filter(move |bound| bound.class().is_none_or(|class| class < classes))
    }

    /// The images of a pass, and how far any is outside each constraint.
    fn to_be_scored(&self, pass: Tensor<4>, clamp: bool) -> Result<(Tensor<4>, BTreeMap<String, f64>)> {
        let Some(set) = self.sample_set() else {
            return Ok((if clamp { pass.clamp(0.0, 1.0) } else { pass }, BTreeMap::new()));
        };
        let [count, channels, height, width] = pass.dims();
        let pixels = self.deliver(pass)?;
        let farthest = set.breaches(&pixels).into_iter().map(|(name, all)| (name.to_owned(), all.farthest)).collect();
        Ok((upload(pixels, [count, height, width, channels], &self.device).permute([0, 3, 1, 2]), farthest))
    }
}
