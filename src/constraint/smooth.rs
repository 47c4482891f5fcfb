//! One smooth convex inequality, worked on the host in f64.

use burn::tensor::Tensor;
use nalgebra::{DMatrix, DVector};

use super::{ConicForm, Property, Set, finite, limit_by_one, multiplier};
use crate::backend::{read, upload_like};
use crate::{Error, Result, require};

/// A smooth convex `g`, for the constraint `g(x) ≤ 0`. Projecting takes dense Newton steps, so it
/// suits few dimensions.
///
/// ```
/// use acvi::burn::tensor::Device;
/// use acvi::constraint::{ConvexFunction, Set, Sublevel};
/// use acvi::device::{read, upload};
///
/// /// `x⁴ ≤ 16`.
/// struct Quartic;
///
/// impl ConvexFunction for Quartic {
///     fn value(&self, x: &[f64]) -> f64 {
///         x[0].powi(4) - 16.0
///     }
///
///     fn gradient(&self, x: &[f64]) -> Vec<f64> {
///         vec![4.0 * x[0].powi(3)]
///     }
/// }
///
/// let nearest = Sublevel::new(Quartic, 1)?.project(upload(vec![5.0], [1], &Device::flex()))?;
/// assert!((read::<f64, 1>(&nearest)[0] - 2.0).abs() < 1e-9);
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait ConvexFunction: Send + Sync {
    /// `g(x)`.
    fn value(&self, x: &[f64]) -> f64;

    /// `∇g(x)`.
    fn gradient(&self, x: &[f64]) -> Vec<f64>;

    /// The minimiser of `½‖y − target‖² + ν·g(y)`, for the `ν` that `choose` picks after probing
    /// `g` at such minimisers. The default takes Newton steps, which suits few dimensions.
    #[doc(hidden)]
    fn proximal_point(&self, target: &[f64], choose: ChooseMultiplier) -> Option<Vec<f64>> {
        let target = DVector::from_column_slice(target);
        let mut y = target.clone();
        let nu = choose(&mut |nu| {
            y = newton(self, &target, nu, y.clone());
            self.value(y.as_slice())
        })?;
        Some(newton(self, &target, nu, y).data.into())
    }

    /// The point of the set with the least `⟨direction, ·⟩`, if there is a formula for it.
    fn minimise_linear(&self, _direction: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// See [`Set::conic_form`].
    #[doc(hidden)]
    fn conic_form(&self) -> Option<ConicForm> {
        None
    }
}

pub(super) type ChooseMultiplier<'a> = &'a dyn Fn(&mut dyn FnMut(f64) -> f64) -> Option<f64>;

fn newton(g: &(impl ConvexFunction + ?Sized), target: &DVector<f64>, nu: f64, mut y: DVector<f64>) -> DVector<f64> {
    let slope = |y: &DVector<f64>| y - target + DVector::from_vec(g.gradient(y.as_slice())) * nu;
    for _ in 0..200 {
        let here = slope(&y);
        let column = |i: usize| {
            let mut moved = y.clone();
            let nudge = 1e-7 * (y[i].abs() + 1e-3);
            moved[i] += nudge;
            (slope(&moved) - &here) / nudge
        };
        let columns: Vec<DVector<f64>> = (0..y.len()).map(column).collect();
        let Some(step) = DMatrix::from_columns(&columns).lu().solve(&here) else { break };
        let mut trials = (0..30).map(|halvings| &y - &step * 0.5_f64.powi(halvings));
        let Some(better) = trials.find(|trial| slope(trial).norm() < here.norm()) else { break };
        y = better;
        if step.norm() <= 1e-14 * y.norm() {
            break;
        }
    }
    y
}

/// Sets that factor a dense matrix of the dimension stop here.
pub(super) fn check_dense(size: usize) -> Result<()> {
    const LARGEST: usize = 2000;
    require!(size <= LARGEST, "it covers {size} coordinates, over the limit of {LARGEST} for this kind");
    Ok(())
}

/// `g(x) ≤ 0`.
pub struct Sublevel<G> {
    function: G,
    dimension: usize,
}

impl<G: ConvexFunction> Sublevel<G> {
    /// Fails if `g` is nowhere negative.
    pub fn new(function: G, dimension: usize) -> Result<Self> {
        let set = Self { function, dimension };
        let origin = vec![0.0; dimension];
        if set.function.value(&origin) > 0.0 {
            set.pull(&origin, 0.0)?;
        }
        Ok(set)
    }

    fn pull(&self, target: &[f64], weight: f64) -> Result<Vec<f64>> {
        finite(self.function.value(target))?;
        let point = self.function.proximal_point(target, &|level| multiplier::solve(weight, level));
        point.ok_or_else(|| Error::EmptySet("the convex function is nowhere negative".into()))
    }
}

impl<G: ConvexFunction> Set for Sublevel<G> {
    fn violation(&self, x: &Tensor<1>) -> f64 {
        let x = read(x);
        let level = self.function.value(&x);
        if level > 0.0 { level / DVector::from_vec(self.function.gradient(&x)).norm() } else { 0.0 }
    }

    fn project(&self, x: Tensor<1>) -> Result<Tensor<1>> {
        if self.violation(&x) <= super::rounding_noise(&x) { Ok(x) } else { self.barrier_step(x, 0.0) }
    }

    fn has(&self, property: Property) -> bool {
        match property {
            Property::LinearMinimiser => self.function.minimise_linear(&vec![1.0; self.dimension]).is_some(),
            other => matches!(other, Property::Barrier | Property::Gradients),
        }
    }

    fn barrier_step(&self, target: Tensor<1>, weight: f64) -> Result<Tensor<1>> {
        Ok(upload_like(self.pull(&read(&target), weight)?, &target))
    }

    fn barrier_gradient(&self, y: &Tensor<1>) -> Result<Option<Tensor<1>>> {
        let values = read(y);
        let slack = -self.function.value(&values);
        Ok((slack > 0.0).then(|| upload_like(self.function.gradient(&values), y) / slack))
    }

    fn minimise_linear(&self, direction: Tensor<1>) -> Result<Tensor<1>> {
        let point = self.function.minimise_linear(&read(&direction));
        Ok(upload_like(point.ok_or_else(|| Property::LinearMinimiser.missing())?, &direction))
    }

    fn limit_step(&self, x: &Tensor<1>, step: Tensor<1>, rate: f64) -> Result<Tensor<1>> {
        let values = read(x);
        Ok(limit_by_one(
            self.function.value(&values),
            || upload_like(self.function.gradient(&values), x),
            step,
            rate,
            None,
        ))
    }

    fn conic_form(&self, _: usize) -> Option<ConicForm> {
        self.function.conic_form()
    }
}
