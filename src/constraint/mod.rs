//! Feasible sets.
//!
//! A set works on one player's flat tensor. Every set can measure a violation and project; some
//! can do more, and say so through [`Set::has`].

mod ball;
mod bounds;
mod build;
mod conic;
mod delivery;
mod dykstra;
mod intersection;
mod linear;
mod multiplier;
mod own;
mod product;
mod program;
mod simplex;
mod smooth;
mod spec;
mod spectral;
mod spectrum;

use std::sync::Arc;

use burn::tensor::{DType, Tensor};

use crate::game::vector;
use crate::{Error, Result};
pub use ball::{L1Ball, L2Ball};
pub use bounds::Bounds;
pub(crate) use build::{Space, build, smallest_contradiction};
use conic::ConicForm;
pub(crate) use delivery::{deliver, violation};
pub use intersection::Intersection;
pub(crate) use linear::limit_by_estimates;
pub use linear::{Equalities, HalfSpaces, Projection};
pub(crate) use own::OwnKinds;
pub use own::SetRecipe;
pub use simplex::Simplex;
pub use smooth::{ConvexFunction, Ellipsoid, Sublevel};
pub(crate) use spec::{Kind, Numbers, On, SetSpec};

/// The most that a delivered point may violate any constraint, as a distance.
pub const TOLERANCE: f64 = 1e-5;

/// A closed convex set.
pub trait Set: Send + Sync {
    /// How far `x` is from the constraint that it breaks most; zero if it breaks none.
    fn violation(&self, x: &Tensor<1>) -> f64;

    /// The nearest point of the set. A point of the set comes back unchanged.
    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>>;

    /// As [`Set::project`], but sparing no work to stay inside after rounding. It is used once
    /// for each delivery, on the CPU.
    fn project_inside(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        self.project(x)
    }

    /// Whether the set has this property, and so the methods that go with it.
    fn has(&self, _property: Property) -> bool {
        false
    }

    /// The minimiser of `½‖y − target‖² − weight · Σ log(−gᵢ(y))`.
    fn barrier_step(&self, _target: Tensor<1>, _weight: f64) -> Result<Tensor<1>> {
        Err(Property::Barrier.missing())
    }

    /// The gradient of `−Σ log(−gᵢ(y))`, or `None` unless `y` is strictly inside.
    fn barrier_gradient(&self, _y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        Err(Property::Barrier.missing())
    }

    /// A point of the set with the least `⟨direction, ·⟩`.
    fn minimise_linear(&self, _direction: Tensor<1>) -> Result<Tensor<1>> {
        Err(Property::LinearMinimiser.missing())
    }

    /// The step nearest to `step` with `rate · gᵢ(x) + ⟨∇gᵢ(x), step⟩ ≤ 0` wherever `gᵢ(x) ≥ 0`.
    fn limit_step(&self, _x: &Tensor<1>, _step: Tensor<1>, _rate: f64) -> Result<Tensor<1>> {
        Err(Property::Gradients.missing())
    }

    /// The point reached from `x` by a mirror step under the entropy.
    fn entropy_step(&self, _x: Tensor<1>, _step: Tensor<1>) -> Result<Tensor<1>> {
        Err(Property::Entropy.missing())
    }

    /// The linear equalities and the rest, if there are any equalities. ACVI treats them apart.
    fn split(&self) -> Option<[Arc<dyn Set>; 2]> {
        None
    }

    /// The set as input for the conic solver. Only built-in sets have one.
    #[doc(hidden)]
    fn conic_form(&self, _dimension: usize) -> Option<ConicForm> {
        None
    }
}

/// Something that a method may need from a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Property {
    /// [`Set::barrier_step`] and [`Set::barrier_gradient`].
    Barrier,
    /// [`Set::minimise_linear`].
    LinearMinimiser,
    /// [`Set::limit_step`].
    Gradients,
    /// [`Set::entropy_step`].
    Entropy,
    /// The set excludes nothing.
    WholeSpace,
}

impl Property {
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Barrier => "constraints with a log barrier",
            Self::LinearMinimiser => "a bounded set with a linear minimiser",
            Self::Gradients => "constraints with gradients",
            Self::Entropy => "a simplex for each player",
            Self::WholeSpace => "a problem without constraints",
        }
    }

    fn missing(self) -> Error {
        Error::Input(format!("this step needs {}", self.description()))
    }
}

/// The whole space.
pub struct Unconstrained;

impl Set for Unconstrained {
    fn violation(&self, _: &Tensor<1>) -> f64 {
        0.0
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        Ok(x)
    }

    fn has(&self, property: Property) -> bool {
        matches!(property, Property::Barrier | Property::Gradients | Property::WholeSpace)
    }

    fn barrier_step(&self, target: Tensor<1>, _: f64) -> Result<Tensor<1>> {
        Ok(target)
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        Ok(Some(y.zeros_like()))
    }

    fn limit_step(&self, _: &Tensor<1>, step: Tensor<1>, _: f64) -> Result<Tensor<1>> {
        Ok(step)
    }

    fn conic_form(&self, dimension: usize) -> Option<ConicForm> {
        Some(ConicForm::new(dimension))
    }
}

/// A violation this small is rounding, and no reason to move `x`.
fn rounding_noise(x: &Tensor<1>) -> f64 {
    if x.dtype() == DType::F64 { 1e-14 * (1.0 + vector::norm(x)) } else { 1e-6 }
}

/// Whether `x` may be read out and replaced. A network's weights, in f32, stay on their device, and
/// a tracked point must keep its gradient.
fn is_worked_on_host(x: &Tensor<1>) -> bool {
    x.dtype() == DType::F64 && !x.is_autodiff()
}

/// Stops a search that a NaN or an infinity would make endless or meaningless.
fn finite(value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(Error::Diverged("the point to be projected is not finite".into())) }
}

/// [`Set::limit_step`] for one constraint with value `level` and the given gradient.
fn limit_by_one(level: f64, gradient: impl FnOnce() -> Tensor<1>, step: Tensor<1>, rate: f64) -> Tensor<1> {
    if level < 0.0 {
        return step;
    }
    let gradient = gradient();
    let excess = rate * level + vector::dot(&gradient, &step);
    if excess > 0.0 { step - gradient.clone() * (excess / vector::dot(&gradient, &gradient)) } else { step }
}
