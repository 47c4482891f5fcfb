//! Projected and mirror steps, and the proximal point method.

use super::fixed_point::FixedPoint;
use super::sweep::Sweep;
use super::{Base, Method, MethodConfig, Mirror, Problem, State, Stepper};
use crate::Result;

/// GDA, extragradient and optimistic GDA, with every step ending in the set.
///
/// - GDA: `x ← Π(x − γF(x))`
/// - EG (Korpelevich, 1976): `x ← Π(x − γF(Π(x − γF(x))))`
/// - OGDA (Popov, 1980): `x ← Π(x − 2γF(x) + γF(x₋₁))`
///
/// Under the entropy, the first two are mirror descent and mirror-prox (Nemirovski, 2004).
pub struct Projected {
    stepper: Stepper,
    sweep: Sweep,
    mirror: Mirror,
}

impl Base {
    pub(super) fn parts(self, config: &MethodConfig, problem: &Problem) -> Result<(Stepper, Sweep)> {
        let stepper = Stepper::new(config, problem)?.optimistic(self == Self::Ogda);
        Ok((stepper, Sweep { alternating: config.alternating, extrapolate: self == Self::Eg }))
    }
}

impl Projected {
    pub fn new(base: Base, mirror: Mirror, config: &MethodConfig, problem: &Problem) -> Result<Self> {
        let (stepper, sweep) = base.parts(config, problem)?;
        Ok(Self { stepper, sweep, mirror })
    }
}

/// Moves the start into the set and prepares the stepper.
pub fn start_feasible(stepper: &Stepper, problem: &Problem, state: &mut State) -> Result<()> {
    state.x = problem.project(state.x.clone())?;
    stepper.init(state);
    Ok(())
}

impl Method for Projected {
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()> {
        start_feasible(&self.stepper, problem, state)
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.sweep.run(problem, state, |state, turn| match self.mirror {
            Mirror::Euclidean => {
                let reached = self.stepper.descend(state, turn.player, turn.from, turn.gradient);
                problem.with_set(turn.player, |set| set.project(reached))
            }
            Mirror::Entropy => {
                let step = self.stepper.displacement(state, turn.player, turn.gradient);
                problem.with_set(turn.player, |set| set.entropy_step(turn.from.clone(), step))
            }
        })?;
        Ok(())
    }
}

/// The implicit step `x⁺ = Π(x − γF(x⁺))` (Rockafellar, 1976).
pub struct ProximalPoint {
    pub rate: f64,
    pub equation: FixedPoint,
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
