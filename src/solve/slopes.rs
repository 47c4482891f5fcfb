//! How fast an affine operator changes within the problem's equalities.
//!
//! What it does across them moves no iterate. So a constant added to every payoff changes nothing here.

use std::sync::Arc;

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use crate::constraint::{Property, Set};
use crate::game::Point;
use crate::method::Problem;
use crate::problems::Field;
use crate::{Result, Stream};

/// Above this dimension the matrix is not factored, and the gentlest slope is a guess.
const LARGEST_FACTORED: usize = 600;
/// At this distance an affine map's offset is lost to rounding, which leaves its matrix.
const FAR: f64 = 1e60;

/// The largest singular value, and the least that is not zero.
pub(super) struct Slopes {
    pub steepest: f64,
    pub gentlest: f64,
}

/// The part of `direction` that keeps each player's equalities.
pub(super) fn tangent(equalities: &[Arc<dyn Set>], direction: &Point) -> Result<Point> {
    let stretch = FAR / direction.norm();
    let of_player = |(plane, own): (&Arc<dyn Set>, &Tensor<1>)| {
        if plane.has(Property::WholeSpace) || !stretch.is_finite() {
            return Ok(own.clone());
        }
        Ok(plane.project(own.clone() * stretch)? / stretch)
    };
    equalities.iter().zip(direction.iter()).map(of_player).collect()
}

/// `None` if the operator is constant. `transposed` multiplies by the transpose of its matrix.
pub(super) fn measure(problem: &Problem, equalities: &[Arc<dyn Set>], transposed: &Field) -> Result<Option<Slopes>> {
    let like = problem.game().start();
    let n: usize = like.sizes().iter().sum();
    let backward = |v: &Point| like.with_values(&transposed(&v.to_vec()));
    let within = |v: &Point| tangent(equalities, &backward(&tangent(equalities, v)?));
    let random: Vec<f64> = Stream::new(0, "slopes", 0).normals(n).into_iter().map(f64::from).collect();
    let random = unit(like.with_values(&random));
    let noise = 1e-12 * backward(&random).norm();

    let slopes = if n <= LARGEST_FACTORED {
        let column = |j: usize| {
            let axis: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
            Ok(DVector::from_vec(within(&like.with_values(&axis))?.to_vec()))
        };
        let matrix = DMatrix::from_columns(&(0..n).map(column).collect::<Result<Vec<_>>>()?);
        let values =
            matrix.try_svd(false, false, f64::EPSILON, 100 * n).map_or(DVector::zeros(1), |svd| svd.singular_values);
        let not_zero = values.iter().copied().filter(|value| *value > noise.max(1e-12 * values.max()));
        Slopes { steepest: values.max(), gentlest: not_zero.fold(values.max(), f64::min) }
    } else {
        let forward = |v: &Point| problem.game().operator(&v.map(|own| own * FAR), 0);
        let mut direction = random;
        let mut steepest = 0.0;
        for _ in 0..50 {
            let image = within(&direction)?;
            steepest = image.norm();
            direction = unit(tangent(equalities, &unit(forward(&unit(image))))?);
        }
        Slopes { steepest, gentlest: steepest / 100.0 }
    };
    Ok(Some(slopes).filter(|slopes| slopes.steepest > noise))
}

fn unit(v: Point) -> Point {
    let length = v.norm().max(f64::MIN_POSITIVE);
    v.map(|own| own / length)
}
