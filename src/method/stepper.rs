//! From a gradient to a step.

use std::borrow::Cow;

use burn::tensor::Tensor;

use super::{Common, Metric, Problem, State, StepRule, Turn};
use crate::constraint::{Property, Set, equalised};
use crate::game::vector;
use crate::kernels::adam::{Coefficients, Moments, Pull, Step};
use crate::kernels::vectors;
use crate::names::check_known;
use crate::{Context, Result};

const EPSILON: f64 = 1e-8;
const MAIN: Adam = Adam { mean: "adam.mean", square: "adam.square", steps: "adam.steps" };
const OF_EXTRAPOLATION: Adam =
    Adam { mean: "extrapolation.mean", square: "extrapolation.square", steps: "extrapolation.steps" };
const PREVIOUS: &str = "optimism.previous";

/// The names under which one Adam keeps its state.
#[derive(Clone, Copy)]
struct Adam {
    mean: &'static str,
    square: &'static str,
    /// Extragradient takes two steps an update, so Adam counts its own.
    steps: &'static str,
}

impl Adam {
    fn counter(self, player: usize) -> String {
        format!("{}.{player}", self.steps)
    }
}

/// Plain steps or Adam, with a step size for each player and a schedule.
#[derive(Clone)]
pub struct Stepper {
    common: Common,
    rates: Vec<f64>,
    optimistic: bool,
    metric: Metric,
    adam: Adam,
    /// The Adam of extrapolations, if they have their own.
    second_adam: Option<Adam>,
}

impl Common {
    /// What turns a gradient into a step, by the step sizes, the schedule and Adam's settings.
    pub fn stepper(&self, problem: &Problem) -> Result<Stepper> {
        let names: Vec<String> = (0..problem.players()).map(|player| problem.game().player_name(player)).collect();
        for name in self.player_lr.keys() {
            check_known("player", name, &names).within("`method.player_lr`")?;
        }
        self.has_horizon().then(|| self.needed_horizon()).transpose()?;
        let rates = names.iter().map(|name| self.player_lr.get(name).copied().unwrap_or(self.lr)).collect();
        Ok(Stepper {
            common: self.clone(),
            rates,
            optimistic: false,
            metric: Metric::Euclidean,
            adam: MAIN,
            second_adam: None,
        })
    }
}

impl Stepper {
    /// Takes twice each step and undoes the one before: `x + 2uₜ − uₜ₋₁`, with `u₋₁ = u₀`.
    pub(super) fn optimistic(self, optimistic: bool) -> Self {
        Self { optimistic, ..self }
    }

    pub(super) fn in_metric(self, metric: Metric) -> Self {
        Self { metric, ..self }
    }

    pub(super) fn with_second_adam(self) -> Self {
        Self { second_adam: Some(OF_EXTRAPOLATION), ..self }
    }

    /// With the Adam that takes this turn.
    pub(super) fn of_turn(&self, turn: &Turn) -> Cow<'_, Self> {
        match self.second_adam {
            Some(adam) if turn.is_extrapolation => Cow::Owned(Self { adam, ..self.clone() }),
            _ => Cow::Borrowed(self),
        }
    }

    pub(super) fn scaled(mut self, factor: f64) -> Self {
        self.rates.iter_mut().for_each(|rate| *rate *= factor);
        self
    }

    /// Creates the stepper's entries in `state`.
    pub fn init(&self, state: &mut State) {
        let adams = [self.adam].into_iter().chain(self.second_adam).filter(|_| self.common.stepper == StepRule::Adam);
        for name in adams.flat_map(|adam| [adam.mean, adam.square]).chain(self.optimistic.then_some(PREVIOUS)) {
            state.set_point(name, state.x.zeros_like());
        }
    }

    /// The step size of a player at this update.
    pub fn rate(&self, state: &State, player: usize) -> f64 {
        self.rates[player] * self.common.share_at(state.step)
    }

    /// The point reached from `from` by one step against `gradient`.
    pub fn descend(&self, state: &mut State, player: usize, from: &Tensor<1>, gradient: Tensor<1>) -> Tensor<1> {
        self.descend_pulled(state, player, from, gradient, None)
    }

    /// The same, brought back into the player's set.
    pub(super) fn descend_within(
        &self,
        problem: &Problem,
        state: &mut State,
        player: usize,
        from: &Tensor<1>,
        gradient: Tensor<1>,
    ) -> Result<Tensor<1>> {
        let set = problem.set(player);
        let reached = self.descend(state, player, from, gradient);
        if set.has(Property::Separable) {
            return problem.as_set_work(|| set.project(reached));
        }
        let is_inside = |reached: &Tensor<1>| problem.as_set_work(|| set.violation(reached) == 0.0);
        let (reached, weights) = self.in_metric_of(&**set, state, player, from, reached, is_inside);
        problem.as_set_work(|| match weights {
            Some(weights) => set.project_weighted(reached, &weights),
            None => set.project(reached),
        })
    }

    /// Takes the step that has just `reached` a point again in the metric. Also gives what each coordinate was then
    /// divided by. A step that `is_free` of the constraints stays Adam's own, and has no need of weights.
    ///
    /// A step and a projection under the same weights rest only at solutions, whatever those are. So Adam's divisors
    /// may be raised by a floor, without which a coordinate with next to no gradient would take all of a correction.
    pub(super) fn in_metric_of(
        &self,
        set: &dyn Set,
        state: &State,
        player: usize,
        from: &Tensor<1>,
        reached: Tensor<1>,
        is_free: impl FnOnce(&Tensor<1>) -> bool,
    ) -> (Tensor<1>, Option<Tensor<1>>) {
        let Some(divisors) = self.divisors(state, player) else { return (reached, None) };
        if self.common.metric_floor == 0.0 && set.has(Property::Weighted) {
            return (reached, Some(divisors));
        }
        if is_free(&reached) {
            return (reached, None);
        }
        let floor = self.common.metric_floor * vector::sum(&divisors) / divisors.dims()[0] as f64;
        let weights = set.usable_weights(divisors.clone() + floor);
        ((reached - from.clone()) * (divisors / weights.clone()) + from.clone(), Some(weights))
    }

    /// The step, for methods that need the gradient's own direction. In Adam's metric, all of it has one divisor.
    pub(super) fn unbent_displacement(&self, state: &mut State, player: usize, gradient: Tensor<1>) -> Tensor<1> {
        let step = self.displacement(state, player, gradient);
        self.divisors(state, player).into_iter().fold(step, |step, divisors| step / equalised(&divisors) * divisors)
    }

    /// What Adam divided the player's latest step by, if the metric is Adam's. A plain step has no divisors.
    fn divisors(&self, state: &State, player: usize) -> Option<Tensor<1>> {
        let steps = state.find_number(&self.adam.counter(player)).filter(|_| self.metric == Metric::Adam)?;
        Some(state.point(self.adam.square)[player].clone().sqrt() * self.root_correction(steps) + EPSILON)
    }

    fn root_correction(&self, steps: f64) -> f64 {
        (1.0 - self.common.adam_beta2.powf(steps)).sqrt().recip()
    }

    /// The step itself, for methods that do more than add it.
    pub(super) fn displacement(&self, state: &mut State, player: usize, gradient: Tensor<1>) -> Tensor<1> {
        self.descend(state, player, &gradient.zeros_like(), gradient)
    }

    pub(super) fn descend_pulled(
        &self,
        state: &mut State,
        player: usize,
        from: &Tensor<1>,
        gradient: Tensor<1>,
        pull: Option<Pull<&Tensor<1>>>,
    ) -> Tensor<1> {
        if !self.optimistic {
            return self.apply(state, player, from, gradient, pull);
        }
        let step = self.apply(state, player, &from.zeros_like(), gradient, pull);
        let mut previous = state.take_point(PREVIOUS);
        let before = std::mem::replace(&mut previous[player], step.clone());
        state.set_point(PREVIOUS, previous);
        if state.step == 0 { step + from.clone() } else { step * 2.0 - before + from.clone() }
    }

    fn apply(
        &self,
        state: &mut State,
        player: usize,
        from: &Tensor<1>,
        gradient: Tensor<1>,
        pull: Option<Pull<&Tensor<1>>>,
    ) -> Tensor<1> {
        let rate = self.rate(state, player);
        if self.common.stepper == StepRule::Plain {
            return Pull::added_to(pull, gradient) * -rate + from.clone();
        }
        let counter = self.adam.counter(player);
        let steps = state.find_number(&counter).map_or(1.0, |taken| taken + 1.0);
        state.set_number(&counter, steps);
        let Common { adam_beta1: beta1, adam_beta2: beta2, .. } = self.common;
        let coefficients = Coefficients {
            beta1,
            beta2,
            epsilon: EPSILON,
            rate: rate / (1.0 - beta1.powf(steps)),
            root_correction: self.root_correction(steps),
        };
        let mut means = state.take_point(self.adam.mean);
        let mut squares = state.take_point(self.adam.square);
        let moments = Moments { mean: means.take(player), square: squares.take(player) };
        let (reached, moments) = vectors(from).adam(Step { from, coefficients, pull }, gradient, moments);
        means.put_back(player, moments.mean);
        squares.put_back(player, moments.square);
        state.set_point(self.adam.mean, means);
        state.set_point(self.adam.square, squares);
        reached
    }
}
