//! Feasible sets.
//!
//! A set works on one player's flat tensor. Every set can measure a violation and project; some
//! can do more, and say so through [`Set::has`].
//!
//! A [`Constraint`] is how a config states one: a kind, which is a [`SetRecipe`], and what it applies to.

mod build;
pub mod builtin;
mod conic;
mod delivery;
mod dykstra;
mod intersection;
mod keys;
mod linear;
mod multiplier;
mod product;
mod program;
mod recipe;
mod set;
mod smooth;
mod spec;
mod spectrum;

use burn::tensor::{DType, Tensor};

use crate::game::vector;
use crate::{Error, Result, invalid};
pub(crate) use build::{Feasible, Space, build, check_count, smallest_contradiction};
pub use builtin::bounds::Bounds;
pub use builtin::ellipsoid::Ellipsoid;
pub use builtin::equalities::Equalities;
pub use builtin::half_spaces::{HalfSpaces, Projection};
pub use builtin::l1_ball::L1Ball;
pub use builtin::l2_ball::L2Ball;
pub use builtin::simplex::Simplex;
pub use conic::ConicForm;
use conic::{Cone, Outcome, Row};
pub(crate) use delivery::{deliver, violation};
pub use intersection::Intersection;
pub use keys::Numbers;
use keys::{System, unit_limits};
pub(crate) use linear::limit_by_estimates;
use recipe::SampleRecipe;
pub(crate) use recipe::{Kind, SampleRule};
pub use recipe::{On, SetRecipe, Site};
pub use set::{Set, Unconstrained};
use smooth::{ChooseMultiplier, check_dense};
pub use smooth::{ConvexFunction, Sublevel};
pub use spec::{Constraint, Player};

/// The most that a delivered point may violate any constraint, as a distance.
pub const TOLERANCE: f64 = 1e-5;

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
    /// [`Set::project_weighted`] and [`Set::limit_step_weighted`] take any weights.
    Weighted,
    /// Each coordinate is bounded by itself, so all weights give the same projection.
    Separable,
}

impl Property {
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Barrier => "constraints with a log barrier",
            Self::LinearMinimiser => "a bounded set with a linear minimiser",
            Self::Gradients => "constraints with gradients",
            Self::Entropy => "a simplex for each player",
            Self::WholeSpace => "a problem without constraints",
            Self::Weighted => "constraints with a weighted projection",
            Self::Separable => "constraints on single coordinates",
        }
    }

    fn missing(self) -> Error {
        invalid!("this step needs {}", self.description())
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
fn limit_by_one(
    level: f64,
    gradient: impl FnOnce() -> Tensor<1>,
    step: Tensor<1>,
    rate: f64,
    weights: Weights,
) -> Tensor<1> {
    if level < 0.0 {
        return step;
    }
    let gradient = gradient();
    let excess = rate * level + vector::dot(&gradient, &step);
    let direction = over_weights(gradient.clone(), weights);
    if excess > 0.0 { step - direction.clone() * (excess / vector::dot(&gradient, &direction)) } else { step }
}

/// How much each coordinate counts in a distance. Without them, all count alike.
type Weights<'a> = Option<&'a Tensor<1>>;

/// Equal weights with the same root mean square.
pub(crate) fn equalised(weights: &Tensor<1>) -> Tensor<1> {
    weights.full_like(vector::norm(weights) / (weights.dims()[0] as f64).sqrt())
}

/// The direction in which a plane with this normal is nearest.
fn over_weights(normal: Tensor<1>, weights: Weights) -> Tensor<1> {
    weights.into_iter().fold(normal, |normal, weights| normal / weights.clone())
}
