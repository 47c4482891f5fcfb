//! The log barrier's weight, and inexact steps on it.

use std::sync::Arc;

use burn::tensor::Tensor;

use crate::constraint::Set;
use crate::game::Point;
use crate::{Result, invalid};

/// `μ/β`, where `μ` shrinks by `δ` before the first round, after `K₀` rounds, then every `K`.
pub(super) struct BarrierWeight {
    pub before_first: f64,
    pub delta: f64,
    pub first_rounds: u64,
    pub rounds: u64,
}

impl BarrierWeight {
    pub(super) fn at(&self, round: u64) -> f64 {
        let shrinkings = round.checked_sub(self.first_rounds).map_or(1, |later| 2 + later / self.rounds);
        // A smaller weight moves nothing in f64, and zero would be no barrier.
        (self.before_first * self.delta.powf(shrinkings as f64)).max(1e-40)
    }
}

/// Gradient descent on `−μ Σ log(−gᵢ(y)) + (β/2)‖y − target‖²`.
pub(super) struct GradientSteps {
    pub count: u64,
    /// The step size times β.
    pub rate: f64,
}

impl GradientSteps {
    pub(super) fn run(&self, sets: &[Arc<dyn Set>], y: &Point, target: &Point, weight: f64) -> Result<Point> {
        let descend =
            |(player, set): (usize, &Arc<dyn Set>)| self.descend(&**set, y[player].clone(), &target[player], weight);
        sets.iter().enumerate().map(descend).collect()
    }

    fn descend(&self, set: &dyn Set, y: Tensor<1>, target: &Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        // Another device rounds differently, so a resumed `y` can be a hair outside.
        let (mut y, mut slope) = inside(set, &y)?;
        'steps: for _ in 0..self.count {
            let gradient = slope * weight + y.clone() - target.clone();
            for halvings in 0..30 {
                let trial = y.clone() - gradient.clone() * (self.rate * 0.5_f64.powi(halvings));
                if let Some(there) = set.barrier_gradient(&trial)? {
                    y = trial;
                    slope = there;
                    continue 'steps;
                }
            }
            break;
        }
        Ok(y)
    }
}

pub(super) fn interior_point(sets: &[Arc<dyn Set>], x: &Point) -> Result<Point> {
    sets.iter().zip(x.iter()).map(|(set, x)| Ok(inside(&**set, x)?.0)).collect()
}

/// `x` if it is strictly inside, else a near point that is; with the barrier's gradient there.
fn inside(set: &dyn Set, x: &Tensor<1>) -> Result<(Tensor<1>, Tensor<1>)> {
    for weight in [None, Some(1e-4), Some(1e-2), Some(1.0), Some(100.0)] {
        let y = weight.map_or_else(|| Ok(x.clone()), |weight| set.barrier_step(x.clone(), weight))?;
        if let Some(slope) = set.barrier_gradient(&y)? {
            return Ok((y, slope));
        }
    }
    Err(invalid!("the constraints have no interior for a barrier; use `pi-acvi`, which projects"))
}
