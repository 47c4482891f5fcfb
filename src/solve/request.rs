//! What to solve, and what came of it.

use std::path::PathBuf;

use serde::Serialize;

use crate::method::{Catalogue, MethodName};
use crate::named_enum;

named_enum! {
    /// How a solve ended.
    pub enum Status as "status" {
        /// The solution's scaled residual is within the tolerance.
        Converged = "converged",
        /// It is not, and the steps are used up.
        OutOfSteps = "out-of-steps",
        /// The iterates left all bounds, or an implicit step had no solution.
        Diverged = "diverged",
    }
}

/// What to solve, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// A game's name, or the path of a problem file.
    pub problem: String,
    /// `KEY=VALUE` parameters of a named game.
    pub game: Vec<String>,
    /// The methods to run.
    pub methods: Vec<MethodName>,
    /// `KEY=VALUE` settings for all methods, or `METHOD.KEY=VALUE` for one.
    pub settings: Vec<String>,
    /// The steps to take. For the ACVI family and IPR-EG a step is an outer one.
    pub steps: Option<u64>,
    /// The scaled residual to stop at. With `steps` and without this, all steps are taken.
    pub tolerance: Option<f64>,
    /// Where to start, if not where the problem says.
    pub start: Option<Vec<f64>>,
    /// Where to write a `.png` or `.svg` plot.
    pub plot: Option<PathBuf>,
    /// The methods and kinds of sets that may be named.
    pub catalogue: Catalogue,
}

/// What one method did.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The method.
    pub method: MethodName,
    /// How it ended.
    pub status: Status,
    /// Why, if it diverged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// What to try, if it ran out of steps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advice: Option<String>,
    /// The steps taken.
    pub steps: u64,
    /// The method's operator calls. Those made to judge it are not counted.
    pub operator_calls: u64,
    /// The time taken, judging included.
    pub seconds: f64,
    /// The last iterate.
    pub x: Vec<f64>,
    /// What the method returns: its last, averaged or best iterate. The figures below are of this.
    pub solution: Vec<f64>,
    /// The ACVI family's second iterate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub y: Option<Vec<f64>>,
    /// The natural residual `‖x − Π(x − F(x))‖`.
    pub residual: f64,
    /// The same in the game's own units, which decides the status. For a named game it is `residual`.
    pub scaled_residual: f64,
    /// The gap `max ⟨F(x), x − z⟩` over feasible `z`, if the set is bounded.
    pub gap: Option<f64>,
    /// The distance by which a constraint is broken.
    pub violation: f64,
    /// The distance from the known solution, relative to its norm unless that is zero.
    pub error: Option<f64>,
    #[serde(skip)]
    pub(super) trace: Vec<Visit>,
}

#[derive(Debug)]
pub(super) struct Visit {
    pub operator_calls: u64,
    /// The error if it is known, else the residual.
    pub measure: f64,
    pub place: Option<(f64, f64)>,
}
