//! Intersections of half-spaces.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use burn::tensor::Tensor;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use crate::backend::{exact, read, rounded_like, upload_like};
use crate::constraint::conic::{Cone, ConicForm, LARGEST_DIMENSION};
use crate::constraint::linear::dual;
use crate::constraint::linear::rows::Rows;
use crate::constraint::program::Program;
use crate::constraint::{
    Numbers, Property, SampleRecipe, SampleRule, Set, SetRecipe, System, TOLERANCE, Unconstrained, is_worked_on_host,
    rounding_noise,
};
use crate::game::Layout;
use crate::kernels::Search;
use crate::{Context, Error, Result, Stream, named_enum, require};

named_enum! {
    /// How to get into an intersection of half-spaces.
    pub enum Projection as "projection" {
        /// Step onto the farthest plane until all are within [`TOLERANCE`]. The result is
        /// feasible, but not the nearest such point.
        Greedy = "greedy",
        /// Find the nearest point.
        Exact = "exact",
    }
}

/// The keys of `halfspaces`.
#[derive(Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// A file that holds `A` and `b`.
    pub file: Option<PathBuf>,
    /// Or else the rows of `A`.
    pub a: Option<Vec<Vec<f64>>>,
    /// And `b`.
    pub b: Option<Numbers>,
    /// By default exact.
    pub projection: Option<Projection>,
}

impl SetRecipe for Settings {
    fn build(&self, selected: &Layout) -> Result<Arc<dyn Set>> {
        let system = System(self.file.as_deref(), self.a.as_deref(), self.b.as_ref());
        system.read(selected.size(), |a, b| binding_rows(a, b, self.projection.unwrap_or(Projection::Exact)))
    }
}

impl SampleRecipe for Settings {
    fn rule(&self, size: usize) -> Result<SampleRule> {
        let is_exact = self.projection != Some(Projection::Greedy);
        require!(is_exact, "a sample's projection is always exact; remove `projection`");
        System(self.file.as_deref(), self.a.as_deref(), self.b.as_ref()).rule(size, false)
    }
}

/// A row whose bound is infinite excludes nothing.
fn binding_rows(a: &[f64], b: &[f64], projection: Projection) -> Result<Arc<dyn Set>> {
    if let Some(row) = b.iter().position(|bound| *bound == f64::NEG_INFINITY) {
        return Err(Error::EmptySet(format!("no point is below the bound −inf of row {}", row + 1)));
    }
    if !b.contains(&f64::INFINITY) {
        return Ok(Arc::new(HalfSpaces::new(a, b, projection)?));
    }
    let binding = a.chunks((a.len() / b.len()).max(1)).zip(b).filter(|(_, bound)| **bound != f64::INFINITY);
    let (rows, bounds): (Vec<&[f64]>, Vec<f64>) = binding.unzip();
    if bounds.is_empty() {
        return Ok(Arc::new(Unconstrained));
    }
    let set = HalfSpaces::new(&rows.concat(), &bounds, projection);
    Ok(Arc::new(set.within("among the rows with a finite bound")?))
}

/// `A·x ≤ b`.
pub struct HalfSpaces {
    rows: Rows,
    projection: Projection,
    program: OnceLock<Option<Program>>,
    bounded: OnceLock<bool>,
}

impl HalfSpaces {
    /// `a` holds one row for each entry of `b`, row after row.
    pub fn new(a: &[f64], b: &[f64], projection: Projection) -> Result<Self> {
        Self::from_rows(Rows::dense(a, b)?, projection)
    }

    /// `count` rows of independent 8-bit normal draws, with bounds uniform on [3, 10]. Training
    /// uses the run's seed, with the player's name and the constraint's position as the
    /// `purpose`: `generator 0`.
    pub fn random(seed: u64, purpose: &str, count: usize, dimension: usize, projection: Projection) -> Result<Self> {
        Self::from_rows(Rows::random(seed, purpose, dimension, &random_bounds(seed, purpose, count))?, projection)
    }

    fn from_rows(rows: Rows, projection: Projection) -> Result<Self> {
        let set = Self { rows, projection, program: OnceLock::new(), bounded: OnceLock::new() };
        // Projecting the origin fails exactly when the set is empty.
        match dual::nearest(&set.rows.gram, &-&set.rows.bounds) {
            Err(error) if set.project_on_host(|| vec![0.0; set.rows.columns]).is_none() => Err(error),
            _ => Ok(set),
        }
    }

    /// For small sets. The Gram matrix squares a small angle between two rows away; this does not.
    fn project_on_host(&self, x: impl FnOnce() -> Vec<f64>) -> Option<Vec<f64>> {
        let dimension = Some(self.rows.columns).filter(|columns| *columns <= Program::LARGEST_POLYHEDRON)?;
        let program = self.program.get_or_init(|| Program::new(&self.rows.conic_form(Cone::Nonnegative), dimension));
        program.as_ref()?.project_exactly(&x())
    }

    /// Each row of `A` with its entry of `b`.
    pub fn rows(&self) -> impl Iterator<Item = (Vec<f64>, f64)> {
        (0..self.rows.bounds.len()).map(|index| self.rows.original(index))
    }

    fn is_bounded(&self) -> bool {
        let dimension = self.rows.columns;
        let possible = dimension < self.rows.bounds.len().min(LARGEST_DIMENSION);
        *self.bounded.get_or_init(|| possible && self.rows.conic_form(Cone::Nonnegative).is_bounded(dimension))
    }
}

pub(super) fn random_bounds(seed: u64, purpose: &str, count: usize) -> Vec<f64> {
    let mut stream = Stream::new(seed, &format!("{purpose} bounds"), 0);
    (0..count).map(|_| stream.uniform(3.0, 10.0)).collect()
}

impl Set for HalfSpaces {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        self.rows.excess(x).max().max(0.0)
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let search = || match self.projection {
            Projection::Greedy => Search { is_greedy: true, tolerance: TOLERANCE as f32 },
            Projection::Exact => Search { is_greedy: false, tolerance: rounding_noise(&x) as f32 },
        };
        if let Some(inside) = self.rows.project_on_device(&x, search) {
            return Ok(inside);
        }
        let excess = self.rows.excess(&x);
        let weights = match self.projection {
            Projection::Greedy => dual::greedy(&self.rows.gram, &excess, TOLERANCE)?,
            Projection::Exact if excess.max() <= rounding_noise(&x) => return Ok(x),
            Projection::Exact if is_worked_on_host(&x) => match dual::nearest_quickly(&self.rows.gram, &excess)? {
                Some(weights) => weights,
                None => match self.project_on_host(|| read(&x)) {
                    Some(nearest) => return Ok(upload_like(nearest, &x)),
                    None => dual::nearest(&self.rows.gram, &excess)?,
                },
            },
            Projection::Exact => dual::nearest(&self.rows.gram, &excess)?,
        };
        Ok(self.rows.retreat(x, &weights))
    }

    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        let start = exact(&x);
        let excess = self.rows.excess(&start);
        if excess.max() <= 0.0 {
            return Ok(x);
        }
        // Aim a little inside, and further each time that rounding undoes it.
        for margin in [0.1, 1.0, 10.0, 100.0].map(|factor| factor * rounding_noise(&x)) {
            let Ok(weights) = dual::nearest(&self.rows.gram, &excess.add_scalar(margin)) else { break };
            let rounded = self.rows.retreat(start.clone(), &weights).cast(x.dtype());
            if self.violation(&exact(&rounded)) == 0.0 {
                return Ok(rounded_like(rounded, &x));
            }
        }
        // The set is too thin to have an inside at this precision.
        Ok(rounded_like(self.rows.retreat(start, &dual::nearest(&self.rows.gram, &excess)?), &x))
    }

    fn project_weighted(&self, x: Tensor<1>, weights: &Tensor<1>) -> Result<Tensor<1>> {
        // Very unequal weights cost digits, which the plain projection makes good.
        self.project(self.rows.nearest_below(x, &self.rows.bounds, weights)?)
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Barrier | Property::Gradients | Property::Weighted)
            || (property == Property::LinearMinimiser && self.is_bounded())
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        let weights = dual::barrier(&self.rows.gram, &self.rows.excess(&target), weight)?;
        Ok(self.rows.retreat(target, &weights))
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let excess = self.rows.excess(y);
        let inside = excess.iter().all(|distance| *distance < 0.0);
        Ok(inside.then(|| self.rows.retreat(y.zeros_like(), &excess.map(f64::recip))))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        Ok(upload_like(self.rows.conic_form(Cone::Nonnegative).minimise_linear(&read(&direction))?, &direction))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let level = self.rows.excess(x);
        let active: Vec<usize> = (0..level.len()).filter(|&row| level[row] >= 0.0).collect();
        if active.is_empty() {
            return Ok(step);
        }
        let excess = (self.rows.apply(&step) + &level * rate).select_rows(&active);
        let solved = dual::nearest(&self.rows.gram.select_rows(&active).select_columns(&active), &excess)?;
        let mut weights = DVector::zeros(level.len());
        active.iter().zip(&solved).for_each(|(&row, &weight)| weights[row] = weight);
        Ok(self.rows.retreat(step, &weights))
    }

    fn limit_step_weighted(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64, weights: &Tensor<1>) -> Result<Tensor<1>> {
        let limits = self.rows.excess(x).map(|level| if level >= 0.0 { -rate * level } else { f64::INFINITY });
        self.rows.nearest_below(step, &limits, weights)
    }

    fn conic_form(&self, _: usize) -> Option<ConicForm> {
        Some(self.rows.conic_form(Cone::Nonnegative))
    }
}
