//! Projection onto a polyhedron by the dual active-set method (Goldfarb and Idnani, 1983).
//!
//! The active normals are orthogonalised, never squared into a Gram matrix, so two planes at an
//! angle of 1e-8 still meet in the right place.

use nalgebra::DVector;

use super::{Plane, Program};

/// Normals closer than this differ only by the digits that their file left out.
const SAME_NORMAL: f64 = 1e-12;
/// The angle below which [`Equalities`](crate::constraint::Equalities) takes two rows for one.
const SAME_EQUALITY: f64 = 6e-7;
/// Parallel planes may contradict each other by this much, relative to the point.
const CONTRADICTION: f64 = 1e-7;

struct Active<'a> {
    plane: &'a Plane,
    /// `None` for an equality, which never leaves.
    multiplier: Option<f64>,
    /// Its column of Q, and of R down to the diagonal.
    direction: DVector<f64>,
    coordinates: Vec<f64>,
}

/// The active planes, with a QR factorisation of their normals.
pub(super) struct Basis<'a>(Vec<Active<'a>>);

/// A vector as a mix of the active normals, and the rest.
pub(super) struct Parts {
    shares: Vec<f64>,
    coordinates: Vec<f64>,
    pub across: DVector<f64>,
}

impl Parts {
    pub(super) fn is_dependent(&self) -> bool {
        self.across.norm() <= SAME_NORMAL.max(4e-15 * self.shares.iter().map(|share| share.abs()).sum::<f64>())
    }
}

impl<'a> Basis<'a> {
    /// Also projects `x` onto them.
    pub(super) fn of_equalities(program: &'a Program, x: &mut DVector<f64>) -> Self {
        let mut basis = Self(Vec::new());
        for plane in &program.equalities {
            let parts = basis.resolve(&plane.dense(x.len()));
            if parts.across.norm() > SAME_EQUALITY {
                basis.add(plane, None, parts);
            }
        }
        // The second pass takes out the rounding of a long first one.
        (0..2).for_each(|_| basis.snap(x));
        basis
    }

    pub(super) fn resolve(&self, normal: &DVector<f64>) -> Parts {
        let mut across = normal.clone();
        let mut coordinates = vec![0.0; self.0.len()];
        // One pass of Gram-Schmidt leaves a nearly dependent vector far from orthogonal.
        for _ in 0..2 {
            for (active, coordinate) in self.0.iter().zip(&mut coordinates) {
                let along = active.direction.dot(&across);
                across.axpy(-along, &active.direction, 1.0);
                *coordinate += along;
            }
        }
        let mut shares = coordinates.clone();
        for (column, active) in self.0.iter().enumerate().rev() {
            shares[column] /= active.coordinates[column];
            let share = shares[column];
            shares.iter_mut().zip(&active.coordinates[..column]).for_each(|(other, entry)| *other -= share * entry);
        }
        Parts { shares, coordinates, across }
    }

    fn add(&mut self, plane: &'a Plane, multiplier: Option<f64>, Parts { mut coordinates, across, .. }: Parts) {
        coordinates.push(across.norm());
        self.0.push(Active { plane, multiplier, direction: across.normalize(), coordinates });
    }

    fn remove(&mut self, position: usize) {
        for Active { plane, multiplier, direction, .. } in self.0.split_off(position).into_iter().skip(1) {
            self.add(plane, multiplier, self.resolve(&plane.dense(direction.len())));
        }
    }

    /// Moves `x` onto all active planes. Each direction keeps those before it.
    fn snap(&self, x: &mut DVector<f64>) {
        for (column, active) in self.0.iter().enumerate() {
            x.axpy(-active.plane.excess(x) / active.coordinates[column], &active.direction, 1.0);
        }
    }

    /// Makes a violated plane active, releasing those whose multipliers reach zero on the way.
    /// Returns false if it contradicts the ones that stay.
    fn enter(&mut self, plane: &'a Plane, x: &mut DVector<f64>) -> bool {
        let normal = plane.dense(x.len());
        let mut multiplier = 0.0;
        loop {
            let parts = self.resolve(&normal);
            let dependent = parts.is_dependent();
            let to_plane =
                if dependent { f64::INFINITY } else { plane.excess(x).max(0.0) / parts.across.norm_squared() };
            let falling = self.0.iter().zip(&parts.shares).enumerate().filter(|(_, (_, share))| **share > SAME_NORMAL);
            let to_release =
                falling.filter_map(|(position, (active, share))| Some((position, active.multiplier? / share)));
            let released = to_release.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, length)| *length < to_plane);
            let length = released.map_or(to_plane, |(_, length)| length);
            if !length.is_finite() {
                return false;
            }
            if !dependent {
                x.axpy(-length, &parts.across, 1.0);
            }
            for (active, share) in self.0.iter_mut().zip(&parts.shares) {
                active.multiplier = active.multiplier.map(|own| (own - length * share).max(0.0));
            }
            multiplier += length;
            let Some((position, _)) = released else {
                self.add(plane, Some(multiplier), parts);
                self.snap(x);
                return true;
            };
            self.remove(position);
        }
    }
}

/// `None` if the planes contradict each other, or if rounding keeps the search from ending.
pub(super) fn project(program: &Program, target: DVector<f64>) -> Option<DVector<f64>> {
    let planes = &program.inequalities;
    let size = target.norm();
    let is_noise = |plane: &Plane, excess: f64, size: f64| excess <= 8.0 * f64::EPSILON * (size + plane.bound.abs());
    let holds = |plane: &Plane| is_noise(plane, plane.excess(&target), size);
    if program.equalities.iter().all(|plane| is_noise(plane, plane.excess(&target).abs(), size))
        && planes.iter().all(holds)
    {
        return Some(target);
    }
    let mut x = target;
    let mut basis = Basis::of_equalities(program, &mut x);
    // How far each plane may stay broken, having been found parallel to others.
    let mut allowed = vec![0.0; planes.len()];
    for _ in 0..100 + 10 * planes.len() {
        let size = x.norm();
        let broken = planes.iter().map(|plane| plane.excess(&x)).enumerate();
        let broken = broken.filter(|&(row, excess)| excess > allowed[row] && !is_noise(&planes[row], excess, size));
        let Some((row, excess)) = broken.max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return size.is_finite().then_some(x);
        };
        let repeats = excess <= 10.0 * SAME_NORMAL * size && basis.resolve(&planes[row].dense(x.len())).is_dependent();
        if repeats || !basis.enter(&planes[row], &mut x) {
            allowed[row] = (excess <= CONTRADICTION * (1.0 + size)).then_some(2.0 * excess)?;
        }
    }
    None
}
