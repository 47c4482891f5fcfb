//! The proximal point method.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::constraint::Property;
use crate::game::Regularity;
use crate::method::fixed_point::FixedPoint;
use crate::method::{Common, GameUnits, Method, Need, Problem, Recipe, State};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings;

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        let is_affine = problem.game().regularity() == Regularity::Affine;
        let equation = FixedPoint::new(problem.has(Property::WholeSpace), is_affine);
        Ok(Box::new(ProximalPoint { rate: common.lr, equation }))
    }

    fn needs(&self, _: &Common) -> Vec<Need> {
        vec![Need::Projection, Need::NoNoise, Need::DenseSolves]
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        common.uses_without_stepper(key)
    }

    fn scaled_to(&self, _: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        vec![("lr", units.steepest.recip())]
    }
}

/// The implicit step `x⁺ = Π(x − γF(x⁺))` (Rockafellar, 1976).
struct ProximalPoint {
    rate: f64,
    equation: FixedPoint,
}

impl Method for ProximalPoint {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        state.x = problem.project(state.x.clone())?;
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        state.x = self.equation.solve(problem, &state.x, &state.x, self.rate, &|point| problem.project(point))?;
        Ok(())
    }
}
