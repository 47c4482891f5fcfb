//! Higher-order extragradient for weakly non-monotone games (Vyas and Bullins).

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use super::projected::{Base, start_feasible};
use crate::constraint::Property;
use crate::game::{Point, Regularity};
use crate::method::problem::finite_differences;
use crate::method::{Common, Extrapolate, GameUnits, Method, Metric, Need, Problem, Recipe, State, Stepper};
use crate::settings::{positive_if_set, within};
use crate::{Error, Result};

const BEST: &str = "hoeg.best";
const BEST_RESIDUAL: &str = "hoeg.best_residual";

/// The keys of `hoeg`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// 1 or 2.
    #[default(1)]
    pub order: u32,
    /// The smoothness constant `L`; by default `0.5/lr`.
    pub lipschitz: Option<f64>,
    /// The weight of the competitive operator, if that is followed in place of `F`.
    pub alpha: Option<f64>,
    /// The distance in which a step is brought back into the set.
    pub metric: Metric,
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        let lipschitz = self.lipschitz.unwrap_or(0.5 / common.lr);
        let half = common.stepper(problem)?.in_metric(self.metric).scaled(0.5 / lipschitz / common.lr);
        let steppers = [half.clone(), half.scaled(0.5)];
        Ok(Box::new(Hoeg { steppers, second_order: self.order == 2, lipschitz, competition: self.alpha }))
    }

    fn check(&self) -> Result<()> {
        positive_if_set("method.lipschitz", self.lipschitz)?;
        positive_if_set("method.alpha", self.alpha)?;
        within("method.order", self.order, 1..=2)
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        let mut needs = vec![Need::Projection];
        if self.order == 2 || self.alpha.is_some() {
            needs.extend([Need::NoNoise, Need::DenseSolves]);
            needs.extend(self.alpha.map(|_| Need::SeparatePlayers));
            needs.push(Need::Sets(Property::WholeSpace));
        }
        needs
    }

    fn fit_to_networks(&self, common: &mut Common) {
        Base::Eg.fit_to_networks(Extrapolate::All, common);
    }

    fn calls_an_update(&self, _: &Common) -> u64 {
        2
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        match key {
            "lr" => self.lipschitz.is_none(),
            "alternating" => false,
            _ if self.order == 2 => common.uses_without_stepper(key),
            _ => common.uses_with_metric(key),
        }
    }

    fn scaled_to(&self, _: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        vec![("lr", units.bold_step())]
    }
}

/// HOEG+ of order `p`: a half step `d` to the zero of the regularised Taylor model of `F`, then
/// `x ← x − p!·F(x + d) / (4L‖d‖^(p−1))`. It returns the half-iterate of least residual.
///
/// The paper has no constraints; at order 1, both steps are projected.
struct Hoeg {
    /// Order 1 takes steps of `1/(2L)` and `1/(4L)`.
    steppers: [Stepper; 2],
    second_order: bool,
    lipschitz: f64,
    competition: Option<f64>,
}

impl Hoeg {
    /// `F`, or the competitive `F_α = (I + α·J_cross)⁻¹F`, where `J_cross` couples different players.
    fn field(&self, problem: &Problem, x: &Point) -> Result<Point> {
        let Some(alpha) = self.competition else { return Ok(problem.operator(x)) };
        let mut matrix = problem.jacobian(x)? * alpha;
        let mut start = 0;
        for size in x.sizes() {
            matrix.view_mut((start, start), (size, size)).fill_with_identity();
            start += size;
        }
        let solved = matrix.lu().solve(&DVector::from_vec(problem.operator(x).to_vec()));
        let singular = || Error::Diverged("the competitive operator is singular here; lower `alpha`".into());
        Ok(x.with_values(solved.ok_or_else(singular)?.as_slice()))
    }

    /// Returns the half-iterate and the field there.
    fn first_order_step(&self, problem: &Problem, state: &mut State) -> Result<(Point, Point)> {
        let start = state.x.clone();
        let descend = |state: &mut State, stepper: &Stepper, field: Point| {
            let step = |(player, gradient)| stepper.descend_within(problem, state, player, &start[player], gradient);
            field.into_iter().enumerate().map(step).collect::<Result<Point>>()
        };
        let half = descend(state, &self.steppers[0], self.field(problem, &start)?)?;
        let field = self.field(problem, &half)?;
        state.x = descend(state, &self.steppers[1], field.clone())?;
        Ok((half, field))
    }

    fn second_order_step(&self, problem: &Problem, state: &mut State) -> Result<(Point, Point)> {
        let jacobian = match self.competition {
            Some(_) => finite_differences(&state.x, |x| self.field(problem, x))?,
            None => problem.jacobian(&state.x)?,
        };
        let step = model_zero(&jacobian, &DVector::from_vec(self.field(problem, &state.x)?.to_vec()), self.lipschitz);
        let half = state.x.add_scaled(1.0, &state.x.with_values(step.as_slice()));
        let field = self.field(problem, &half)?;
        // Near a zero of F the division would magnify rounding errors, and the half step is Newton's.
        let damping = self.lipschitz * step.norm();
        let drowned = damping * step.norm() <= 1e-13 * jacobian.norm() * (1.0 + state.x.norm());
        state.x = if drowned { half.clone() } else { state.x.add_scaled(-0.5 / damping, &field) };
        Ok((half, field))
    }
}

/// The `d` with `F + J·d + L‖d‖·d = 0`, by bisection on its length.
fn model_zero(jacobian: &DMatrix<f64>, field: &DVector<f64>, lipschitz: f64) -> DVector<f64> {
    let step = |length: f64| {
        (jacobian + DMatrix::from_diagonal_element(field.len(), field.len(), lipschitz * length)).lu().solve(&-field)
    };
    let long_enough = |length: f64| step(length).is_some_and(|step| step.norm() <= length);
    let mut high = (field.norm() / lipschitz).sqrt() + jacobian.norm() / lipschitz;
    while high > 1e-30 && high.is_finite() && long_enough(0.5 * high) {
        high *= 0.5;
    }
    let mut low = 0.5 * high;
    for _ in 0..52 {
        let middle = 0.5 * (low + high);
        if long_enough(middle) { high = middle } else { low = middle }
    }
    step(high).unwrap_or_else(|| field * 0.0)
}

impl Method for Hoeg {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.steppers[0], problem, state)?;
        // The least of many noisy residuals says nothing, so networks get the last iterate.
        if problem.game().regularity() != Regularity::Stochastic {
            state.set_point(BEST, state.x.clone());
            state.set_number(BEST_RESIDUAL, f64::MAX);
        }
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let take_step = if self.second_order { Self::second_order_step } else { Self::first_order_step };
        let (half, field) = take_step(self, problem, state)?;
        if let Some(least) = state.find_number(BEST_RESIDUAL) {
            // Without constraints this is ‖F‖.
            let residual = problem.residual(&half, &field, problem.scale.step)?;
            if residual < least {
                state.set_number(BEST_RESIDUAL, residual);
                state.set_point(BEST, half);
            }
        }
        Ok(())
    }

    fn solution(&self, state: &State) -> Point {
        state.find_point(BEST).unwrap_or(&state.x).clone()
    }
}
