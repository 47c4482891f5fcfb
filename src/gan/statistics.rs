//! Bounds on what the generator makes, which hold in expectation.

use burn::tensor::Tensor;
use burn::tensor::activation::softmax;
use serde::{Deserialize, Serialize};

use crate::constraint::{Kind, SetSpec};
use crate::data::{Images, Shape, Sizing};
use crate::device::upload;
use crate::error::require;
use crate::eval::{BoundReport, Judge};
use crate::{Error, Progress, Result, settings};

/// The probability above which the classifier is sure of an image.
const CLEAR: f64 = 0.9;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Statistic {
    /// The mean of the pixels under these weights, which go channel by channel and sum to 1.
    Ink(Vec<f32>),
    ClassShare(usize),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SampleBound {
    pub name: String,
    statistic: Statistic,
    min: Option<f64>,
    max: Option<f64>,
}

impl SampleBound {
    pub fn new(
        spec: &SetSpec,
        position: usize,
        shape: Shape,
        classes: impl FnOnce() -> Result<usize>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let limit = |key: &str, numbers: &Option<crate::constraint::Numbers>| -> Result<Option<f64>> {
            let limit = numbers.as_ref().map(|numbers| numbers.single(key)).transpose()?;
            limit.map_or(Ok(()), |limit| settings::within(key, limit, 0.0..=1.0)).map(|()| limit)
        };
        let (min, max) = (limit("min", &spec.min)?, limit("max", &spec.max)?);
        require!(min.is_some() || max.is_some(), "give `min`, `max` or both");
        if min.unwrap_or(0.0) > max.unwrap_or(1.0) {
            return Err(Error::EmptySet("`min` is above `max`".into()));
        }
        let statistic = match (spec.kind, spec.class, &spec.file) {
            (Kind::ClassShare, Some(class), _) => {
                settings::within("class", class, 0..=classes()? - 1).map(|()| Statistic::ClassShare(class))?
            }
            (Kind::ClassShare, ..) => return Err(Error::Input("`class` is missing".into())),
            (Kind::MaskInk, _, Some(file)) => Statistic::Ink(read_mask(file, shape, progress)?),
            (Kind::MaskInk, ..) => {
                return Err(Error::Input("`file` is missing; give a picture, .npy or CSV of the images' size".into()));
            }
            _ => Statistic::Ink(vec![1.0 / shape.size() as f32; shape.size()]),
        };
        Ok(Self { name: spec.name.clone().unwrap_or_else(|| format!("{}.{position}", spec.kind)), statistic, min, max })
    }

    /// Refuses bounds that no generator could meet together.
    pub fn check_together(bounds: &[Self]) -> Result<()> {
        let clash = |names: Vec<&str>| {
            Err(Error::EmptySet(format!("the bounds {} cannot hold together; loosen one", names.join(" and "))))
        };
        let mut floors = std::collections::BTreeMap::new();
        for bound in bounds {
            let same = |other: &&Self| other.statistic == bound.statistic;
            if let Some(other) =
                bounds.iter().filter(same).find(|other| bound.min.unwrap_or(0.0) > other.max.unwrap_or(1.0))
            {
                return clash(vec![&bound.name, &other.name]);
            }
            if let (Statistic::ClassShare(class), Some(min)) = (&bound.statistic, bound.min) {
                floors
                    .entry(class)
                    .and_modify(|floor: &mut (f64, &str)| floor.0 = floor.0.max(min))
                    .or_insert((min, &bound.name));
            }
        }
        let total: f64 = floors.values().map(|(min, _)| min).sum();
        if total > 1.0 + 1e-9 { clash(floors.values().map(|(_, name)| *name).collect()) } else { Ok(()) }
    }

    pub fn class(&self) -> Option<usize> {
        if let Statistic::ClassShare(class) = self.statistic { Some(class) } else { None }
    }

    /// Each limit, with the factor that turns the excess over it into a relative violation.
    /// One setting of a method then suits bounds of any size.
    pub(super) fn sides(&self) -> impl Iterator<Item = (f64, f64)> {
        [(self.min, -1.0), (self.max, 1.0)]
            .into_iter()
            .filter_map(|(limit, sign)| limit.map(|limit| (limit, sign / limit.max(0.05))))
    }

    /// The statistic of each image, and a smooth stand-in to differentiate: a count of images has
    /// no gradient, so the class's probability lends its own.
    pub(super) fn per_sample(&self, pixels: Tensor<4>, classifier: Option<&Judge>) -> (Tensor<2>, Tensor<2>) {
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
        }
    }

    /// What training counts. Asked for more of a class, a generator makes images that only just
    /// pass for it, and that another classifier rejects; so only clear ones count.
    pub(super) fn in_training(&self, exact: Tensor<2>, smooth: Tensor<2>) -> Tensor<2> {
        if self.class().is_some() && self.max.is_none() { smooth.greater_elem(CLEAR).float() } else { exact }
    }

    pub(super) fn report(&self, values: &[f64]) -> BoundReport {
        let count = values.len() as f64;
        let value = values.iter().sum::<f64>() / count;
        let margin =
            1.96 * (values.iter().map(|each| (each - value).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt();
        let missed =
            self.min.is_some_and(|min| value + margin < min) || self.max.is_some_and(|max| value - margin > max);
        BoundReport { value, interval: [value - margin, value + margin], min: self.min, max: self.max, missed }
    }
}

/// One weight a pixel, which all its channels share.
fn read_mask(file: &std::path::Path, shape: Shape, progress: &dyn Progress) -> Result<Vec<f32>> {
    let grey = Shape { channels: 1, ..shape };
    let rows: Vec<Vec<f64>> = match crate::files::open(file)?.format {
        crate::files::Format::Picture => {
            let sizing = if shape == Shape::DIGITS { Sizing::Digits } else { Sizing::Exact(grey) };
            let picture = Images::load_picture(file, sizing, progress)?;
            vec![picture.pixels().iter().map(|&pixel| pixel.into()).collect()]
        }
        _ => crate::files::matrix::read_matrix(file)?,
    };
    let weights = rows.concat();
    let total = weights.iter().sum::<f64>() * shape.channels as f64;
    let is_transposed = shape.height != shape.width && rows.len() == shape.width;
    if weights.len() != grey.size() || is_transposed || !total.is_normal() || weights.iter().any(|weight| *weight < 0.0)
    {
        let Shape { height, width, .. } = shape;
        return Err(Error::file(
            file,
            format!("a mask must be {height}×{width}, with no negative value and some positive one"),
        ));
    }
    Ok(weights.iter().map(|weight| (weight / total) as f32).collect::<Vec<_>>().repeat(shape.channels))
}
