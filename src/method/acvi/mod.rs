//! The ACVI family (Yang, Jordan and Chavdarova, 2023; Chavdarova et al., 2024).
//!
//! The point is split into `x`, which follows the operator, and `y`, which follows the
//! constraints. With `Π₌` the projection onto the linear equalities, one round is
//!
//! ```text
//! x ← the solution of x = Π₌(y − λ/β − F(x)/β)
//! y ← the barrier step or projection of x + λ/β
//! λ ← λ + β(x − y)
//! ```
//!
//! The five methods differ in how they take the first two lines.

mod barrier;

use std::sync::Arc;

use super::fixed_point::FixedPoint;
use super::sweep::Sweep;
use super::{Method, MethodConfig, MethodName, Problem, State, StepRule, Stepper, YStep};
use crate::Result;
use crate::constraint::{Property, Set, Unconstrained};
use crate::game::{Point, Regularity};
use crate::kernels::adam::Pull;
use barrier::{BarrierWeight, GradientSteps};

const Y: &str = "y";
const DUAL: &str = "dual";
/// `y − λ/β`, kept so that an inner update reads one vector and not two.
const ANCHOR: &str = "anchor";

enum XStep {
    Exact(FixedPoint),
    /// Warm-started updates: `first` of them in the first round, `later` in each other.
    Inner {
        stepper: Stepper,
        sweep: Sweep,
        first: u64,
        later: u64,
    },
}

/// What one side of the split does about its constraints.
#[derive(Clone, Copy)]
enum Pass {
    Project,
    Barrier,
}

pub struct Acvi {
    beta: f64,
    weight: BarrierWeight,
    x_step: XStep,
    x_side: (Pass, Vec<Arc<dyn Set>>),
    y_side: (Pass, Vec<Arc<dyn Set>>),
    y_descent: Option<GradientSteps>,
}

/// Each player's equalities, and each player's other constraints.
pub fn split(problem: &Problem) -> [Vec<Arc<dyn Set>>; 2] {
    let parts = |player: usize| {
        problem.set(player).split().unwrap_or_else(|| [Arc::new(Unconstrained), problem.set(player).clone()])
    };
    let (equalities, rest) = (0..problem.players()).map(|player| parts(player).into()).unzip();
    [equalities, rest]
}

impl Acvi {
    pub fn new(config: &MethodConfig, problem: &Problem) -> Result<Self> {
        let [equalities, inequalities] = split(problem);
        let (x_side, y_side) = match config.name {
            MethodName::VAcvi => ((Pass::Barrier, inequalities), (Pass::Project, equalities)),
            MethodName::PAcvi | MethodName::PiAcvi => ((Pass::Project, equalities), (Pass::Project, inequalities)),
            _ => ((Pass::Project, equalities), (Pass::Barrier, inequalities)),
        };
        let x_step = if matches!(config.name, MethodName::IAcvi | MethodName::PiAcvi) {
            let (stepper, sweep) = config.base.parts(config, problem)?;
            // The papers' plain steps are on the operator over β. Adam does not see that scale.
            let stepper = if config.stepper == StepRule::Plain { stepper.scaled(config.beta.recip()) } else { stepper };
            XStep::Inner {
                stepper,
                sweep,
                first: config.first_inner_steps.unwrap_or(config.inner_steps),
                later: config.inner_steps,
            }
        } else {
            XStep::Exact(FixedPoint::new(
                config.name != MethodName::VAcvi,
                problem.game().regularity() == Regularity::Affine,
            ))
        };
        let descends = config.name == MethodName::IAcvi && config.y_step == YStep::Gradient;
        let y_descent = descends.then(|| GradientSteps::new(config));
        Ok(Self { beta: config.beta, weight: BarrierWeight::new(config), x_step, x_side, y_side, y_descent })
    }

    /// The number of the round that ends once `updates` are done, if one does.
    fn round_ending_at(&self, updates: u64) -> Option<u64> {
        let (first, later) = match self.x_step {
            XStep::Exact(_) => (1, 1),
            XStep::Inner { first, later, .. } => (first, later),
        };
        updates.checked_sub(first).filter(|since| since.is_multiple_of(later)).map(|since| since / later)
    }

    fn constrain(&self, (pass, sets): &(Pass, Vec<Arc<dyn Set>>), point: Point, round: u64) -> Result<Point> {
        let each = |(set, x): (&Arc<dyn Set>, _)| match pass {
            Pass::Project => set.project(x),
            Pass::Barrier => set.barrier_step(x, self.weight.at(round)),
        };
        sets.iter().zip(point).map(each).collect()
    }

    fn move_x(&self, problem: &Problem, state: &mut State) -> Result<()> {
        let anchor = state.point(ANCHOR).clone();
        match &self.x_step {
            XStep::Exact(equation) => {
                let prox = |point| self.constrain(&self.x_side, point, state.step);
                state.x = equation.solve(problem, &state.x, &anchor, self.beta.recip(), &prox)?;
            }
            XStep::Inner { stepper, sweep, .. } => {
                sweep.run(problem, state, |state, turn| {
                    let (at, anchor, equalities) =
                        (&turn.at[turn.player], &anchor[turn.player], &self.x_side.1[turn.player]);
                    if equalities.has(Property::WholeSpace) {
                        let pull = Pull { strength: self.beta, at, anchor };
                        return Ok(stepper.descend_pulled(state, turn.player, turn.from, turn.gradient, Some(pull)));
                    }
                    let aim = problem.as_set_work(|| equalities.project(anchor.clone() - turn.gradient / self.beta))?;
                    Ok(stepper.descend(state, turn.player, turn.from, (at.clone() - aim) * self.beta))
                })?;
            }
        }
        Ok(())
    }

    fn move_y_and_dual(&self, problem: &Problem, state: &mut State, round: u64) -> Result<()> {
        let dual = state.take_point(DUAL);
        let target = state.x.add_scaled(self.beta.recip(), &dual);
        let y = problem.as_set_work(|| match &self.y_descent {
            Some(steps) => steps.run(&self.y_side.1, state.point(Y), &target, self.weight.at(round)),
            None => self.constrain(&self.y_side, target.clone(), round),
        })?;
        // λ + β(x − y) is β(target − y), and the new anchor y − λ/β follows from it.
        let scaled_dual = target.zip(&y, |target, y| target - y);
        state.set_point(ANCHOR, y.zip(&scaled_dual, |y, scaled| y - scaled));
        state.set_point(DUAL, scaled_dual.into_iter().map(|scaled| scaled * self.beta).collect());
        state.set_point(Y, y);
        Ok(())
    }
}

impl Method for Acvi {
    fn init(&self, _: &Problem, state: &mut State) -> Result<()> {
        if let XStep::Inner { stepper, .. } = &self.x_step {
            stepper.init(state);
        }
        // Only gradient steps evaluate the barrier at `y`, and so need it strictly inside.
        let y =
            if self.y_descent.is_some() { barrier::interior_point(&self.y_side.1, &state.x)? } else { state.x.clone() };
        state.set_point(DUAL, y.zeros_like());
        state.set_point(ANCHOR, y.clone());
        state.set_point(Y, y);
        Ok(())
    }

    fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
        self.move_x(problem, state)?;
        self.round_ending_at(state.step + 1).map_or(Ok(()), |round| self.move_y_and_dual(problem, state, round))
    }

    fn in_inner_loop(&self, state: &State) -> bool {
        self.round_ending_at(state.step).is_none()
    }
}
