//! The intersection of sets that share coordinates.

use std::sync::{Arc, OnceLock};

use burn::tensor::{DType, Tensor};

use super::conic::LARGEST_DIMENSION;
use super::dykstra::Dykstra;
use super::program::Program;
use super::{
    ConicForm, HalfSpaces, Projection, Property, Set, Unconstrained, equalised, is_worked_on_host, rounding_noise,
};
use crate::backend::{exact, read, upload_like};
use crate::{Error, Result, failed};

/// Up to here, the exact projection onto a polyhedron costs less than a few sweeps over its members.
const DIRECT_DIMENSION: usize = 32;
/// Sets that meet steeply need no more.
const FEW_SWEEPS: usize = 8;

/// The points that lie in every member.
///
/// Projection, barrier step and step limit are all proximal maps, so Dykstra's iteration turns the
/// members' own into those of the intersection. Where it is slow, a small set in f64 is solved whole.
pub struct Intersection {
    members: Vec<Arc<dyn Set>>,
    dimension: usize,
    form: OnceLock<Option<ConicForm>>,
    program: OnceLock<Option<Program>>,
    bounded: OnceLock<bool>,
    /// Whether it was made for small points in f64.
    small: bool,
}

impl Intersection {
    /// Fails if the members have no common point. `start` is any point of the right size, device
    /// and precision; the search for a common point begins there.
    pub fn new(members: Vec<Arc<dyn Set>>, start: &Tensor<1>) -> Result<Self> {
        let dimension = start.dims()[0];
        let small = start.dtype() == DType::F64 && dimension <= Program::LARGEST_POLYHEDRON;
        let set = Self { small, ..Self::unchecked(members, dimension) };
        let empty = match set.form() {
            Some(form) => form.is_empty()?,
            None => set.settle(start.clone())?.is_none(),
        };
        if empty { Err(Error::EmptySet("the sets have no common point".into())) } else { Ok(set) }
    }

    fn unchecked(members: Vec<Arc<dyn Set>>, dimension: usize) -> Self {
        Self {
            members,
            dimension,
            form: OnceLock::new(),
            program: OnceLock::new(),
            bounded: OnceLock::new(),
            small: false,
        }
    }

    fn form(&self) -> Option<&ConicForm> {
        let make = || (self.dimension <= LARGEST_DIMENSION).then(|| self.conic_form(self.dimension))?;
        self.form.get_or_init(make).as_ref()
    }

    fn program(&self, x: &Tensor<1>) -> Option<&Program> {
        let make = || Program::new(self.form()?, self.dimension);
        is_worked_on_host(x).then(|| self.program.get_or_init(make).as_ref())?
    }

    /// The sweeps that cost about as much as solving the whole program, and so are tried first.
    fn patience(&self) -> usize {
        FEW_SWEEPS.max(self.dimension.saturating_pow(3) / 5000)
    }

    fn newton(&self, target: &Tensor<1>, weight: f64, guess: &Tensor<1>) -> Option<Tensor<1>> {
        Some(upload_like(self.program(target)?.barrier_step(&read(target), weight, &read(guess))?, target))
    }

    /// The projection onto one member, if it lies in all. So it is where one set just holds another.
    fn project_onto_one(&self, x: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        for member in &self.members {
            let nearest = member.project(x.clone())?;
            if self.violation(&nearest) <= rounding_noise(&nearest) {
                return Ok(Some(nearest));
            }
        }
        Ok(None)
    }

    /// `member`, with any row that nearly lies in `plane` turned steep. On the plane it is the same set.
    fn steepened(&self, member: &Arc<dyn Set>, plane: &dyn Set) -> Option<Arc<dyn Set>> {
        let program = |set: &dyn Set| Program::new(&set.conic_form(self.dimension)?, self.dimension);
        let (a, b) = program(&**member)?.steepened(&program(plane)?)?;
        if b.is_empty() {
            return Some(Arc::new(Unconstrained));
        }
        Some(Arc::new(HalfSpaces::new(&a, &b, Projection::Exact).ok()?))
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
        let exactly = || Some(upload_like(self.program(&x)?.project_exactly(&read(&x))?, &x));
        if let Some(nearest) = (self.dimension <= DIRECT_DIMENSION).then(exactly).flatten() {
            return Ok(nearest);
        }
        // Dykstra's last digits would otherwise move a point that it has already placed.
        if x.dtype() == DType::F64 && self.violation(&x) <= 10.0 * rounding_noise(&x) {
            return Ok(x);
        }
        let mut dykstra = Dykstra::new(&self.members, x.clone(), |member, x| member.project(x))?;
        if dykstra.settles_within(FEW_SWEEPS)? {
            return Ok(dykstra.x);
        }
        if let Some(nearest) = self.project_onto_one(&x)? {
            return Ok(nearest);
        }
        let whole = |guess: &Tensor<1>| exactly().or_else(|| self.newton(&x, 0.0, guess));
        match (dykstra.finish(self.patience(), whole)?, self.form()) {
            ((_, false), Some(form)) => Ok(upload_like(form.project(&read(&x))?, &x)),
            ((nearest, _), _) => Ok(nearest),
        }
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let inside = self.settle(self.project(x)?)?;
        inside.ok_or_else(|| failed!("no point was found that meets all constraints at once; loosen one"))
    }

    fn usable_weights(&self, wanted: Tensor<1>) -> Tensor<1> {
        let mut choosy = self.members.iter().filter(|member| !member.has(Property::Weighted));
        match (choosy.next(), choosy.next()) {
            (None, _) => wanted,
            (Some(only), None) => only.usable_weights(wanted),
            // Each would undo what the other made equal.
            _ => equalised(&wanted),
        }
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let dykstra = Dykstra::new(&self.members, x, |member, x| member.project_weighted(x, weights))?;
        self.project(dykstra.finish(usize::MAX, |_| None)?.0)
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
        let dykstra =
            Dykstra::new(&self.members, target.clone(), |member, target| member.barrier_step(target, weight))?;
        // Newton's steps on bounds alone factor nothing.
        let is_box = self.program(&target).is_some_and(Program::is_box);
        let sweeps = if is_box { FEW_SWEEPS } else { self.patience() };
        Ok(dykstra.finish(sweeps, |guess| self.newton(&target, weight, guess))?.0)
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
        let exactly = || Some(upload_like(self.program(x)?.limit_step(&read(x), &read(&step), rate)?, x));
        let dykstra = Dykstra::new(&self.members, step.clone(), |member, step| member.limit_step(x, step, rate))?;
        Ok(dykstra.finish(self.patience(), |_| exactly())?.0)
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let limit = |member: &dyn Set, step| member.limit_step_weighted(x, step, rate, weights);
        Ok(Dykstra::new(&self.members, step, limit)?.finish(usize::MAX, |_| None)?.0)
    }

    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        let mut equalities = Vec::new();
        let mut rest = self.members.clone();
        for member in &mut rest {
            if let Some([plane, remainder]) = member.split() {
                equalities.push(plane);
                *member = remainder;
            }
        }
        let join = |mut members: Vec<Arc<dyn Set>>| -> Arc<dyn Set> {
            match members.len() {
                0 => Arc::new(Unconstrained),
                1 => members.swap_remove(0),
                _ => Arc::new(Self::unchecked(members, self.dimension)),
            }
        };
        let plane = (!equalities.is_empty()).then(|| join(equalities))?;
        for member in rest.iter_mut().filter(|_| self.small) {
            *member = self.steepened(member, &*plane).unwrap_or_else(|| member.clone());
        }
        rest.retain(|member| !member.has(Property::WholeSpace));
        Some([plane, join(rest)])
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        let all: Vec<usize> = (0..dimension).collect();
        let merge = |form: ConicForm, member: &Arc<dyn Set>| Some(form.merge(member.conic_form(dimension)?, &all));
        self.members.iter().try_fold(ConicForm::new(dimension), merge)
    }
}
