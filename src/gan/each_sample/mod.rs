//! Constraints that every single sample meets, because the generator ends in a projection.

mod rounding;
mod rule;
mod simplify;

use std::collections::BTreeMap;
use std::sync::Arc;

use burn::tensor::Tensor;
use nalgebra::DVector;
use rayon::prelude::*;

use crate::constraint::{TOLERANCE, smallest_contradiction};
use crate::files::tensors::{Named, Stored};
use crate::kernels::cpu::projection::{project_exactly, pull_back_exactly};
use crate::kernels::cpu::reduction::Real;
use crate::kernels::{Region, ToPixels, layers};
use crate::{Error, Result, failed, require};
pub(crate) use rule::Rule;

const MOST_ROWS: usize = 4096;
const MOST_ENTRIES: usize = 1 << 24;
/// Twice what rounding to f32 can move a pixel by.
const PIXEL_ROUNDING: f64 = 6e-8;
/// What "exactly" allows: the rounding of the check itself.
const EXACT: f64 = 1e-12;

/// The images in [0, 1] that meet all rules. Pixels are in the order of the samples' `.npy`.
pub(crate) struct SampleSet {
    rules: Vec<Rule>,
    /// The violation that each rule may have.
    allowed: Vec<f64>,
    pub region: Arc<Region>,
}

/// How some images stand against one rule.
#[derive(Clone, Copy, Default)]
pub(crate) struct Breaches {
    pub images: usize,
    pub farthest: f64,
}

impl SampleSet {
    /// The set is convex, so bounds on `averages` can hold only if one image of it meets them too.
    pub(crate) fn new(rules: Vec<Rule>, averages: &[Rule], size: usize) -> Result<Self> {
        let rows = rules.iter().map(|rule| rule.rows().len()).sum::<usize>();
        let most = MOST_ROWS.min(MOST_ENTRIES / size);
        require!(
            rows <= most,
            "the constraints on each sample have {rows} rows, over the limit of {most} for these images; \
             state limits of single pixels as a `box`"
        );
        let all: Vec<&Rule> = rules.iter().chain(averages).collect();
        let is_empty = |rules: &[&Rule]| region_of(rules, size).is_none();
        let found = region_of(&all[..rules.len()], size).filter(|_| averages.is_empty() || !is_empty(&all));
        let Some((region, example)) = found else {
            let labels: Vec<&str> = smallest_contradiction(all, is_empty).iter().map(|rule| &*rule.label).collect();
            let how = if labels.len() == 1 { "hold" } else { "hold together" };
            let cause = format!("{} cannot {how} for a sample with pixels in [0, 1]; loosen it", labels.join(" and "));
            return Err(Error::EmptySet(cause));
        };
        let allowed = |rule: &Rule| {
            let is_exact = example.has_margin
                && rule.violation(&example.image) <= EXACT
                && !rule.rows().iter().any(|row| row.is_equality);
            if is_exact { EXACT } else { TOLERANCE }
        };
        Ok(Self { allowed: rules.iter().map(allowed).collect(), rules, region: Arc::new(region) })
    }

    /// The layer: each image's nearest point of the set, in f32 on its device, with its gradient.
    pub(crate) fn project(&self, images: Tensor<4>, range: ToPixels) -> Tensor<4> {
        layers(&images).project(images, &self.region, range)
    }

    /// Projects in f64, rounds, and checks the result against the rules as they were stated.
    pub(crate) fn deliver<T: Real>(&self, images: &mut [T]) -> Result<()> {
        if !images.iter().all(|&pixel| f64::is_finite(pixel.into())) {
            return Err(Error::Diverged("the generator's images are not finite".into()));
        }
        images.par_chunks_mut(self.region.size()).for_each(|image| {
            let nearest = project_exactly(&self.region, widened(image).as_slice()).pixels;
            image.iter_mut().zip(nearest).for_each(|(pixel, exact)| *pixel = T::rounded(exact));
        });
        let broken = self.breaches(images).into_iter().find(|(_, breaches)| breaches.images > 0);
        let Some((name, Breaches { farthest, .. })) = broken else { return Ok(()) };
        let advice = "loosen the constraints, which leave next to no room";
        Err(failed!("a sample is still {farthest:.1e} outside `{name}` after its projection; {advice}"))
    }

    /// Turns the gradient of the delivered `images` into that of the images themselves.
    pub(crate) fn pull_back(&self, images: &[f64], gradient: &mut [f64]) {
        let size = self.region.size();
        let pairs = images.par_chunks(size).zip(gradient.par_chunks_mut(size));
        pairs.for_each(|(image, gradient)| pull_back_exactly(&self.region, image, gradient));
    }

    /// The rules as constraints that name no file.
    pub(crate) fn restated(&self) -> Vec<serde_json::Value> {
        self.rules.iter().filter_map(Rule::restated).collect()
    }

    /// By each rule's name: how many images break it by more than delivery allows, and how far any is outside.
    pub(crate) fn breaches<T: Copy + Into<f64> + Sync>(&self, images: &[T]) -> BTreeMap<&str, Breaches> {
        let violations: Vec<Vec<f64>> = images.par_chunks(self.region.size()).map(|x| self.violations(x)).collect();
        let of_rule = |index: usize| Breaches {
            images: violations.iter().filter(|own| own[index] > self.allowed[index]).count(),
            farthest: violations.iter().map(|own| own[index]).fold(0.0, f64::max),
        };
        self.rules.iter().enumerate().map(|(index, rule)| (&*rule.name, of_rule(index))).collect()
    }

    /// The names of the rules that an image of bytes breaks.
    pub(crate) fn broken_by(&self, image: &[u8]) -> Vec<&str> {
        let pixels: Vec<f64> = image.iter().map(|&pixel| f64::from(pixel) / 255.0).collect();
        let judged = self.rules.iter().zip(self.violations(&pixels));
        judged.filter(|(_, violation)| *violation > TOLERANCE).map(|(rule, _)| &*rule.name).collect()
    }

    fn violations<T: Copy + Into<f64>>(&self, image: &[T]) -> Vec<f64> {
        let image = widened(image);
        self.rules.iter().map(|rule| rule.violation(&image)).collect()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| &*rule.name)
    }

    /// The set as an export carries it: `min ≤ x ≤ max`, `A_eq·x = b_eq`, `A·x ≤ b` and `‖x‖ ≤ radius`.
    pub(crate) fn tensors(&self) -> Named<f64> {
        let region = &self.region;
        let size = self.region.size();
        let (of_equalities, of_others) = region.doubles.rows.split_at(region.equalities * size);
        let (totals, bounds) = region.bounds.split_at(region.equalities);
        // No image within the pixel range is this long.
        let radius = region.radius.unwrap_or(size as f64);
        let tensors = [
            ("min", vec![size], &region.doubles.min[..]),
            ("max", vec![size], &region.doubles.max),
            ("A_eq", vec![totals.len(), size], of_equalities),
            ("b_eq", vec![totals.len()], totals),
            ("A", vec![bounds.len(), size], of_others),
            ("b", vec![bounds.len()], bounds),
            ("radius", vec![], &[radius]),
        ];
        let stored = |(name, shape, values): (&str, _, &[f64])| {
            (format!("{EXPORT_PREFIX}{name}"), Stored { shape, values: values.to_vec() })
        };
        tensors.into_iter().map(stored).collect()
    }
}

/// What the names of [`SampleSet::tensors`] start with.
const EXPORT_PREFIX: &str = "each_sample.";

/// An image that shows a region not to be empty.
struct Example {
    image: DVector<f64>,
    /// Whether the region keeps far enough inside the inequalities for rounding to leave them true.
    has_margin: bool,
}

/// `None` if no image meets the rules.
fn region_of(rules: &[&Rule], size: usize) -> Option<(Region, Example)> {
    [PIXEL_ROUNDING * (size as f64).sqrt(), 0.0].into_iter().find_map(|margin| {
        let region = simplify::simplify(rules, size, margin)?;
        let nearest = project_exactly(&region, &vec![0.5; size]);
        let image = DVector::from_iterator(size, nearest.pixels.iter().map(|&pixel| (pixel as f32).into()));
        let is_inside = nearest.is_settled && rules.iter().all(|rule| rule.violation(&image) <= TOLERANCE);
        is_inside.then_some((region, Example { image, has_margin: margin > 0.0 }))
    })
}

fn widened<T: Copy + Into<f64>>(image: &[T]) -> DVector<f64> {
    DVector::from_iterator(image.len(), image.iter().map(|&pixel| pixel.into()))
}
