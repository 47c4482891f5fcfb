//! Weights on the real images under which they meet bounds on averages.
//!
//! Image i gets a weight ∝ exp(−Σⱼ λⱼ·gⱼ(xᵢ)), where gⱼ is the excess over bound j. Of all
//! distributions on the data with mean gⱼ ≤ 0, that is the nearest to the data's own in KL.

use nalgebra::{DMatrix, DVector};

const STEPS: usize = 300;
const TOLERANCE: f64 = 1e-7;

/// The distribution for some multipliers.
struct Tilt {
    multipliers: DVector<f64>,
    weights: DVector<f64>,
    /// `log mean exp(−λ·g)`, which the right multipliers minimise.
    objective: f64,
}

impl Tilt {
    fn new(excess: &DMatrix<f64>, multipliers: DVector<f64>) -> Self {
        let exponents = -(excess * &multipliers);
        let top = exponents.max();
        let weights = exponents.map(|exponent| (exponent - top).exp());
        Self { multipliers, objective: top + weights.mean().ln(), weights: &weights / weights.sum() }
    }
}

/// `excess` has a row for each image and a column for each bound. The weights sum to 1; there are
/// none if no distribution on these images meets the bounds.
pub(super) fn weights(excess: &DMatrix<f64>) -> Option<Vec<f64>> {
    let bounds = excess.ncols();
    let mut tilt = Tilt::new(excess, DVector::zeros(bounds));
    let mut reach = 1.0;
    for _ in 0..STEPS {
        let means = excess.tr_mul(&tilt.weights);
        let working: Vec<usize> = (0..bounds).filter(|&j| tilt.multipliers[j] > 0.0 || means[j] > 0.0).collect();
        let wanted = means.select_rows(&working);
        if wanted.norm() <= TOLERANCE {
            return Some(tilt.weights.as_slice().into());
        }
        // A Newton step, damped so that it is no longer than `reach`.
        let spread = DMatrix::from_fn(excess.nrows(), working.len(), |image, j| {
            (excess[(image, working[j])] - wanted[j]) * tilt.weights[image].sqrt()
        });
        let damping = DMatrix::identity(working.len(), working.len()) * (wanted.norm() / reach);
        let step = (spread.tr_mul(&spread) + damping).lu().solve(&wanted)?;
        let mut moved = tilt.multipliers.clone();
        working.iter().zip(&step).for_each(|(&j, step)| moved[j] = (moved[j] + step).max(0.0));
        let trial = Tilt::new(excess, moved);
        // The last steps gain less than the objective's rounding.
        if trial.objective < tilt.objective + 1e-13 {
            tilt = trial;
            reach = (4.0 * reach).min(1e9);
        } else {
            reach = step.norm() / 4.0;
        }
        // No distribution is farther from the data's than one on a single image.
        if -tilt.objective > (excess.nrows() as f64).ln() + 1.0 {
            break;
        }
    }
    None
}
