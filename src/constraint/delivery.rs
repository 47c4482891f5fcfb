//! Bringing a point inside its players' sets for good.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::{Set, TOLERANCE};
use crate::backend::{exact, move_to};
use crate::game::Point;
use crate::{Result, failed};

/// The point, moved to within [`TOLERANCE`] of every constraint as checked in f64, on the CPU.
pub(crate) fn deliver(sets: &[Arc<dyn Set>], point: Point) -> Result<Point> {
    sets.iter().zip(point).map(|(set, x)| deliver_player(&**set, x)).collect()
}

/// The largest violation of any player.
pub(crate) fn violation(sets: &[Arc<dyn Set>], point: &Point) -> f64 {
    sets.iter().zip(point.iter()).map(|(set, x)| set.violation(x)).fold(0.0, f64::max)
}

fn deliver_player(set: &dyn Set, x: Tensor<1>) -> Result<Tensor<1>> {
    let inside = set.project_inside(move_to(&x, &Device::flex()))?;
    let violation = set.violation(&exact(&inside));
    if violation <= TOLERANCE {
        return Ok(inside);
    }
    Err(failed!("the nearest weights found still break a constraint by {violation:.1e}; loosen or rescale it"))
}
