//! The m-dimensional problems behind half-spaces.
//!
//! Each takes the Gram matrix `G` of unit rows and the distances `e` beyond their planes, and
//! finds weights `w ≥ 0`. The point then moves by `−Aᵀw`, which leaves the distances `e − G·w`.

use nalgebra::{DMatrix, DVector};

use crate::constraint::{Cone, ConicForm, Outcome, finite};
use crate::{Error, Result, failed};

/// Nearly orthogonal rows need a handful; more than this means a second-order method is cheaper.
const SWEEPS: usize = 100;

/// Steps onto the farthest plane until none is farther than `tolerance`.
pub(crate) fn greedy(gram: &DMatrix<f64>, excess: &DVector<f64>, tolerance: f64) -> Result<DVector<f64>> {
    finite(excess.sum())?;
    let mut weights = DVector::zeros(excess.len());
    let mut left = excess.clone();
    for _ in 0..SWEEPS * excess.len() {
        let (row, distance) = left.argmax();
        if distance <= tolerance {
            return Ok(weights);
        }
        weights[row] += distance;
        left.axpy(-distance, &gram.column(row), 1.0);
    }
    nearest(gram, excess)
}

/// The weights of the nearest feasible point: the minimiser of `½wᵀGw − ⟨e, w⟩` over `w ≥ 0`.
pub(crate) fn nearest(gram: &DMatrix<f64>, excess: &DVector<f64>) -> Result<DVector<f64>> {
    nearest_quickly(gram, excess)?.map_or_else(|| quadratic_program(gram, excess), Ok)
}

/// As [`nearest`], if the rows are far enough from each other for a few sweeps to find it.
pub(crate) fn nearest_quickly(gram: &DMatrix<f64>, excess: &DVector<f64>) -> Result<Option<DVector<f64>>> {
    finite(excess.sum())?;
    Ok(coordinate_descent(gram, excess, 0.0))
}

/// The weights of the barrier step: the minimiser of `½wᵀGw − ⟨e, w⟩ − weight·Σ log wᵢ`.
pub(crate) fn barrier(gram: &DMatrix<f64>, excess: &DVector<f64>, weight: f64) -> Result<DVector<f64>> {
    finite(excess.sum())?;
    coordinate_descent(gram, excess, weight).map_or_else(|| newton(gram, excess, weight), Ok)
}

pub(crate) fn pseudo_inverse(gram: DMatrix<f64>) -> DMatrix<f64> {
    let mut eigen = gram.symmetric_eigen();
    let floor = 1e-13 * eigen.eigenvalues.amax();
    eigen.eigenvalues.apply(|value| *value = if *value > floor { value.recip() } else { 0.0 });
    eigen.recompose()
}

fn coordinate_descent(gram: &DMatrix<f64>, excess: &DVector<f64>, weight: f64) -> Option<DVector<f64>> {
    let mut weights = DVector::<f64>::zeros(excess.len());
    let mut left = excess.clone();
    for _ in 0..SWEEPS {
        let mut largest_change = 0.0_f64;
        for row in 0..excess.len() {
            // The non-negative root of w² − free·w − weight.
            let free = left[row] + weights[row];
            let sum = (free * free + 4.0 * weight).sqrt() + free.abs();
            let change = if free >= 0.0 { 0.5 * sum } else { 2.0 * weight / sum } - weights[row];
            if change != 0.0 {
                weights[row] += change;
                left.axpy(-change, &gram.column(row), 1.0);
                largest_change = largest_change.max(change.abs());
            }
        }
        if largest_change <= 1e-15 * weights.amax() {
            return Some(weights);
        }
    }
    None
}

fn quadratic_program(gram: &DMatrix<f64>, excess: &DVector<f64>) -> Result<DVector<f64>> {
    let m = excess.len();
    let scale = excess.max();
    let scaled = excess / scale;
    let orthant = ConicForm::new(m).with(Cone::Nonnegative, (0..m).map(|i| (vec![(i, -1.0)], 0.0)));
    let upper = (0..m).flat_map(|j| (0..=j).map(move |i| (i, j, gram[(i, j)])));
    // Rows that are slack by this much stay inactive, and would only spoil the scaling.
    match orthant.minimise(upper, scaled.map(|distance| -distance.max(-1e8)).as_slice())? {
        Outcome::Solved(weights) => Ok(polish(gram, &scaled, DVector::from_vec(weights)) * scale),
        _ => Err(Error::EmptySet("the half-spaces contradict each other".into())),
    }
}

/// An interior-point answer names the active rows; solving for them alone gives the last digits.
fn polish(gram: &DMatrix<f64>, excess: &DVector<f64>, rough: DVector<f64>) -> DVector<f64> {
    let slack = gram * &rough - excess;
    let active: Vec<usize> = (0..rough.len()).filter(|&row| rough[row] > slack[row]).collect();
    if active.is_empty() {
        return rough;
    }
    let block = gram.select_rows(&active).select_columns(&active);
    let start = rough.select_rows(&active);
    let residual = excess.select_rows(&active) - &block * &start;
    let solved = start + pseudo_inverse(block) * residual;
    let mut polished = DVector::zeros(rough.len());
    active.iter().zip(&solved).for_each(|(&row, &weight)| polished[row] = weight);
    let noise = 1e-12 * (1.0 + polished.amax());
    if polished.min() >= -noise && (excess - gram * &polished).max() <= noise { polished } else { rough }
}

/// Primal-dual Newton steps on `s = G·w − e` and `sᵢwᵢ = weight`.
fn newton(gram: &DMatrix<f64>, excess: &DVector<f64>, weight: f64) -> Result<DVector<f64>> {
    let m = excess.len();
    let scale = excess.amax().max(weight.sqrt());
    // Products below this are beyond f64, and so is their effect on the point.
    let weight = weight.max(1e-14 * scale * scale);
    let mut weights = DVector::from_element(m, scale);
    let mut slack = DVector::from_element(m, scale);
    for _ in 0..200 {
        let infeasibility = gram * &weights - excess - &slack;
        let products = weights.component_mul(&slack);
        let settled = products.iter().all(|product| (product / weight - 1.0).abs() < 1e-8);
        if settled && infeasibility.amax() <= 1e-12 * (scale + weights.amax()) {
            return Ok(weights);
        }
        let aim = (0.2 * products.mean()).max(weight);
        let centring = products.map(|product| aim - product).component_div(&weights);
        let system = gram + DMatrix::from_diagonal(&slack.component_div(&weights).add_scalar(1e-15));
        let Some(weights_step) = system.lu().solve(&(&centring - infeasibility)) else { break };
        let slack_step = centring - slack.component_mul(&weights_step).component_div(&weights);
        let shrinking = (-weights_step.component_div(&weights)).max().max((-slack_step.component_div(&slack)).max());
        let length = if shrinking > 0.99 { 0.99 / shrinking } else { 1.0 };
        weights.axpy(length, &weights_step, 1.0);
        slack.axpy(length, &slack_step, 1.0);
    }
    Err(failed!("the half-spaces leave no interior for a barrier; write opposite pairs as `equalities`"))
}
