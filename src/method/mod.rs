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
pub use name::MethodName;
pub use need::Need;
pub use problem::Problem;
pub(crate) use problem::{Scale, Timings};
pub use recipe::{GameUnits, Preference, Recipe, SolveHints};
pub use spec::MethodSpec;
pub(crate) use spec::ignored;
pub use state::State;
pub use stepper::Stepper;
pub use sweep::{Sweep, Turn};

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
