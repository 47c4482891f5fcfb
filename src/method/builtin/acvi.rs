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

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;

use crate::constraint::{Property, Set};
use crate::game::{Point, Regularity};
use crate::kernels::adam::Pull;
use crate::method::barrier::{self, BarrierWeight, GradientSteps};
use crate::method::fixed_point::FixedPoint;
use crate::method::{
    Base, Common, Extrapolate, GameUnits, Method, Need, Problem, Recipe, SolveHints, State, StepRule, Stepper, Sweep,
};
use crate::settings::{at_least_one, positive, within};
use crate::{Result, named_enum};

const Y: &str = "y";
const DUAL: &str = "dual";
/// `y − λ/β`, kept so that an inner update reads one vector and not two.
const ANCHOR: &str = "anchor";

named_enum! {
    enum Variant as "method" {
        Exact = "acvi",
        BarrierOnX = "v-acvi",
        Inexact = "i-acvi",
        Projected = "p-acvi",
        ProjectedInexact = "pi-acvi",
    }
}

impl Variant {
    fn named(common: &Common) -> Self {
        common.name.parse().unwrap_or(Self::Exact)
    }

    fn is_inexact(self) -> bool {
        matches!(self, Self::Inexact | Self::ProjectedInexact)
    }

    fn has_barrier(self) -> bool {
        !matches!(self, Self::Projected | Self::ProjectedInexact)
    }
}

named_enum! {
    /// How I-ACVI solves for `y`.
    pub enum YStep as "y step" {
        /// To rounding.
        Exact = "exact",
        /// By gradient steps that never leave the barrier's domain.
        Gradient = "gradient",
    }
}

/// The keys of `acvi`, `v-acvi`, `i-acvi`, `p-acvi` and `pi-acvi`.
#[derive(Serialize, Deserialize, SmartDefault)]
#[non_exhaustive]
pub struct Settings {
    /// The method of the inner steps.
    #[default(Base::Gda)]
    pub base: Base,
    /// Whose extrapolated weights `eg` takes a gradient at.
    pub extrapolate: Extrapolate,
    /// The penalty β.
    #[default(0.02)]
    pub beta: f64,
    /// The updates ℓ₀ before the first `y` step. Unset, it is `inner_steps`.
    #[default(Some(20))]
    pub first_inner_steps: Option<u64>,
    /// The updates ℓ between later `y` steps.
    #[default(20)]
    pub inner_steps: u64,
    /// The barrier weight μ₋₁.
    #[default(1e-9)]
    pub mu: f64,
    /// The factor δ by which μ shrinks.
    #[default(1.0)]
    pub delta: f64,
    /// The `y` steps K₀ at the first μ; by default `rounds`.
    pub first_rounds: Option<u64>,
    /// The `y` steps K at each later μ.
    #[default(10)]
    pub rounds: u64,
    /// How to solve for `y`.
    #[default(YStep::Exact)]
    pub y_step: YStep,
    /// The size of a gradient step on `y`.
    #[default(0.2)]
    pub y_lr: f64,
    /// The number of gradient steps on `y`; by default `inner_steps`.
    pub y_steps: Option<u64>,
}

impl Settings {
    /// Whether `y` takes gradient steps on the barrier, in place of its exact step.
    fn descends_on_y(&self, variant: Variant) -> bool {
        variant == Variant::Inexact && self.y_step == YStep::Gradient
    }
}

impl Recipe for Settings {
    fn build(&self, common: &Common, problem: &Problem) -> Result<Box<dyn Method>> {
        Ok(Box::new(Acvi::new(self, common, problem)?))
    }

    fn check(&self) -> Result<()> {
        positive("method.beta", self.beta)?;
        positive("method.mu", self.mu)?;
        positive("method.delta", self.delta)?;
        within("method.delta", self.delta, 0.0..=1.0)?;
        positive("method.y_lr", self.y_lr)?;
        at_least_one("method.first_inner_steps", self.first_inner_steps)?;
        at_least_one("method.inner_steps", Some(self.inner_steps))?;
        at_least_one("method.first_rounds", self.first_rounds)?;
        at_least_one("method.rounds", Some(self.rounds))?;
        at_least_one("method.y_steps", self.y_steps)
    }

    fn needs(&self, common: &Common) -> Vec<Need> {
        let variant = Variant::named(common);
        let mut needs = match variant.is_inexact() {
            true => self.base.needs(self.extrapolate),
            false => vec![Need::Projection, Need::NoNoise, Need::DenseSolves],
        };
        if variant.has_barrier() {
            needs.push(Need::Inequalities(Property::Barrier));
        }
        needs
    }

    fn fit_to_networks(&self, common: &mut Common) {
        self.base.fit_to_networks(self.extrapolate, common);
    }

    fn calls_an_update(&self, _: &Common) -> u64 {
        self.base.calls_an_update()
    }

    fn uses(&self, common: &Common, key: &str) -> bool {
        let variant = Variant::named(common);
        match key {
            "lr" | "base" | "first_inner_steps" | "inner_steps" => variant.is_inexact(),
            "mu" | "delta" => variant.has_barrier(),
            "first_rounds" | "rounds" => variant.has_barrier() && self.delta < 1.0,
            "y_step" => variant == Variant::Inexact,
            "y_lr" | "y_steps" => self.descends_on_y(variant),
            _ if variant.is_inexact() => self.base.uses(self.extrapolate, common, key),
            _ => common.uses_without_stepper(key),
        }
    }

    fn for_small_games(_: &mut Common) -> Self {
        Self { beta: 0.5, first_inner_steps: None, mu: 1e-6, delta: 0.5, ..Self::default() }
    }

    fn solve_hints(&self, common: &Common) -> SolveHints {
        let usual = SolveHints { tuned_by: Some(("beta", self.beta)), ..SolveHints::default() };
        if Variant::named(common).is_inexact() { usual } else { SolveHints { alternative: "eg", ..usual } }
    }

    fn scaled_to(&self, common: &Common, units: &GameUnits) -> Vec<(&'static str, f64)> {
        // Inner steps settle quickly only under a penalty that matches the steepest slope.
        let floor = if Variant::named(common).is_inexact() { units.steepest } else { 0.0 };
        let beta = if units.given.contains_key("beta") { self.beta } else { units.penalty.max(floor) };
        vec![
            ("beta", beta),
            ("mu", self.mu * units.gentlest * units.length.powi(2)),
            ("y_lr", 0.1 / beta),
            ("lr", 0.5 / (1.0 + (units.steepest / beta).powi(2))),
        ]
    }
}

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
        let variant = Variant::named(common);
        let beta = settings.beta;
        let [equalities, inequalities] = problem.split();
        let plane = Side { sets: equalities, has_barrier: false };
        let walls = Side { sets: inequalities, has_barrier: variant.has_barrier() };
        let (x_side, y_side) = if variant == Variant::BarrierOnX { (walls, plane) } else { (plane, walls) };
        let x_step = if variant.is_inexact() {
            let (stepper, sweep) = settings.base.parts(settings.extrapolate, common, problem)?;
            // The papers' plain steps are on the operator over β. Adam does not see that scale.
            let stepper = if common.stepper == StepRule::Plain { stepper.scaled(beta.recip()) } else { stepper };
            let later = settings.inner_steps;
            XStep::Inner { stepper, sweep, first: settings.first_inner_steps.unwrap_or(later), later }
        } else {
            XStep::Exact(FixedPoint::new(!x_side.has_barrier, problem.game().regularity() == Regularity::Affine))
        };
        let y_steps =
            GradientSteps { count: settings.y_steps.unwrap_or(settings.inner_steps), rate: settings.y_lr * beta };
        let y_descent = settings.descends_on_y(variant).then_some(y_steps);
        let Settings { mu, delta, first_rounds, rounds, .. } = *settings;
        let weight =
            BarrierWeight { before_first: mu / beta, delta, first_rounds: first_rounds.unwrap_or(rounds), rounds };
        Ok(Self { beta, weight, x_step, x_side, y_side, y_descent })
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
                    let stepper = stepper.of_turn(&turn);
                    let at = &turn.at[turn.player];
                    let anchor = &anchor[turn.player];
                    let equalities = &self.x_side.sets[turn.player];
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
        let is_inside = self.y_descent.is_some();
        let y = if is_inside { barrier::interior_point(&self.y_side.sets, &state.x)? } else { state.x.clone() };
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
