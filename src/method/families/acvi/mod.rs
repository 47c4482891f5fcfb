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
mod settings;

use std::sync::Arc;

use crate::Result;
use crate::constraint::{Property, Set};
use crate::game::{Point, Regularity};
use crate::kernels::adam::Pull;
use crate::method::fixed_point::FixedPoint;
use crate::method::{Common, Method, Problem, State, StepRule, Stepper, Sweep};
use barrier::{BarrierWeight, GradientSteps};
use settings::{Settings, Variant};
pub use settings::{YStep, register};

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

/// One side of the split, with a set for each player.
struct Side {
    sets: Vec<Arc<dyn Set>>,
    /// Whether it takes a barrier step. Otherwise it projects.
    has_barrier: bool,
}

struct Acvi {
    beta: f64,
    weight: BarrierWeight,
    x_step: XStep,
    x_side: Side,
    y_side: Side,
    y_descent: Option<GradientSteps>,
}

impl Acvi {
    fn new(settings: &Settings, common: &Common, problem: &Problem) -> Result<Self> {
        let (variant, beta) = (Variant::named(common), settings.beta);
        let [equalities, inequalities] = problem.split();
        let plane = Side { sets: equalities, has_barrier: false };
        let walls = Side { sets: inequalities, has_barrier: variant.has_barrier() };
        let (x_side, y_side) = if variant == Variant::BarrierOnX { (walls, plane) } else { (plane, walls) };
        let x_step = if variant.is_inexact() {
            let (stepper, sweep) = settings.base.parts(common, problem)?;
            // The papers' plain steps are on the operator over β. Adam does not see that scale.
            let stepper = if common.stepper == StepRule::Plain { stepper.scaled(beta.recip()) } else { stepper };
            let later = settings.inner_steps;
            XStep::Inner { stepper, sweep, first: settings.first_inner_steps.unwrap_or(later), later }
        } else {
            XStep::Exact(FixedPoint::new(!x_side.has_barrier, problem.game().regularity() == Regularity::Affine))
        };
        let y_descent = settings.descends_on_y(variant).then(|| GradientSteps::new(settings));
        Ok(Self { beta, weight: BarrierWeight::new(settings), x_step, x_side, y_side, y_descent })
    }

    /// The number of the round that ends once `updates` are done, if one does.
    fn round_ending_at(&self, updates: u64) -> Option<u64> {
        let (first, later) = match self.x_step {
            XStep::Exact(_) => (1, 1),
            XStep::Inner { first, later, .. } => (first, later),
        };
        updates.checked_sub(first).filter(|since| since.is_multiple_of(later)).map(|since| since / later)
    }

    fn constrain(&self, side: &Side, point: Point, round: u64) -> Result<Point> {
        let each = |(set, x): (&Arc<dyn Set>, _)| {
            if side.has_barrier { set.barrier_step(x, self.weight.at(round)) } else { set.project(x) }
        };
        side.sets.iter().zip(point).map(each).collect()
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
                        (&turn.at[turn.player], &anchor[turn.player], &self.x_side.sets[turn.player]);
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
            Some(steps) => steps.run(&self.y_side.sets, state.point(Y), &target, self.weight.at(round)),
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
        let y = if self.y_descent.is_some() {
            barrier::interior_point(&self.y_side.sets, &state.x)?
        } else {
            state.x.clone()
        };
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
