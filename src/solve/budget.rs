//! When a run is out of steps, and what to try then.

use crate::constraint::Property;
use crate::game::Point;
use crate::method::{MethodSpec, Problem};

/// Extra steps are granted up to this many, and up to this many products with the matrix's entries.
const MOST_STEPS: u64 = 1_280_000;
const MOST_WORK: u64 = 20_000_000_000;
/// A residual is falling if it reaches this share while the steps double.
const FALLING: f64 = 0.9;

/// How the second half of the steps went.
#[derive(Clone, Copy, PartialEq)]
enum Trend {
    /// No residual was computed on the way.
    Unwatched,
    Falling,
    /// The residual stays, but the iterate travels one way, as along a nearly flat face.
    Drifting,
    Stuck,
}

pub(super) struct Budget {
    pub steps: u64,
    most: u64,
    /// Whether a drift must come to a wall.
    bounded: bool,
    least_residual: f64,
    /// That and the iterate, at half of `steps`.
    halfway: Option<(f64, Point)>,
    before_last: Option<Point>,
    trend: Trend,
}

impl Budget {
    pub(super) fn fixed(steps: u64) -> Self {
        let least_residual = f64::INFINITY;
        let trend = Trend::Unwatched;
        Self { steps, most: steps, bounded: false, least_residual, halfway: None, before_last: None, trend }
    }

    /// Doubles for as long as the run gets somewhere.
    pub(super) fn growing(steps: u64, problem: &Problem) -> Self {
        let dimension = problem.game().start().sizes().iter().sum::<usize>() as u64;
        let most = MOST_STEPS.min(MOST_WORK / dimension.pow(2));
        Self { most, bounded: problem.has(Property::LinearMinimiser), ..Self::fixed(steps) }
    }

    /// Takes note of the residual and the iterate after `done` steps.
    pub(super) fn is_spent(&mut self, done: u64, residual: f64, x: &Point) -> bool {
        self.least_residual = self.least_residual.min(residual);
        if done == self.steps {
            self.trend = self.trend_at(x);
            let gets_somewhere = self.trend == Trend::Falling || (self.trend == Trend::Drifting && self.bounded);
            if gets_somewhere && 2 * self.steps <= self.most {
                self.steps *= 2;
            }
        }
        if done == self.steps / 2 {
            self.halfway = Some((self.least_residual, x.clone()));
        }
        if done + 1 == self.steps {
            self.before_last = Some(x.clone());
        }
        done == self.steps
    }

    fn trend_at(&self, x: &Point) -> Trend {
        let (Some((earlier, from)), Some(before)) = (&self.halfway, &self.before_last) else { return Trend::Unwatched };
        let at_this_pace = x.distance(before) * (self.steps / 2) as f64;
        match () {
            () if earlier.is_infinite() => Trend::Unwatched,
            () if self.least_residual < FALLING * earlier => Trend::Falling,
            () if x.distance(from) > 0.5 * at_this_pace && at_this_pace > 1e-9 * x.norm() => Trend::Drifting,
            () => Trend::Stuck,
        }
    }

    /// For a run that ended above its tolerance.
    pub(super) fn advice(&self, spec: &MethodSpec, tolerance: f64) -> String {
        let hints = spec.solve_hints();
        if hints.selects.is_some() {
            return format!("it nears the equilibria only as the steps grow; try <steps> {}", 10 * self.steps);
        }
        let more = format!("<steps> {} <tolerance> {tolerance:e}", 10 * self.steps);
        let (key, value) = hints.tuned_by.unwrap_or(("lr", spec.common.lr));
        let retune = format!("<settings> {key} above or below {value:.2e}");
        let other = hints.alternative;
        let stuck = "its residual has stopped falling";
        match self.trend {
            Trend::Unwatched => format!("try {more}, or {retune}"),
            Trend::Falling => format!("its residual was still falling; try {more}, or <method> {other}"),
            Trend::Drifting => format!(
                "it keeps moving one way; try <method> {other}, or {more}. Without a bound on that side, there may be no solution"
            ),
            Trend::Stuck if hints.circles => {
                format!("{stuck}, as it does where the field rotates; try <method> eg,p-acvi")
            }
            Trend::Stuck => format!("{stuck}; try <method> {other}, or {retune}. The game may not be monotone"),
        }
    }
}
