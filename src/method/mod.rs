//! Methods for constrained games.
//!
//! A method sees a [`Problem`], which is an operator and a set for each player, and never a
//! network. It keeps nothing itself: all that changes is in a [`State`], which is why the
//! [`Driver`] can save and resume any method exactly.

mod acvi;
mod baselines;
mod catalogue;
mod cgm;
mod config;
mod driver;
mod fixed_point;
mod frank_wolfe;
mod hoeg;
mod lagrangian;
mod problem;
mod selection;
mod state;
mod stepper;
mod sweep;
mod usage;
mod wrappers;

use crate::Result;
use crate::game::Point;
pub(crate) use acvi::split;
pub use catalogue::MethodName;
pub use config::{Average, Base, MethodConfig, Mirror, Preference, Schedule, StepRule, YStep};
pub use driver::{Driver, Observer};
pub use problem::Problem;
pub(crate) use problem::{Scale, Timings};
pub use state::State;
pub use stepper::Stepper;
pub(crate) use usage::ignored;

/// An iterative method, as two functions over an explicit state.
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
