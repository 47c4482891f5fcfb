//! From stated rules to the region that the kernels project onto.
//!
//! Rows that only pin or limit pixels become limits, which cost nothing and hold exactly. The
//! equalities that remain are made orthonormal, so that it does not matter how they were written.

use nalgebra::DVector;

use super::rule::{Form, Row, Rule};
use crate::kernels::{PixelTables, Region};

/// A row that leaves less room than this pins its pixels.
const NO_ROOM: f64 = 1e-9;
/// How far rules may disagree, as numbers saved in f32 do. It is within the tolerance of delivery.
const DISAGREEMENT: f64 = 4e-6;

struct Limits {
    min: DVector<f64>,
    max: DVector<f64>,
}

/// Rows and ball keep `margin` from their boundaries. `None` if the rules plainly contradict each other.
pub(super) fn simplify(rules: &[&Rule], size: usize, margin: f64) -> Option<Region> {
    let mut limits = Limits { min: DVector::zeros(size), max: DVector::from_element(size, 1.0) };
    let mut radius: Option<f64> = None;
    for rule in rules {
        match &rule.form {
            Form::Limits { min, max } => (0..size).try_for_each(|at| limits.narrow(at, min[at], max[at]))?,
            Form::Ball { radius: own } => radius = Some(radius.map_or(*own, |other| other.min(*own))),
            Form::Rows(_) => {}
        }
    }
    let radius = radius.map(|radius| radius - margin);
    if radius.is_some_and(|radius| radius <= 0.0) {
        return None;
    }
    let rows = limits.absorb(rules.iter().flat_map(|rule| rule.rows()).collect())?;
    limits.round_inwards();

    let (equalities, inequalities): (Vec<Row>, Vec<Row>) =
        rows.into_iter().map(|row| limits.over_movable_pixels(row)).partition(|row| row.is_equality);
    let mut rows = orthonormal(equalities)?;
    let equalities = rows.len();
    rows.extend(inequalities.into_iter().filter_map(|row| Row::unit(row.normal, row.bound, false)));
    let bound = |row: &Row| if row.is_equality { row.bound } else { row.bound - margin };
    let tables = PixelTables {
        min: limits.min.as_slice().into(),
        max: limits.max.as_slice().into(),
        rows: rows.iter().flat_map(|row| row.normal.as_slice()).copied().collect(),
    };
    Some(Region::new(tables, rows.iter().map(bound).collect(), equalities, radius))
}

impl Limits {
    fn narrow(&mut self, at: usize, min: f64, max: f64) -> Option<()> {
        let min = self.min[at].max(min);
        let max = self.max[at].min(max);
        let nearest = min.min(self.max[at]);
        (self.min[at], self.max[at]) = if min <= max { (min, max) } else { (nearest, nearest) };
        (min <= max + NO_ROOM).then_some(())
    }

    /// Takes in the rows that limits can stand for, and returns the others.
    fn absorb<'a>(&mut self, mut rows: Vec<&'a Row>) -> Option<Vec<&'a Row>> {
        loop {
            let before = rows.len();
            let mut left = Vec::new();
            for row in rows {
                if !self.absorb_one(row)? {
                    left.push(row);
                }
            }
            if left.len() == before {
                return Some(left);
            }
            rows = left;
        }
    }

    fn absorb_one(&mut self, row: &Row) -> Option<bool> {
        let entries: Vec<(usize, f64)> = row.normal.iter().copied().enumerate().filter(|(_, a)| *a != 0.0).collect();
        if let [(at, a)] = entries[..] {
            let min = if row.is_equality || a < 0.0 { row.bound / a } else { 0.0 };
            let max = if row.is_equality || a > 0.0 { row.bound / a } else { 1.0 };
            return self.narrow(at, min, max).map(|()| true);
        }
        // An equality is two inequalities. The corner of the limits is the best that each can do.
        for sign in [1.0, -1.0].into_iter().take(1 + usize::from(row.is_equality)) {
            let corner: Vec<f64> =
                entries.iter().map(|&(at, a)| if sign * a > 0.0 { self.min[at] } else { self.max[at] }).collect();
            let product: f64 = entries.iter().zip(&corner).map(|((_, a), pixel)| a * pixel).sum();
            let room = sign * (row.bound - product);
            if room <= NO_ROOM {
                entries.iter().zip(corner).for_each(|(&(at, _), pixel)| (self.min[at], self.max[at]) = (pixel, pixel));
                return (room >= -DISAGREEMENT).then_some(true);
            }
        }
        Some(false)
    }

    /// To numbers that f32 holds, so that rounding an image keeps it within them.
    fn round_inwards(&mut self) {
        for (min, max) in self.min.iter_mut().zip(self.max.iter_mut()) {
            let low = *min as f32;
            let high = *max as f32;
            let inner_low = if f64::from(low) < *min { low.next_up() } else { low };
            let inner_high = if f64::from(high) > *max { high.next_down() } else { high };
            let (low, high) = if inner_low <= inner_high { (inner_low, inner_high) } else { (low, low) };
            *min = low.into();
            *max = high.into();
        }
    }

    fn over_movable_pixels(&self, row: &Row) -> Row {
        let mut row = row.clone();
        for at in (0..self.min.len()).filter(|&at| self.min[at] == self.max[at]) {
            row.bound -= std::mem::take(&mut row.normal[at]) * self.min[at];
        }
        row
    }
}

/// Gram–Schmidt, twice over. A row that the others imply is dropped if it agrees with them.
fn orthonormal(equalities: Vec<Row>) -> Option<Vec<Row>> {
    let mut basis: Vec<Row> = Vec::new();
    for mut row in equalities {
        for earlier in basis.iter().chain(&basis) {
            let along = earlier.normal.dot(&row.normal);
            if along != 0.0 {
                row.normal.axpy(-along, &earlier.normal, 1.0);
                row.bound -= along * earlier.bound;
            }
        }
        if row.normal.lp_norm(1) > DISAGREEMENT {
            basis.extend(Row::unit(row.normal, row.bound, true));
        } else if row.bound.abs() > DISAGREEMENT {
            return None;
        }
    }
    Some(basis)
}
