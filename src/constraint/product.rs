//! Sets that each hold some coordinates, with none held twice.

use std::ops::Range;
use std::sync::Arc;

use burn::tensor::Tensor;

use super::{ConicForm, Property, Set, Unconstrained};
use crate::Result;
use crate::backend::is_cpu;
use crate::game::vector;
use crate::kernels::cpu::tasks;

/// From this dimension on, the factors are worked on side by side.
const WORTH_THREADS: usize = 1 << 15;

/// A set on chosen coordinates.
#[derive(Clone)]
pub(super) struct Factor {
    /// Ascending and disjoint.
    pub ranges: Vec<Range<usize>>,
    pub set: Arc<dyn Set>,
}

impl Factor {
    pub(super) fn size(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.ranges.iter().any(|a| other.ranges.iter().any(|b| a.start < b.end && b.start < a.end))
    }

    fn gather(&self, x: &Tensor<1>) -> Tensor<1> {
        vector::concatenate(self.ranges.iter().map(|range| x.clone().slice(range.clone())).collect())
    }
}

/// The Cartesian product of the factors. Coordinates that none holds are free.
pub(super) struct Product {
    factors: Vec<Factor>,
    dimension: usize,
}

impl Product {
    pub(super) fn of(mut factors: Vec<Factor>, dimension: usize) -> Arc<dyn Set> {
        match &factors[..] {
            [only] if only.size() == dimension => factors.swap_remove(0).set,
            _ => Arc::new(Self { factors, dimension }),
        }
    }

    fn each(&self, x: Tensor<1>, rule: impl Fn(&Factor, Tensor<1>) -> Result<Tensor<1>> + Sync) -> Result<Tensor<1>> {
        let of_factor = |factor: &Factor| rule(factor, factor.gather(&x));
        let parts = if self.dimension >= WORTH_THREADS && is_cpu(&x.device()) && !x.is_autodiff() {
            tasks::map(self.factors.iter(), of_factor)
        } else {
            self.factors.iter().map(of_factor).collect()
        };
        Ok(self.scatter(parts.into_iter().collect::<Result<_>>()?, &x))
    }

    /// Each factor's part in its places, and `background` everywhere else.
    fn scatter(&self, parts: Vec<Tensor<1>>, background: &Tensor<1>) -> Tensor<1> {
        let mut placed = Vec::new();
        for (factor, part) in self.factors.iter().zip(parts) {
            let mut taken = 0;
            for range in &factor.ranges {
                placed.push((range.clone(), part.clone().slice(taken..taken + range.len())));
                taken += range.len();
            }
        }
        placed.sort_by_key(|(range, _)| range.start);
        let gap = |range: Range<usize>| (!range.is_empty()).then(|| background.clone().slice(range));
        let mut pieces = Vec::new();
        let mut end = 0;
        for (range, piece) in placed {
            pieces.extend(gap(end..range.start).into_iter().chain([piece]));
            end = range.end;
        }
        pieces.extend(gap(end..self.dimension));
        vector::concatenate(pieces)
    }
}

impl Set for Product {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.factors.iter().map(|factor| factor.set.violation(&factor.gather(x))).fold(0.0, f64::max)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        self.each(x, |factor, part| factor.set.project(part))
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        self.each(x, |factor, part| factor.set.project_inside(part))
    }

    fn usable_weights(&self, wanted: Tensor<1>) -> Tensor<1> {
        if self.has(Property::Weighted) {
            return wanted;
        }
        let parts = self.factors.iter().map(|factor| factor.set.usable_weights(factor.gather(&wanted)));
        self.scatter(parts.collect(), &wanted)
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        self.each(x, |factor, part| factor.set.project_weighted(part, &factor.gather(weights)))
    }

    fn has(&self, property: Property) -> bool {
        let covered = self.factors.iter().map(Factor::size).sum::<usize>() == self.dimension;
        (covered || Unconstrained.has(property)) && self.factors.iter().all(|factor| factor.set.has(property))
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        self.each(target, |factor, part| factor.set.barrier_step(part, weight))
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let parts = self.factors.iter().map(|factor| factor.set.barrier_gradient(&factor.gather(y)));
        Ok(parts.collect::<Result<Option<_>>>()?.map(|parts| self.scatter(parts, &y.zeros_like())))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        self.each(direction, |factor, part| factor.set.minimise_linear(part))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        self.each(step, |factor, part| factor.set.limit_step(&factor.gather(x), part, rate))
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        self.each(step, |factor, part| {
            factor.set.limit_step_weighted(&factor.gather(x), part, rate, &factor.gather(weights))
        })
    }

    fn entropy_step(&self, x: Tensor<1>, step: Tensor<1>) -> Result<Tensor<1>> {
        self.each(x, |factor, part| factor.set.entropy_step(part, factor.gather(&step)))
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        let mut equalities = Vec::new();
        let mut rest = self.factors.clone();
        for factor in &mut rest {
            if let Some([plane, remainder]) = factor.set.split() {
                equalities.push(Factor { ranges: factor.ranges.clone(), set: plane });
                factor.set = remainder;
            }
        }
        (!equalities.is_empty()).then(|| [equalities, rest].map(|factors| Self::of(factors, self.dimension)))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        self.factors.iter().try_fold(ConicForm::new(dimension), |form, factor| {
            let coordinates: Vec<usize> = factor.ranges.iter().cloned().flatten().collect();
            Some(form.merge(factor.set.conic_form(coordinates.len())?, &coordinates))
        })
    }
}
