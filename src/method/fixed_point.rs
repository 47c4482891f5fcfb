//! The implicit equation `x = prox(anchor − γF(x))`, solved by Newton's method.
//!
//! Exact ACVI, v-ACVI and the proximal point method differ only in their `prox`.

use std::cell::RefCell;

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::Problem;
use crate::game::Point;
use crate::{Error, Result};

/// Newton's method factors a dense matrix of the dimension.
pub(super) const LARGEST_DIMENSION: usize = 4000;

type Prox<'a> = &'a dyn Fn(Point) -> Result<Point>;

pub(super) struct FixedPoint {
    /// Whether `prox` is an affine map.
    affine_prox: bool,
    /// Whether the operator is too. One factorisation then serves every step.
    linear: bool,
    factors: RefCell<Option<LU<f64, Dyn, Dyn>>>,
}

struct Trial {
    x: Point,
    /// The argument of `prox`, and its value.
    argument: Point,
    image: Point,
    residual: DVector<f64>,
}

impl FixedPoint {
    pub(super) fn new(affine_prox: bool, affine_operator: bool) -> Self {
        Self { affine_prox, linear: affine_prox && affine_operator, factors: RefCell::new(None) }
    }

    pub(super) fn solve(
        &self,
        problem: &Problem,
        guess: &Point,
        anchor: &Point,
        rate: f64,
        prox: Prox,
    ) -> Result<Point> {
        let try_at = |x: Point| -> Result<Trial> {
            let argument = anchor.add_scaled(-rate, &problem.operator(&x));
            let image = prox(argument.clone())?;
            Ok(Trial { residual: DVector::from_vec(x.add_scaled(-1.0, &image).to_vec()), x, argument, image })
        };
        let mut factors = self.factors.borrow_mut();
        if !self.linear {
            // Factors from an earlier step are not in the state, so a resumed run would lack them.
            *factors = None;
        }
        let mut here = try_at(guess.clone())?;
        for _ in 0..100 {
            let size = here.residual.norm();
            let scale = problem.scale.length + here.argument.norm();
            if size <= 1e-13 * scale {
                return Ok(here.image);
            }
            let fresh = factors.is_none();
            let lu = match &*factors {
                Some(lu) => lu,
                None => factors.insert(self.derivative(problem, &here, rate, prox)?.lu()),
            };
            let Some(step) = lu.solve(&here.residual) else { break };
            let step = here.x.with_values(step.as_slice());
            if self.linear {
                return Ok(here.x.add_scaled(-1.0, &step));
            }
            let full = try_at(here.x.add_scaled(-1.0, &step))?;
            if full.residual.norm() <= 0.3 * size {
                here = full;
                continue;
            }
            *factors = None;
            if fresh && size <= 1e-10 * scale {
                // The rest is the error of `prox` itself.
                return Ok(here.image);
            }
            if fresh {
                let shorter = (0..12).map(|halvings| try_at(here.x.add_scaled(-0.5_f64.powi(halvings), &step)));
                let mut better =
                    shorter.filter(|trial| trial.as_ref().is_ok_and(|trial| trial.residual.norm() < 0.999 * size));
                // At a local minimum of the residual, the full step is the way out.
                here = better.next().unwrap_or(Ok(full))?;
            }
        }
        Err(Error::Diverged(
            "Newton's method found no solution of the implicit step; raise `beta` or lower `lr`".into(),
        ))
    }

    /// `I + γ·D·J`, where the derivative `D` of `prox` is probed along each column of `J`.
    fn derivative(&self, problem: &Problem, here: &Trial, rate: f64, prox: Prox) -> Result<DMatrix<f64>> {
        let mut matrix = problem.jacobian(&here.x)? * rate;
        let reach = (problem.scale.length + here.argument.norm()) * if self.affine_prox { 1.0 } else { 1e-8 };
        let image = here.image.to_vec();
        for (index, mut column) in matrix.column_iter_mut().enumerate() {
            if column.norm() > 0.0 {
                let nudge = reach / column.norm();
                let moved = prox(here.argument.add_scaled(nudge, &here.x.with_values(column.as_slice())))?.to_vec();
                column
                    .iter_mut()
                    .zip(moved.iter().zip(&image))
                    .for_each(|(entry, (new, old))| *entry = (new - old) / nudge);
            }
            column[index] += 1.0;
        }
        Ok(matrix)
    }
}
