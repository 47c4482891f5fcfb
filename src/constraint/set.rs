//! What a set can do.

use std::sync::Arc;

use burn::tensor::Tensor;

use super::{ConicForm, Property, equalised};
use crate::Result;

/// A closed convex set.
///
/// ```
/// use acvi::burn::tensor::{Device, Tensor};
/// use acvi::constraint::Set;
/// use acvi::device::{read, upload};
///
/// struct NonNegative;
///
/// impl Set for NonNegative {
///     fn violation(&self, x: &Tensor<1>) -> f64 {
///         read::<f64, 1>(x).into_iter().fold(0.0, |worst, value| worst.max(-value))
///     }
///
///     fn project(&self, x: Tensor<1>) -> acvi::Result<Tensor<1>> {
///         Ok(x.clamp_min(0.0))
///     }
/// }
///
/// let x = upload(vec![-2.0, 3.0], [2], &Device::flex());
/// assert_eq!(NonNegative.violation(&x), 2.0);
/// assert_eq!(read::<f64, 1>(&NonNegative.project(x)?), [0.0, 3.0]);
/// # Ok::<(), acvi::Error>(())
/// ```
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

    /// Weights near the `wanted` ones, which are positive, that [`Set::project_weighted`] can take.
    /// Unless the set is [`Property::Weighted`], they are all equal.
    fn usable_weights(&self, wanted: Tensor<1>) -> Tensor<1> {
        if self.has(Property::Weighted) { wanted } else { equalised(&wanted) }
    }

    /// The point `y` of the set with the least `Σ weightsᵢ·(yᵢ − xᵢ)²`, for [usable weights](Set::usable_weights).
    fn project_weighted(&self, x: Tensor<1>, _weights: &Tensor<1>) -> Result<Tensor<1>> {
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

    /// The same, with the distance of [`Set::project_weighted`].
    fn limit_step_weighted(
        &self,
        x: &Tensor<1>,
        step: Tensor<1>,
        rate: f64,
        _weights: &Tensor<1>,
    ) -> Result<Tensor<1>> {
        self.limit_step(x, step, rate)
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
        use Property::*;
        matches!(property, Barrier | Gradients | WholeSpace | Weighted | Separable)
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
