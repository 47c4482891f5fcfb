//! Estimated constraints, linearised at the current point.

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use super::dual;
use crate::constraint::{Weights, over_weights};
use crate::game::{Estimate, vector};
use crate::{Error, Result};

/// [`Set::limit_step`](crate::constraint::Set::limit_step) for constraints known by one estimate each.
pub(crate) fn limit_by_estimates(
    estimates: Vec<Estimate>,
    step: Tensor<1>,
    rate: f64,
    weights: Weights,
) -> Result<Tensor<1>> {
    let at_unit_length = |Estimate { level, gradient }: Estimate| {
        let direction = over_weights(gradient.clone(), weights);
        let norm = vector::dot(&gradient, &direction).sqrt();
        (norm > 1e-12).then(|| {
            let normal = gradient / norm;
            let direction = if weights.is_some() { direction / norm } else { normal.clone() };
            Plane { level: level / norm, normal, direction }
        })
    };
    let active: Vec<Plane> =
        estimates.into_iter().filter(|estimate| estimate.level >= 0.0).filter_map(at_unit_length).collect();
    if active.is_empty() {
        return Ok(step);
    }
    let count = active.len();
    let gram = DMatrix::from_fn(count, count, |i, j| vector::dot(&active[i].normal, &active[j].direction));
    let excess = DVector::from_fn(count, |i, _| rate * active[i].level + vector::dot(&active[i].normal, &step));
    match dual::nearest(&gram, &excess) {
        // One batch's estimates may disagree although the constraints do not.
        Err(Error::EmptySet(_)) => Ok(step),
        lengths => {
            Ok(active.into_iter().zip(&lengths?).fold(step, |step, (plane, length)| step - plane.direction * *length))
        }
    }
}

struct Plane {
    level: f64,
    normal: Tensor<1>,
    /// In which it is nearest.
    direction: Tensor<1>,
}
