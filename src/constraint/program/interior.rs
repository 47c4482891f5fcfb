//! The minimiser of `½‖y − target‖² − weight·Σ log(−gᵢ(y))`, by primal-dual Newton steps on
//!
//! ```text
//! y − target + Σ zᵢ∇gᵢ(y) + Σ νⱼaⱼ = 0     gᵢ(y) + sᵢ = 0     sᵢzᵢ = weight     ⟨aⱼ, y⟩ = bⱼ
//! ```

use nalgebra::{DMatrix, DVector};

use super::{Plane, Program, sparse};

/// Each step factors a dense matrix of at most this size.
pub(super) const LARGEST_SYSTEM: usize = 400;
const PRECISION: f64 = 1e-13;
/// Walls at a small angle magnify what error is left, and a few more steps often remove it.
const EXTRA_STEPS: usize = 4;
/// Keeps the system regular where rows repeat.
const SOFTNESS: f64 = 1e-14;

/// A constraint at the current point.
struct Row {
    gradient: Vec<(usize, f64)>,
    level: f64,
    multiplier: f64,
    /// `None` for an equality.
    slack: Option<f64>,
}

impl Row {
    fn of_plane(plane: &Plane, slack: Option<f64>) -> Self {
        Self { gradient: plane.normal.clone(), level: 0.0, multiplier: 0.0, slack }
    }

    /// The `c` and `r` of its Newton equation `⟨∇g, Δy⟩ − c·Δz = r`, which aims at this product.
    fn equation(&self, aim: f64) -> (f64, f64) {
        match self.slack {
            Some(slack) => (slack / self.multiplier + SOFTNESS, -self.level - aim / self.multiplier),
            None => (SOFTNESS, -self.level),
        }
    }

    /// How far its equations are from holding, as a length.
    fn error(&self, weight: f64) -> f64 {
        let Some(slack) = self.slack else { return self.level.abs() };
        (self.level + slack).abs().max((slack * self.multiplier - weight).abs() / slack.max(self.multiplier))
    }
}

/// `None` if the program is too large, or the steps do not settle.
pub(super) fn solve(program: &Program, target: &[f64], weight: f64, guess: &[f64]) -> Option<DVector<f64>> {
    let padded = |values: &[f64]| DVector::from_column_slice(values).resize_vertically(program.variables, 0.0);
    let target = padded(target);
    let mut y = padded(guess);
    let reach = (&target - &y).norm().max(weight.sqrt()).max(1e-6 * y.norm());
    let mut rows = starting_rows(program, &y, reach);
    let hessians: Vec<DMatrix<f64>> = program.quadratics.iter().map(|quadratic| quadratic.hessian()).collect();
    let mut settled = Vec::new();
    for _ in 0..200 {
        evaluate(program, &y, &mut rows);
        let mut imbalance =
            DVector::from_fn(y.len(), |i, _| if i < program.dimension { y[i] - target[i] } else { 0.0 });
        for row in &rows {
            row.gradient.iter().for_each(|&(i, a)| imbalance[i] += row.multiplier * a);
        }
        let tolerance = PRECISION * (reach + y.norm());
        let force = rows.iter().map(|row| row.multiplier.abs()).fold(0.0, f64::max);
        if imbalance.amax() <= tolerance + 1e-15 * force && rows.iter().all(|row| row.error(weight) <= tolerance) {
            settled.push(y.clone());
        }
        if settled.len() > EXTRA_STEPS {
            break;
        }
        let products: Vec<f64> = rows.iter().filter_map(|row| Some(row.slack? * row.multiplier)).collect();
        let aim = (0.2 * products.iter().sum::<f64>() / products.len().max(1) as f64).max(weight);
        let Some((step, multiplier_steps)) = newton_step(program, &hessians, &rows, imbalance, aim) else { break };
        advance(&mut y, &mut rows, &step, &multiplier_steps, aim);
    }
    settled.pop()
}

/// The quadratics, then the inequalities, then the equalities.
fn starting_rows(program: &Program, y: &DVector<f64>, reach: f64) -> Vec<Row> {
    let curved = program.quadratics.iter().map(|_| Row {
        gradient: Vec::new(),
        level: 0.0,
        multiplier: 0.0,
        slack: Some(reach),
    });
    let flat = program.inequalities.iter().map(|plane| Row::of_plane(plane, Some(reach)));
    let mut rows: Vec<Row> =
        curved.chain(flat).chain(program.equalities.iter().map(|plane| Row::of_plane(plane, None))).collect();
    evaluate(program, y, &mut rows);
    for row in rows.iter_mut().filter(|row| row.slack.is_some()) {
        let slack = reach.max(-row.level);
        row.slack = Some(slack);
        row.multiplier = reach * reach / slack;
    }
    rows
}

fn evaluate(program: &Program, y: &DVector<f64>, rows: &mut [Row]) {
    let (curved, flat) = rows.split_at_mut(program.quadratics.len());
    for (row, quadratic) in curved.iter_mut().zip(&program.quadratics) {
        row.level = quadratic.excess(y);
        row.gradient = sparse(&quadratic.gradient(y));
    }
    for (row, plane) in flat.iter_mut().zip(program.inequalities.iter().chain(&program.equalities)) {
        row.level = plane.excess(y);
    }
}

/// The steps of the point and of the multipliers. A bound on one coordinate is folded into the
/// diagonal. Folding in the other rows too would drown the rest of the matrix as slacks vanish.
fn newton_step(
    program: &Program,
    hessians: &[DMatrix<f64>],
    rows: &[Row],
    imbalance: DVector<f64>,
    aim: f64,
) -> Option<(DVector<f64>, Vec<f64>)> {
    let n = program.variables;
    let mut diagonal = DVector::from_fn(n, |i, _| f64::from(i < program.dimension));
    let mut right = -imbalance;
    let mut wide: Vec<usize> = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let (give, wanted) = row.equation(aim);
        match row.gradient[..] {
            [(i, a)] if index >= hessians.len() => {
                diagonal[i] += a * a / give;
                right[i] += a * wanted / give;
            }
            _ => wide.push(index),
        }
    }
    let size = n + wide.len();
    let solved = if wide.is_empty() {
        right.component_div(&diagonal)
    } else {
        let mut system =
            (size <= LARGEST_SYSTEM).then(|| DMatrix::from_diagonal(&diagonal.resize_vertically(size, 0.0)))?;
        for (hessian, row) in hessians.iter().zip(rows) {
            system.view_mut((0, 0), (n, n)).zip_apply(hessian, |entry, curvature| *entry += row.multiplier * curvature);
        }
        right = right.resize_vertically(size, 0.0);
        for (place, row) in (n..).zip(wide.iter().map(|index| &rows[*index])) {
            let (give, wanted) = row.equation(aim);
            system[(place, place)] = -give;
            right[place] = wanted;
            row.gradient.iter().for_each(|&(i, a)| (system[(place, i)], system[(i, place)]) = (a, a));
        }
        system.lu().solve(&right)?
    };
    let of_multiplier = |(index, row): (usize, &Row)| match (wide.binary_search(&index), row.equation(aim)) {
        (Ok(place), _) => solved[n + place],
        (Err(_), (give, wanted)) => (row.gradient.iter().map(|&(i, a)| a * solved[i]).sum::<f64>() - wanted) / give,
    };
    Some((solved.rows(0, n).into_owned(), rows.iter().enumerate().map(of_multiplier).collect()))
}

/// Takes as much of the step as keeps every slack and its multiplier positive.
fn advance(y: &mut DVector<f64>, rows: &mut [Row], step: &DVector<f64>, multiplier_steps: &[f64], aim: f64) {
    let slack_step = |row: &Row, slack: f64, change: f64| (aim - slack * (row.multiplier + change)) / row.multiplier;
    let shrinking = rows.iter().zip(multiplier_steps).filter_map(|(row, &change)| {
        let slack = row.slack?;
        Some((-change / row.multiplier).max(-slack_step(row, slack, change) / slack))
    });
    let length = (0.99 / shrinking.fold(0.0, f64::max)).min(1.0);
    y.axpy(length, step, 1.0);
    for (row, &change) in rows.iter_mut().zip(multiplier_steps) {
        row.slack = row.slack.map(|slack| slack + length * slack_step(row, slack, change));
        row.multiplier += length * change;
    }
}
