//! Running methods on a small game, and judging what they return.

mod attempt;
mod budget;
mod picture;
mod slopes;
mod units;

use std::path::PathBuf;

use serde::Serialize;
use toml::Table;

use crate::method::{Catalogue, Driver, MethodName, Problem, ignored};
use crate::plot::Chart;
use crate::problems::Definition;
pub use crate::problems::GameName;
use crate::{Context, Progress, Result, named_enum, require, settings};
use attempt::{Attempt, Visit, method_of_section};
use units::Units;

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
    trace: Vec<Visit>,
}

/// Runs each method. All are checked against the problem before any runs.
pub fn solve(request: &Request, progress: &dyn Progress) -> Result<Vec<Outcome>> {
    require!(!request.methods.is_empty(), "name a method with <method>; `acvi solve` <list> shows them");
    request.plot.as_deref().map(Chart::wants_png).transpose()?;
    request.tolerance.map_or(Ok(()), |tolerance| settings::positive("<tolerance>", tolerance))?;
    let mut definition = Definition::load(&request.problem, &request.game, &request.catalogue)?;
    request.start.as_ref().map_or(Ok(()), |start| definition.start_at(start))?;
    let given = given_settings(request)?;
    let mut attempts: Vec<Attempt> =
        request.methods.iter().map(|&name| Attempt::new(name, request, &given, &definition)).collect::<Result<_>>()?;
    let (view, transposed) = (definition.view, definition.transposed.take());
    // Only the settings in a file are the user's; a named game's are ours.
    let in_file = transposed.as_ref().map(|_| definition.settings.clone()).unwrap_or_default();

    let unscaled = definition.into_problems().within(&request.problem)?;
    let units =
        transposed.map(|transposed| Units::of(&unscaled()?, &transposed)).transpose().within(&request.problem)?;
    let problems = || -> Result<Problem> {
        let mut problem = unscaled()?;
        problem.scale = units.as_ref().map_or(problem.scale, Units::scale);
        Ok(problem)
    };
    if let Some(units) = &units {
        for attempt in &mut attempts {
            attempt.spec = attempt.spec.scaled_to(&units.for_method(&attempt.given))?;
        }
    }
    let methods: Vec<_> = attempts.iter().map(|attempt| attempt.spec.build(&problems()?)).collect::<Result<_>>()?;
    tell_of_idle_keys(&given, &in_file, &attempts, &request.catalogue, progress);

    let run = |(attempt, method): (&Attempt, _)| {
        attempt.run(Driver::new(problems()?, method)?, units.as_ref(), request, progress)
    };
    let outcomes: Vec<Outcome> = attempts.iter().zip(methods).map(run).collect::<Result<_>>()?;
    if let Some(path) = &request.plot {
        let targets: Vec<Vec<f64>> = attempts.into_iter().flat_map(|attempt| attempt.targets).collect();
        picture::chart(&request.problem, &problems()?, view, &targets, &outcomes).write(path)?;
    }
    Ok(outcomes)
}

fn given_settings(request: &Request) -> Result<Table> {
    let mut given = Table::new();
    for text in &request.settings {
        let (key, value) = settings::assignment(text)?;
        settings::set(&mut given, key.trim_start_matches("method."), value)?;
    }
    Ok(given)
}

/// A bare key is for all methods, and need only serve one.
fn tell_of_idle_keys(
    given: &Table,
    in_file: &Table,
    attempts: &[Attempt],
    catalogue: &Catalogue,
    progress: &dyn Progress,
) {
    let specs = || attempts.iter().map(|attempt| &attempt.spec);
    let (mut bare, mut notices) = (Vec::new(), Vec::new());
    for (key, value) in in_file.iter().chain(given) {
        let Some(name) = method_of_section(key, value, catalogue) else {
            bare.push(key);
            continue;
        };
        notices.extend(match specs().find(|spec| spec.name() == name.name()) {
            Some(spec) => ignored(value.as_table().into_iter().flat_map(Table::keys), &[spec]),
            // A file may well have settings for more methods than are run.
            None => given
                .contains_key(key)
                .then(|| format!("`<settings> {key}.…` has no effect: <method> does not name `{name}`")),
        });
    }
    notices.extend(ignored(bare, &specs().collect::<Vec<_>>()));
    notices.dedup();
    notices.iter().for_each(|notice| progress.notice(notice));
}
