//! A small set with all its constraints written out, for second-order methods on the host.
//!
//! Iterating over the members of an intersection crawls where two of them nearly coincide. These
//! methods see all constraints at once, and do not.

mod active_set;
mod interior;
mod parts;

use nalgebra::DVector;

use super::conic::{Cone, ConicForm};
use active_set::Basis;
pub(super) use parts::Program;
use parts::{Plane, Quadratic, sparse};

/// A row at a smaller sine than this to the equalities makes ACVI's two sides crawl.
const SHALLOW: f64 = 0.03;

impl Program {
    /// The most coordinates of an exact projection.
    pub(super) const LARGEST_POLYHEDRON: usize = 1000;

    pub(super) fn new(form: &ConicForm, dimension: usize) -> Option<Self> {
        let variables = form.variables;
        let mut program = Self { variables, ..Self::whole_space(dimension) };
        for (cone, rows) in &form.blocks {
            let planes = rows.iter().cloned().filter_map(Plane::new);
            match cone {
                Cone::Zero => program.equalities.extend(planes),
                Cone::Nonnegative => program.inequalities.extend(planes),
                Cone::SecondOrder if variables > interior::LARGEST_SYSTEM => return None,
                Cone::SecondOrder => program.quadratics.push(Quadratic::new(rows, variables)?),
            }
        }
        Some(program)
    }

    fn whole_space(dimension: usize) -> Self {
        Self {
            dimension,
            variables: dimension,
            equalities: Vec::new(),
            inequalities: Vec::new(),
            quadratics: Vec::new(),
        }
    }

    fn is_polyhedron(&self) -> bool {
        self.quadratics.is_empty() && self.variables == self.dimension
    }

    pub(super) fn is_box(&self) -> bool {
        self.is_polyhedron() && self.equalities.iter().chain(&self.inequalities).all(|plane| plane.normal.len() == 1)
    }

    /// The nearest point, if the set is a polyhedron of moderate size and is not empty.
    pub(super) fn project_exactly(&self, target: &[f64]) -> Option<Vec<f64>> {
        let fits = self.is_polyhedron() && self.dimension <= Self::LARGEST_POLYHEDRON;
        Some(fits.then(|| active_set::project(self, DVector::from_column_slice(target)))??.data.into())
    }

    /// [`Set::barrier_step`](super::Set::barrier_step), searched from `guess`. A weight of zero projects.
    pub(super) fn barrier_step(&self, target: &[f64], weight: f64, guess: &[f64]) -> Option<Vec<f64>> {
        Some(interior::solve(self, target, weight, guess)?.as_slice()[..self.dimension].to_vec())
    }

    /// [`Set::limit_step`](super::Set::limit_step).
    pub(super) fn limit_step(&self, x: &[f64], step: &[f64], rate: f64) -> Option<Vec<f64>> {
        let x = (self.variables == self.dimension).then(|| DVector::from_column_slice(x))?;
        let on_step = |plane: &Plane| Plane { bound: -rate * plane.excess(&x), normal: plane.normal.clone() };
        let tangent =
            |quadratic: &Quadratic| Plane::new((sparse(&quadratic.gradient(&x)), -rate * quadratic.excess(&x)));
        let flat = self.inequalities.iter().filter(|plane| plane.excess(&x) >= 0.0).map(on_step);
        let curved = self.quadratics.iter().filter(|quadratic| quadratic.excess(&x) >= 0.0).filter_map(tangent);
        let equalities = self.equalities.iter().map(on_step).collect();
        Self { equalities, inequalities: flat.chain(curved).collect(), ..Self::whole_space(self.dimension) }
            .project_exactly(step)
    }

    /// `A` and `b` of half-spaces that cut the same piece out of `plane`'s equalities as this
    /// polyhedron does, but steeply. `None` if no row of it is shallow.
    pub(super) fn steepened(&self, plane: &Self) -> Option<(Vec<f64>, Vec<f64>)> {
        if !self.is_polyhedron() || self.dimension > Self::LARGEST_POLYHEDRON {
            return None;
        }
        let mut on_plane = DVector::zeros(self.dimension);
        let basis = Basis::of_equalities(plane, &mut on_plane);
        let mut a = Vec::new();
        let mut b = Vec::new();
        let mut changed = false;
        for row in &self.inequalities {
            let normal = row.dense(self.dimension);
            let parts = basis.resolve(&normal);
            let is_shallow = parts.across.norm() < SHALLOW;
            changed |= is_shallow;
            if !is_shallow {
                a.extend(normal.iter());
                b.push(row.bound);
            } else if !parts.is_dependent() {
                // `on_plane` is the plane's nearest point to the origin, so `across` is orthogonal to it.
                a.extend(parts.across.iter());
                b.push(-row.excess(&on_plane));
            }
        }
        changed.then_some((a, b))
    }
}
