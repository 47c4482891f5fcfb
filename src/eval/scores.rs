//! What scoring finds.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::named_enum;

/// The keys that get the prefix `random_` if the random network gave them.
const OF_FEATURES: [&str; 5] = ["fid", "kid", "precision", "recall", "data_fid"];

named_enum! {
    /// What looked at the images.
    #[derive(Default)]
    pub enum Features as "features" {
        /// A trained classifier, or Inception.
        #[default]
        Classifier = "classifier",
        /// A fixed network that was never trained. Its scores rank runs, and are like none that are published.
        Random = "random",
        /// A DINOv2 model.
        Dinov2 = "dinov2",
    }
}

impl Features {
    /// What to call a score, such as `FID`, that comes from these.
    pub(crate) fn label(self, score: &str) -> String {
        match self {
            Self::Classifier => score.into(),
            Self::Random => format!("random-{score}"),
            Self::Dinov2 => format!("DINOv2-{score}"),
        }
    }

    /// The same in JSON.
    pub(crate) fn key(self, key: &str) -> String {
        if self == Self::Random && OF_FEATURES.contains(&key) { format!("random_{key}") } else { key.into() }
    }

    /// What to call the network whose checksum this is.
    pub(crate) fn network(self, sha256: &str) -> String {
        match self {
            Self::Classifier => format!("classifier {sha256:.12}"),
            Self::Random => format!("the random network {sha256:.12}, whose scores are like no published ones"),
            Self::Dinov2 => format!("DINOv2 {sha256:.12}"),
        }
    }

    fn is_classifier(&self) -> bool {
        *self == Self::Classifier
    }
}

/// How good some images are. Compare only scores with the same classifier, data and sample count.
///
/// In JSON, the random network's are `random_fid`, `random_kid` and so on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub struct Scores {
    /// What the scores are of.
    #[serde(default, skip_serializing_if = "Features::is_classifier")]
    pub features: Features,
    /// The Fréchet distance; lower is better.
    #[serde(alias = "random_fid")]
    pub fid: f64,
    /// The inception score; higher is better. Only a classifier has one: otherwise it is 1, and JSON leaves it out.
    #[serde(default = "without_classes")]
    pub is: f64,
    /// The unbiased kernel distance; lower is better.
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_kid")]
    pub kid: Option<f64>,
    /// The share of the images that lie near real ones.
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_precision")]
    pub precision: Option<f64>,
    /// The share of real images that lie near scored ones. It falls when modes collapse.
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_recall")]
    pub recall: Option<f64>,
    /// The share of the images that the classifier puts in each class. Only a small classifier gives any.
    pub class_shares: Vec<f64>,
    /// The share of a conditional generator's samples that the classifier puts in the class that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub as_asked: Option<f64>,
    /// To judge that by: the share of the real images that it puts in their own class.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub real_as_labelled: Option<f64>,
    /// There are none to count if the training images are not at hand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copies: Option<Copies>,
    /// How many images were scored.
    pub samples: usize,
    /// The checksum of the classifier's file.
    pub classifier_sha256: String,
    /// The checksum of the real pixels, or of the file of their statistics.
    pub data_sha256: String,
    /// Each bound on the samples, by name, measured on them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub bounds: BTreeMap<String, BoundReport>,
    /// Each constraint on every sample, by name, with the farthest that any of them was outside it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub each_sample: BTreeMap<String, f64>,
    /// The scores against the real images as training saw them, if it changed them. All others
    /// are against the data as it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub treated: Option<TreatedScores>,
}

/// Scores against real images that were made to meet the constraints on samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TreatedScores {
    /// `projected`, `filtered` or `reweighted`, or two of these joined by `and`.
    pub treatment: String,
    /// As [`Scores::fid`].
    #[serde(alias = "random_fid")]
    pub fid: f64,
    /// As [`Scores::kid`].
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_kid")]
    pub kid: Option<f64>,
    /// As [`Scores::precision`].
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_precision")]
    pub precision: Option<f64>,
    /// As [`Scores::recall`].
    #[serde(skip_serializing_if = "Option::is_none", alias = "random_recall")]
    pub recall: Option<f64>,
    /// The FID of the treated images themselves against the data as it is: the price of the constraints.
    #[serde(alias = "random_data_fid")]
    pub data_fid: f64,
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

/// How many of the images repeat one that was trained on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, derive_more::Display)]
#[display("{:.1}% of {samples} samples are near-copies of a training image, against {:.1}% of unseen real images", 100.0 * share, 100.0 * of_unseen)]
#[non_exhaustive]
pub struct Copies {
    /// The share of the images that are near-copies.
    pub share: f64,
    /// What unseen real images would give: the share of the training images that are near-copies of another.
    pub of_unseen: f64,
    /// How many of the images were looked at.
    pub samples: usize,
    /// Whether the share is well above that of unseen images.
    pub copying: bool,
}

impl Scores {
    /// The inception score, if there are classes to give one.
    pub(crate) fn inception_score(&self) -> Option<f64> {
        self.features.is_classifier().then_some(self.is)
    }

    /// The FID and any IS, in words.
    pub(crate) fn headline(&self, digits: usize) -> String {
        let is = self.inception_score().map_or_else(String::new, |is| format!(", IS {is:.digits$}"));
        format!("{} {:.digits$}{is}", self.features.label("FID"), self.fid)
    }
}

impl Serialize for Scores {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.features.is_classifier() {
            return Self::serialize(self, serializer);
        }
        let plain = Self::serialize(self, serde_json::value::Serializer).map_err(serde::ser::Error::custom)?;
        renamed(plain, self.features).serialize(serializer)
    }
}

fn renamed(scores: Value, features: Features) -> Value {
    let Value::Object(fields) = scores else { return scores };
    let field = |(key, value): (String, Value)| match &*key {
        "is" => None,
        "treated" => Some((key, renamed(value, features))),
        _ => Some((features.key(&key), value)),
    };
    Value::Object(fields.into_iter().filter_map(field).collect())
}

impl<'de> Deserialize<'de> for Scores {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer)
    }
}

fn without_classes() -> f64 {
    1.0
}
