//! The family's names, settings and needs.

use serde::{Deserialize, Serialize};

use super::Acvi;
use crate::constraint::Property;
use crate::method::{Base, Catalogue, Common, Gauge, Habits, Method, Need, Problem, Recipe};
use crate::settings::{at_least_one, positive, within};
use crate::{Result, named_enum};

pub fn register(catalogue: Catalogue) -> Catalogue {
    Variant::ALL.iter().fold(catalogue, |catalogue, variant| catalogue.with_method::<Settings>(variant.name()))
}

named_enum! {
    pub enum Variant as "method" {
        Exact = "acvi",
        BarrierOnX = "v-acvi",
        Inexact = "i-acvi",
        Projected = "p-acvi",
        ProjectedInexact = "pi-acvi",
    }
}

impl Variant {
    pub fn named(common: &Common) -> Self {
        common.name.parse().unwrap_or(Self::Exact)
    }

    pub fn is_inexact(self) -> bool {
        matches!(self, Self::Inexact | Self::ProjectedInexact)
    }

    pub fn has_barrier(self) -> bool {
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

#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// The method of the inner steps.
    pub base: Base,
    /// The penalty β.
    pub beta: f64,
    /// The updates ℓ₀ before the first `y` step; by default `inner_steps`.
    pub first_inner_steps: Option<u64>,
    /// The updates ℓ between later `y` steps.
    pub inner_steps: u64,
    /// The barrier weight μ₋₁.
    pub mu: f64,
    /// The factor δ by which μ shrinks.
    pub delta: f64,
    /// The `y` steps K₀ at the first μ; by default `rounds`.
    pub first_rounds: Option<u64>,
    /// The `y` steps K at each later μ.
    pub rounds: u64,
    /// How to solve for `y`.
    pub y_step: YStep,
    /// The size of a gradient step on `y`.
    pub y_lr: f64,
    /// The number of gradient steps on `y`; by default `inner_steps`.
    pub y_steps: Option<u64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            base: Base::Gda,
            beta: 0.02,
            first_inner_steps: Some(500),
            inner_steps: 20,
            mu: 1e-9,
            delta: 1.0,
            first_rounds: None,
            rounds: 10,
            y_step: YStep::Exact,
            y_lr: 0.2,
            y_steps: None,
        }
    }
}

impl Settings {
    /// Whether `y` takes gradient steps on the barrier, in place of its exact step.
    pub fn descends_on_y(&self, variant: Variant) -> bool {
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
        let (variant, mut needs) = (Variant::named(common), vec![Need::Projection]);
        if !variant.is_inexact() {
            needs.extend([Need::NoNoise, Need::DenseSolves]);
        }
        if variant.has_barrier() {
            needs.push(Need::Inequalities(Property::Barrier));
        }
        needs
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
            _ if variant.is_inexact() => common.uses(key),
            _ => common.uses_without_stepper(key),
        }
    }

    fn for_small_games(_: &mut Common) -> Self {
        Self { beta: 0.5, first_inner_steps: None, mu: 1e-6, delta: 0.5, ..Self::default() }
    }

    fn habits(&self, common: &Common) -> Habits {
        let usual = Habits { tuned_by: Some(("beta", self.beta)), ..Habits::default() };
        if Variant::named(common).is_inexact() { usual } else { Habits { alternative: "eg", ..usual } }
    }

    fn suited(&self, common: &Common, gauge: &Gauge) -> Vec<(&'static str, f64)> {
        // Inner steps settle quickly only under a penalty that matches the steepest slope.
        let floor = if Variant::named(common).is_inexact() { gauge.steepest } else { 0.0 };
        let beta = if gauge.given.contains_key("beta") { self.beta } else { gauge.penalty.max(floor) };
        vec![
            ("beta", beta),
            ("mu", self.mu * gauge.gentlest * gauge.length.powi(2)),
            ("y_lr", 0.1 / beta),
            ("lr", 0.5 / (1.0 + (gauge.steepest / beta).powi(2))),
        ]
    }
}
