//! What a config asks of the samples: of each one, and on average.

use std::sync::Arc;

use super::Config;
use super::networks::Subject;
use crate::constraint::{Constraint, On, SampleRule};
use crate::data::{Images, Shape};
use crate::eval::Classifier;
use crate::gan::{Canvas, GENERATOR, PLAYERS, Rule, SampleBound, SampleSet, ShareOf};
use crate::{Progress, Result, require};

#[derive(Default)]
pub(super) struct SampleRules {
    pub set: Option<Arc<SampleSet>>,
    pub bounds: Vec<SampleBound>,
    /// Judges class shares, if any bound needs it.
    pub classifier: Option<Classifier>,
}

impl SampleRules {
    pub(super) fn new(config: &Config, images: &Images, progress: &dyn Progress) -> Result<Self> {
        let subject = Subject::of(images, config)?;
        let rule = |spec: &Constraint| spec.rule(subject.shape.size());
        let has_shares =
            stated(config, On::Average).any(|(_, spec)| matches!(rule(spec), Ok(SampleRule::ClassShare(..))));
        let draws_shares = config.model.conditional && config.data.reweight;
        let judge = || Classifier::for_class_shares(config.eval.classifier.as_deref(), images);
        let classifier = (has_shares && !draws_shares).then(judge).transpose()?;
        let share_of =
            classifier.as_ref().map_or(ShareOf::Asked(&subject.classes), |found| ShareOf::Verdicts(found.classes()));
        let canvas = Canvas { shape: subject.shape, edition: config.data.edition, progress };
        let bounds = each_of(config, On::Average, |spec, position| {
            SampleBound::new(spec.short_name(position), rule(spec)?, canvas, share_of)
        })?;
        SampleBound::check_together(&bounds)?;
        Ok(Self { set: sample_set(config, subject.shape, progress)?, bounds, classifier })
    }
}

/// The intersection of the constraints on each sample, if there are any.
pub(crate) fn sample_set(config: &Config, shape: Shape, progress: &dyn Progress) -> Result<Option<Arc<SampleSet>>> {
    let canvas = Canvas { shape, edition: config.data.edition, progress };
    let rules = each_of(config, On::EachSample, |spec, position| Rule::new(spec, position, canvas))?;
    if rules.is_empty() {
        return Ok(None);
    }
    let averages =
        each_of(config, On::Average, |spec, position| Rule::new(spec, position, Canvas { progress: &(), ..canvas }))?;
    Ok(Some(Arc::new(SampleSet::new(rules, &averages, shape.size())?)))
}

fn stated(config: &Config, on: On) -> impl Iterator<Item = (usize, &Constraint)> {
    config.constraints.iter().enumerate().filter(move |(_, spec)| spec.target() == on)
}

/// What `make` gives for each constraint on this target. An error names its constraint.
fn each_of<T>(config: &Config, on: On, make: impl Fn(&Constraint, usize) -> Result<T>) -> Result<Vec<T>> {
    let checked = |position: usize, spec: &Constraint| {
        let is_of_generator = spec.binds(PLAYERS[GENERATOR], &PLAYERS)?;
        require!(is_of_generator, "only the generator makes samples; remove `player`");
        let selects_nothing = spec.parameters.is_empty() && spec.each.is_none();
        require!(selects_nothing, "it bounds samples, so `parameters` and `each` do not apply");
        // Released configs may repeat the name of a bound on averages.
        let name = spec.short_name(position);
        let is_repeated = stated(config, on).any(|(other, spec)| other < position && spec.short_name(other) == name);
        let is_name_free = on == On::Average || !is_repeated;
        require!(is_name_free, "another constraint on each sample has this name; give each its own");
        make(spec, position)
    };
    stated(config, on).map(|(position, spec)| spec.blame(position, checked(position, spec))).collect()
}
