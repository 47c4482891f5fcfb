//! The intersection of sets that share coordinates.

use std::sync::{Arc, OnceLock};

use burn::tensor::{DType, Tensor};

use super::conic::LARGEST_DIMENSION;
use super::{ConicForm, Property, Set, Unconstrained, finite, rounding_noise};
use crate::device::transfer::{exact, read, upload_like};
use crate::game::vector;
use crate::{Error, Result};

/// The points that lie in every member.
///
/// Projection, barrier step and step limit are all proximal maps, so Dykstra's iteration turns the
/// members' own into those of the intersection.
pub struct Intersection {
    members: Vec<Arc<dyn Set>>,
    dimension: usize,
    form: OnceLock<Option<ConicForm>>,
    bounded: OnceLock<bool>,
}

impl Intersection {
    /// Fails if the members have no common point. `start` is any point of the right size, device
    /// and precision; the search for a common point begins there.
    pub fn new(members: Vec<Arc<dyn Set>>, start: &Tensor<1>) -> Result<Self> {
        let set = Self::unchecked(members, start.dims()[0]);
        let empty = match set.form() {
            Some(form) => form.is_empty()?,
            None => set.settle(start.clone())?.is_none(),
        };
        if empty { Err(Error::EmptySet("the sets have no common point".into())) } else { Ok(set) }
    }

    fn unchecked(members: Vec<Arc<dyn Set>>, dimension: usize) -> Self {
        Self { members, dimension, form: OnceLock::new(), bounded: OnceLock::new() }
    }

    fn form(&self) -> Option<&ConicForm> {
        self.form
            .get_or_init(|| (self.dimension <= LARGEST_DIMENSION).then(|| self.conic_form(self.dimension))?)
            .as_ref()
    }

    /// The last iterate, and whether it had stopped moving.
    fn dykstra(
        &self,
        mut x: Tensor<1>,
        map: impl Fn(&dyn Set, Tensor<1>) -> Result<Tensor<1>>,
    ) -> Result<(Tensor<1>, bool)> {
        let (sweeps, precision) = if x.dtype() == DType::F64 { (5000, 1e-14) } else { (100, 1e-6) };
        let tolerance = precision * (1.0 + finite(vector::norm(&x))?);
        let mut corrections = vec![x.zeros_like(); self.members.len()];
        for _ in 0..sweeps {
            let mut moved = 0.0;
            for (member, correction) in self.members.iter().zip(&mut corrections) {
                let restored = x.clone() + correction.clone();
                let next = map(&**member, restored.clone())?;
                moved += vector::norm(&(next.clone() - x));
                *correction = restored - next.clone();
                x = next;
            }
            if moved <= tolerance {
                return Ok((x, true));
            }
        }
        Ok((x, false))
    }

    /// Projects onto each member in turn until all hold. `None` if the gap between them stops closing.
    fn settle(&self, mut x: Tensor<1>) -> Result<Option<Tensor<1>>> {
        let mut earlier = f64::INFINITY;
        for sweep in 0..20_000 {
            let violation = self.violation(&exact(&x));
            if violation <= rounding_noise(&x) {
                return Ok(Some(x));
            }
            if sweep % 25 == 0 && violation > 0.99 * std::mem::replace(&mut earlier, violation) {
                return Ok((violation <= super::TOLERANCE).then_some(x));
            }
            x = self.members.iter().try_fold(x, |x, member| member.project_inside(x))?;
        }
        Ok(None)
    }
}

impl Set for Intersection {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.members.iter().map(|member| member.violation(x)).fold(0.0, f64::max)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        // Dykstra's last digits would otherwise move a point that it has already placed.
        if x.dtype() == DType::F64 && self.violation(&x) <= 10.0 * rounding_noise(&x) {
            return Ok(x);
        }
        match (self.dykstra(x.clone(), |member, x| member.project(x))?, self.form()) {
            ((_, false), Some(form)) => Ok(upload_like(form.project(&read(&x))?, &x)),
            ((nearest, _), _) => Ok(nearest),
        }
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let inside = self.settle(self.project(x)?)?;
        inside.ok_or_else(|| Error::Failed("no point was found that meets all constraints at once; loosen one".into()))
    }

    fn has(&self, property: Property) -> bool {
        match property {
            Property::LinearMinimiser => *self.bounded.get_or_init(|| {
                let has_bounded_member = || self.members.iter().any(|member| member.has(property));
                self.form().is_some_and(|form| has_bounded_member() || form.is_bounded(self.dimension))
            }),
            _ => Unconstrained.has(property) && self.members.iter().all(|member| member.has(property)),
        }
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        Ok(self.dykstra(target, |member, target| member.barrier_step(target, weight))?.0)
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let parts: Option<Vec<_>> =
            self.members.iter().map(|member| member.barrier_gradient(y)).collect::<Result<_>>()?;
        Ok(parts.map(|parts| parts.into_iter().fold(y.zeros_like(), Tensor::add)))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        let form = self.form().ok_or_else(|| Property::LinearMinimiser.missing())?;
        Ok(upload_like(form.minimise_linear(&read(&direction))?, &direction))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        Ok(self.dykstra(step, |member, step| member.limit_step(x, step, rate))?.0)
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        let (mut equalities, mut rest) = (Vec::new(), self.members.clone());
        for member in &mut rest {
            if let Some([plane, remainder]) = member.split() {
                equalities.push(plane);
                *member = remainder;
            }
        }
        rest.retain(|member| !member.has(Property::WholeSpace));
        let join = |mut members: Vec<Arc<dyn Set>>| match members.len() {
            0 => Arc::new(Unconstrained),
            1 => members.swap_remove(0),
            _ => Arc::new(Self::unchecked(members, self.dimension)),
        };
        (!equalities.is_empty()).then(|| [equalities, rest].map(join))
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let all: Vec<usize> = (0..dimension).collect();
        let merge = |form: ConicForm, member: &Arc<dyn Set>| Some(form.merge(member.conic_form(dimension)?, &all));
        self.members.iter().try_fold(ConicForm::new(dimension), merge)
    }
}
