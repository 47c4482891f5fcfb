//! Methods for constrained games.
//!
//! A method sees a [`Problem`], which is an operator and a set for each player, and never a
//! network. It keeps nothing itself: all that changes is in a [`State`], which is why the
//! [`Driver`] can save and resume any method exactly.
//!
//! A [`Recipe`] holds a method's own settings and builds it. Entered in a [`Catalogue`], it can be
//! named wherever a built-in method can. A [`MethodSpec`] is one method with values for all its keys.

mod averaged;
mod barrier;
pub mod builtin;
mod catalogue;
mod common;
mod driver;
mod entry;
mod fixed_point;
mod metric;
mod name;
mod need;
mod problem;
mod recipe;
mod spec;
mod state;
mod stepper;
mod sweep;

use crate::Result;
pub use crate::compat::MethodConfig;
use crate::game::Point;
pub use builtin::acvi::YStep;
pub use builtin::mirror::Mirror;
pub use builtin::projected::Base;
pub use catalogue::Catalogue;
pub use common::{Average, Common, Purpose, Schedule, StepRule};
pub use driver::{Driver, Observer};
pub use metric::Metric;
pub use name::MethodName;
pub use need::Need;
pub use problem::Problem;
pub(crate) use problem::{Scale, Timings};
pub use recipe::{GameUnits, Preference, Recipe, SolveHints};
pub use spec::MethodSpec;
pub(crate) use spec::ignored;
pub use state::State;
pub use stepper::Stepper;
pub use sweep::{Extrapolate, Sweep, Turn};

/// An iterative method, as two functions over an explicit state.
///
/// This is projected gradient descent, `x ← Π(x − F(x)/2)`, on `F(x) = x` from 8 with `x ≥ 1.5`:
///
/// ```
/// # use std::sync::Arc;
/// # use acvi::burn::tensor::{Device, Tensor};
/// # use acvi::game::{Game, Point};
/// # struct Bowl;
/// # impl Game for Bowl {
/// #     fn start(&self) -> Point { Point::from_iter([acvi::device::upload(vec![8.0_f64], [1], &Device::flex())]) }
/// #     fn gradient(&self, _: usize, x: &Point, _: u64) -> Tensor<1> { x[0].clone() }
/// # }
/// use acvi::Result;
/// use acvi::constraint::Bounds;
/// use acvi::method::{Driver, Method, Problem, State};
///
/// struct Descent;
///
/// impl Method for Descent {
///     fn init(&self, _: &Problem, _: &mut State) -> Result<()> {
///         Ok(())
///     }
///
///     fn step(&self, problem: &Problem, state: &mut State) -> Result<()> {
///         state.x = problem.project(state.x.add_scaled(-0.5, &problem.operator(&state.x)))?;
///         Ok(())
///     }
/// }
///
/// let problem = Problem::new(Bowl, vec![Arc::new(Bounds::new(1.5, f64::INFINITY)?)])?;
/// let mut driver = Driver::new(problem, Box::new(Descent))?;
/// driver.run(2, &mut ())?;
/// assert_eq!(driver.solution().to_vec(), [2.0]);
/// driver.run(3, &mut ())?;
/// assert_eq!(driver.solution().to_vec(), [1.5]);
/// # Ok::<(), acvi::Error>(())
/// ```
pub trait Method {
    /// Prepares `state`, whose `x` is the game's start. Every entry that [`Method::step`] uses
    /// must be created here.
    fn init(&self, problem: &Problem, state: &mut State) -> Result<()>;

    /// One update. The driver advances `state.step` afterwards.
    fn step(&self, problem: &Problem, state: &mut State) -> Result<()>;

    /// What the method returns, which need not be its last iterate.
    fn solution(&self, state: &State) -> Point {
        state.x.clone()
    }

    /// Whether the last update left an inner loop unfinished.
    fn in_inner_loop(&self, _state: &State) -> bool {
        false
    }
}
