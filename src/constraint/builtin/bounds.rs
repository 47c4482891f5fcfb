//! The box.

use std::iter::once;
use std::sync::Arc;

use burn::tensor::{DType, Tensor};
use serde::{Deserialize, Serialize};

use crate::constraint::product::{Factor, Product};
use crate::constraint::{Cone, ConicForm, Numbers, Property, SampleRecipe, SampleRule, Set, SetRecipe};
use crate::game::{Layout, vector};
use crate::{Error, Result, require, require_key};

/// The keys of `box`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// The lower limit, if any.
    pub min: Option<Numbers>,
    /// The upper limit, if any.
    pub max: Option<Numbers>,
}

impl Settings {
    fn sides(&self) -> Result<[&Numbers; 2]> {
        require!(self.min.is_some() || self.max.is_some(), "give `min`, `max` or both");
        let min = self.min.as_ref().unwrap_or(&Numbers::One(f64::NEG_INFINITY));
        Ok([min, self.max.as_ref().unwrap_or(&Numbers::One(f64::INFINITY))])
    }
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let [min, max] = self.sides()?;
        if let (Numbers::One(min), Numbers::One(max)) = (min, max) {
            return Ok(Arc::new(Bounds::new(*min, *max)?));
        }
        let size = selected.size();
        let pairs = min.expand("min", size)?.into_iter().zip(max.expand("max", size)?);
        let factor =
            |(i, (min, max))| Ok(Factor { ranges: once(i..i + 1).collect(), set: Arc::new(Bounds::new(min, max)?) });
        Ok(Product::of(pairs.enumerate().map(factor).collect::<Result<_>>()?, size))
    }
}

impl SampleRecipe for Settings {
    fn rule(&self, size: usize) -> Result<SampleRule> {
        let side = |key: &str, given: &Numbers, none: f64| {
            let values = given.expand(key, size)?;
            match values.iter().find(|value| **value != none && !(0.0..=1.0).contains(*value)) {
                Some(value) => Err(Error::key(key, format!("has {value}, but pixels go from 0 to 1; rescale it"))),
                None => Ok(values),
            }
        };
        let [min, max] = self.sides()?;
        Ok(SampleRule::Limits([side("min", min, f64::NEG_INFINITY)?, side("max", max, f64::INFINITY)?]))
    }
}

/// `min ≤ xᵢ ≤ max` for every coordinate. Either side may be infinite.
#[derive(Clone, Copy)]
pub struct Bounds {
    min: f64,
    max: f64,
}

impl Bounds {
    /// The box between these bounds.
    pub fn new(min: f64, max: f64) -> Result<Self> {
        require_key!("min", min < f64::INFINITY, "must be a number, not {min}");
        require_key!("max", max > f64::NEG_INFINITY, "must be a number, not {max}");
        if min > max {
            return Err(Error::EmptySet(format!("`min` ({min}) is above `max` ({max})")));
        }
        Ok(Self { min, max })
    }

    /// Each finite bound, with the direction that leads out of the box.
    fn walls(&self) -> impl Iterator<Item = (f64, f64)> {
        [(self.min, -1.0), (self.max, 1.0)].into_iter().filter(|(wall, _)| wall.is_finite())
    }

    /// The bounds in the precision of `x`, rounded inward: the f32 nearest to 0.1 is above it.
    fn representable(&self, x: &Tensor<1>) -> (f64, f64) {
        if x.dtype() == DType::F64 {
            return (self.min, self.max);
        }
        let min = (self.min as f32).max(f32::MIN);
        let max = (self.max as f32).min(f32::MAX);
        let min = if f64::from(min) < self.min { min.next_up() } else { min };
        let max = if f64::from(max) > self.max { max.next_down() } else { max };
        (min.min(max).into(), max.into())
    }
}

/// The positive root of `s² − depth·s − weight`, without cancellation for either sign of `depth`.
fn one_sided_slack(depth: Tensor<1>, weight: f64) -> Tensor<1> {
    let sum = (depth.clone() * depth.clone() + 4.0 * weight).sqrt() + depth.clone().abs();
    (sum.clone() * 0.5).mask_where(depth.lower_elem(0.0), sum.recip() * (2.0 * weight))
}

/// The root of `s − depth − weight/s + weight/(width − s)`, the slack to the nearer wall.
fn two_sided_slack(depth: Tensor<1>, width: f64, weight: f64) -> Tensor<1> {
    // This start is left of the root, where the function is concave, so Newton cannot overshoot.
    let mut slack = one_sided_slack(depth.clone() - 2.0 * weight / width, weight);
    for _ in 0..if weight < 1e-6 * width * width { 1 } else { 6 } {
        let near = slack.clone().recip();
        let far = (slack.clone().neg() + width).recip();
        let near_push = near.clone() * weight;
        let far_push = far.clone() * weight;
        let value = slack.clone() - depth.clone() - near_push.clone() + far_push.clone();
        slack = slack - value / (near_push * near + far_push * far + 1.0);
    }
    slack
}

impl Set for Bounds {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.walls().map(|(wall, out)| vector::max(&(x.clone() * out)) - out * wall).fold(0.0, f64::max)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let (min, max) = self.representable(&x);
        Ok(x.clamp(min, max))
    }

    /// Each coordinate is on its own, so its weight changes nothing.
    fn has(&self, property: Property) -> bool {
        match property {
            Property::Barrier => self.min < self.max,
            Property::LinearMinimiser => self.walls().count() == 2,
            other => matches!(other, Property::Gradients | Property::Weighted | Property::Separable),
        }
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        // Smaller weights underflow when squared, and move nothing anyway.
        let weight = weight.max(if target.dtype() == DType::F64 { 1e-150 } else { 1e-18 });
        Ok(match self.walls().collect::<Vec<_>>()[..] {
            [] => target,
            [(wall, out)] => one_sided_slack((target - wall) * -out, weight) * -out + wall,
            _ => {
                let middle = 0.5 * (self.min + self.max);
                let half = 0.5 * (self.max - self.min);
                let offset = target.clone() - middle;
                let slack = two_sided_slack(offset.clone().abs().neg() + half, 2.0 * half, weight);
                // Written as the walls' push on the target, a point far from both keeps its digits.
                let push = (slack.clone().recip() - (slack.clone().neg() + 2.0 * half).recip()) * weight;
                let pushed = target - push * offset.clone().sign();
                let from_wall = (slack.clone().neg() + half) * offset.sign() + middle;
                pushed.mask_where(slack.lower_elem(0.5 * half), from_wall)
            }
        })
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        Ok(self.walls().try_fold(y.zeros_like(), |gradient, (wall, out)| {
            let level = (y.clone() - wall) * out;
            (vector::max(&level) < 0.0).then(|| gradient - level.recip() * out)
        }))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        require!(self.has(Property::LinearMinimiser), "a box needs both `min` and `max` to have a linear minimiser");
        let (min, max) = self.representable(&direction);
        Ok(direction.sign() * (0.5 * (min - max)) + 0.5 * (min + max))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        Ok(self.walls().fold(step, |step, (wall, out)| {
            let level = (x.clone() - wall) * out;
            let excess = (step.clone() * out + level.clone() * rate).clamp_min(0.0);
            step - excess.mask_fill(level.lower_elem(0.0), 0.0) * out
        }))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let rows = self.walls().flat_map(|(wall, out)| (0..dimension).map(move |i| (vec![(i, out)], out * wall)));
        Some(ConicForm::new(dimension).with(Cone::Nonnegative, rows))
    }
}
