//! Bounds on averages over what the generator makes.

use burn::tensor::Tensor;
use burn::tensor::activation::softmax;
use serde::{Deserialize, Serialize};

use super::Canvas;
use crate::backend::upload;
use crate::constraint::SampleRule;
use crate::data::Class;
use crate::eval::{BoundReport, Judge};
use crate::{Error, Result, invalid, listed, settings};

/// The probability above which the classifier is sure of an image.
const CLEAR: f64 = 0.9;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Statistic {
    /// The mean of the pixels under these weights, which go channel by channel and sum to 1.
    Ink(Vec<f32>),
    /// The share that the classifier puts in this class.
    ClassShare(usize),
    /// The share that a conditional generator is asked to give this label.
    AskedShare(u8),
}

/// What a class's share is counted by.
#[derive(Clone, Copy)]
pub(crate) enum ShareOf<'a> {
    /// A classifier of so many classes.
    Verdicts(usize),
    Asked(&'a [Class]),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SampleBound {
    pub name: String,
    statistic: Statistic,
    pub(super) min: Option<f64>,
    pub(super) max: Option<f64>,
}

impl SampleBound {
    pub(crate) fn new(name: String, rule: SampleRule, canvas: Canvas, share_of: ShareOf) -> Result<Self> {
        let (statistic, [min, max]) = match (rule, share_of) {
            (SampleRule::ClassShare(class, limits), ShareOf::Verdicts(classes)) => {
                settings::within("class", class, 0..=classes - 1)?;
                (Statistic::ClassShare(class), limits)
            }
            (SampleRule::ClassShare(label, limits), ShareOf::Asked(classes)) => {
                let unknown = || invalid!("the data has no `class` {label}; it has {}", listed(classes));
                let found = classes.iter().find(|class| usize::from(class.label) == label);
                (Statistic::AskedShare(found.ok_or_else(unknown)?.label), limits)
            }
            (SampleRule::Ink(mask, limits), _) => {
                let weights = canvas.ink_weights(mask.as_deref())?.repeat(canvas.shape.channels);
                (Statistic::Ink(weights.into_iter().map(|weight| weight as f32).collect()), limits)
            }
            _ => return Err(Error::key("on", "cannot be \"average\" for this kind")),
        };
        Ok(Self { name, statistic, min, max })
    }

    /// Refuses bounds that no generator could meet together.
    pub(crate) fn check_together(bounds: &[Self]) -> Result<()> {
        let clash = |names: Vec<&str>| {
            Err(Error::EmptySet(format!("the bounds {} cannot hold together; loosen one", names.join(" and "))))
        };
        let mut floors = std::collections::BTreeMap::new();
        for bound in bounds {
            let same = |other: &&Self| other.statistic == bound.statistic;
            let is_below = |other: &&Self| other.max.unwrap_or(1.0) < bound.min.unwrap_or(0.0);
            if let Some(other) = bounds.iter().filter(same).find(is_below) {
                return clash(vec![&bound.name, &other.name]);
            }
            if let Some((class, min)) = bound.class().or(bound.asked_label().map(usize::from)).zip(bound.min) {
                let (floor, _) = floors.entry(class).or_insert((min, &*bound.name));
                *floor = min.max(*floor);
            }
        }
        let total: f64 = floors.values().map(|(min, _)| min).sum();
        if total > 1.0 + 1e-9 { clash(floors.values().map(|(_, name)| *name).collect()) } else { Ok(()) }
    }

    pub(crate) fn class(&self) -> Option<usize> {
        if let Statistic::ClassShare(class) = self.statistic { Some(class) } else { None }
    }

    pub(super) fn asked_label(&self) -> Option<u8> {
        if let Statistic::AskedShare(label) = self.statistic { Some(label) } else { None }
    }

    /// Whether training must steer towards it. A share that is asked for needs no training.
    pub(crate) fn is_estimated(&self) -> bool {
        self.asked_label().is_none()
    }

    /// The statistic of images with these labels, if those decide it.
    pub(crate) fn of_labels(&self, labels: &[u8]) -> Option<Vec<f64>> {
        self.asked_label().map(|own| labels.iter().map(|label| f64::from(*label == own)).collect())
    }

    /// Each limit, with the factor that turns the excess over it into a relative violation.
    /// One setting of a method then suits bounds of any size.
    pub(crate) fn sides(&self) -> impl Iterator<Item = (f64, f64)> {
        let sides = [(self.min, -1.0), (self.max, 1.0)].into_iter();
        sides.filter_map(|(limit, sign)| limit.map(|limit| (limit, sign / limit.max(0.05))))
    }

    /// As [`SampleBound::sides`], with each limit moved inwards by this share of it, or to the middle.
    pub(super) fn aims(&self, margin: f64) -> impl Iterator<Item = (f64, f64)> {
        let half_gap = 0.5 * (self.max.unwrap_or(1.0) - self.min.unwrap_or(0.0));
        self.sides().map(move |(limit, scale)| (limit - (margin * limit).min(half_gap) * scale.signum(), scale))
    }

    /// The statistic of each image, and a smooth stand-in to differentiate: a count of images has
    /// no gradient, so the class's probability lends its own.
    pub(crate) fn per_sample(&self, pixels: Tensor<4>, classifier: Option<&Judge>) -> (Tensor<2>, Tensor<2>) {
        match &self.statistic {
            Statistic::Ink(weights) => {
                let weights = upload(weights.clone(), [1, weights.len()], &pixels.device().without_autodiff());
                let ink = (pixels.flatten::<2>(1, 3) * weights).sum_dim(1);
                (ink.clone().without_autodiff(), ink)
            }
            Statistic::ClassShare(class) => {
                let [_, logits] = classifier.expect("a classifier for class shares").forward(pixels);
                let plain = logits.clone().without_autodiff();
                let chosen = plain.clone().narrow(1, *class, 1).greater_equal(plain.max_dim(1)).float();
                (chosen, softmax(logits, 1).narrow(1, *class, 1))
            }
            Statistic::AskedShare(_) => unreachable!("labels decide it, and no pixels"),
        }
    }

    /// What training counts. Asked for more of a class, a generator makes images that only just
    /// pass for it, and that another classifier rejects; so only clear ones count.
    pub(crate) fn in_training(&self, exact: Tensor<2>, smooth: Tensor<2>) -> Tensor<2> {
        if self.class().is_some() && self.max.is_none() { smooth.greater_elem(CLEAR).float() } else { exact }
    }

    pub(super) fn report(&self, values: &[f64]) -> BoundReport {
        let count = values.len() as f64;
        let value = values.iter().sum::<f64>() / count;
        let variance = values.iter().map(|each| (each - value).powi(2)).sum::<f64>() / (count - 1.0);
        // Asked shares have no noise, but they come in whole images.
        let margin = if self.is_estimated() { 1.96 * (variance / count).sqrt() } else { count.recip() };
        let missed =
            self.min.is_some_and(|min| value + margin < min) || self.max.is_some_and(|max| value - margin > max);
        BoundReport { value, interval: [value - margin, value + margin], min: self.min, max: self.max, missed }
    }
}
