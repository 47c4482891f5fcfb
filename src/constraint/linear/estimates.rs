//! Estimated constraints, linearised at the current point.

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use super::dual;
use crate::game::{Estimate, vector};
use crate::{Error, Result};

/// [`Set::limit_step`](crate::constraint::Set::limit_step) for constraints known by one estimate each.
pub(crate) fn limit_by_estimates(estimates: Vec<Estimate>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
    let at_unit_length = |estimate: Estimate| {
        let norm = vector::norm(&estimate.gradient);
        (norm > 1e-12).then(|| (estimate.level / norm, estimate.gradient / norm))
    };
    let active: Vec<_> =
        estimates.into_iter().filter(|estimate| estimate.level >= 0.0).filter_map(at_unit_length).collect();
    if active.is_empty() {
        return Ok(step);
    }
    let gram = DMatrix::from_fn(active.len(), active.len(), |i, j| vector::dot(&active[i].1, &active[j].1));
    let excess = DVector::from_fn(active.len(), |i, _| rate * active[i].0 + vector::dot(&active[i].1, &step));
    match dual::nearest(&gram, &excess) {
        // One batch's estimates may disagree although the constraints do not.
        Err(Error::EmptySet(_)) => Ok(step),
        weights => {
            Ok(active.into_iter().zip(&weights?).fold(step, |step, ((_, normal), weight)| step - normal * *weight))
        }
    }
}
