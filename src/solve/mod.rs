//! Running methods on a small game, and judging what they return.

mod picture;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use serde::Serialize;
use toml::Table;

use crate::constraint::Property;
use crate::error::require;
use crate::game::Point;
use crate::method::{Driver, MethodConfig, MethodName, Preference, Problem};
use crate::plot::Chart;
use crate::problems::Definition;
pub use crate::problems::GameName;
use crate::settings::{self, named_enum};
use crate::{Error, Progress, Result};

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// An iterate this many times farther out than the start has diverged.
const ESCAPE: f64 = 1e12;
/// A plot gets every step up to here, and then fewer and fewer.
const DENSE_TRACE: u64 = 2000;

named_enum! {
    /// How a solve ended.
    pub enum Status as "status" {
        /// The solution's natural residual is within the tolerance.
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
    /// The natural residual to stop at. With `steps` and without this, all steps are taken.
    pub tolerance: Option<f64>,
    /// Where to start, if not where the problem says.
    pub start: Option<Vec<f64>>,
    /// Where to write a `.png` or `.svg` plot.
    pub plot: Option<PathBuf>,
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
    /// The gap `max ⟨F(x), x − z⟩` over feasible `z`, if the set is bounded.
    pub gap: Option<f64>,
    /// The distance by which a constraint is broken.
    pub violation: f64,
    /// The distance from the known solution, relative to its norm unless that is zero.
    pub error: Option<f64>,
    #[serde(skip)]
    trace: Vec<Visit>,
}

#[derive(Debug)]
struct Visit {
    operator_calls: u64,
    /// The error if it is known, else the residual.
    measure: f64,
    place: Option<(f64, f64)>,
}

struct Attempt {
    config: MethodConfig,
    steps: u64,
    targets: Vec<Vec<f64>>,
}

/// Runs each method. All are checked against the problem before any runs.
pub fn solve(request: &Request, progress: &dyn Progress) -> Result<Vec<Outcome>> {
    require!(!request.methods.is_empty(), "name a method with --method; `acvi solve --list` shows them");
    request.plot.as_deref().map(Chart::wants_png).transpose()?;
    request.tolerance.map_or(Ok(()), |tolerance| settings::positive("--tolerance", tolerance))?;
    let mut definition = Definition::load(&request.problem, &request.game)?;
    request.start.as_ref().map_or(Ok(()), |start| definition.start_at(start))?;
    let attempts: Vec<Attempt> =
        request.methods.iter().map(|&name| Attempt::new(name, request, &definition)).collect::<Result<_>>()?;
    let (view, problems) =
        (definition.view, definition.into_problems().map_err(|error| error.within(&request.problem))?);
    let methods: Vec<_> = attempts.iter().map(|attempt| attempt.config.build(&problems()?)).collect::<Result<_>>()?;

    let run = |(attempt, method): (&Attempt, _)| attempt.run(Driver::new(problems()?, method)?, request, progress);
    let outcomes: Vec<Outcome> = attempts.iter().zip(methods).map(run).collect::<Result<_>>()?;
    if let Some(path) = &request.plot {
        let targets: Vec<Vec<f64>> = attempts.into_iter().flat_map(|attempt| attempt.targets).collect();
        picture::chart(&request.problem, &problems()?, view, &targets, &outcomes).write(path)?;
    }
    Ok(outcomes)
}

impl Attempt {
    fn new(name: MethodName, request: &Request, definition: &Definition) -> Result<Self> {
        let steps = request.steps.unwrap_or(match name {
            MethodName::IprEg => 100,
            MethodName::IrEgSm => 1000,
            _ => 10_000,
        });
        settings::within("--steps", steps, 1..=1_000_000_000)?;
        let mut given = Table::new();
        for text in &request.settings {
            let (key, value) = settings::assignment(text)?;
            settings::set(&mut given, key.trim_start_matches("method."), value)?;
        }
        let mut table =
            settings::to_table(&MethodConfig { horizon: Some(steps), ..MethodConfig::for_small_games(name) });
        let mut suited = Definition::settings_for(&definition.settings, name);
        let own = Definition::settings_for(&given, name);
        if own.contains_key("lr") {
            // It would outrank the step size that the user asked for.
            suited.remove("lipschitz");
        }
        [suited, own].into_iter().for_each(|layer| settings::merge(&mut table, layer));
        let config: MethodConfig = settings::decode(table)?;
        require!(config.name == name, "choose the method with --method, not with `name`");
        let seeks_worst = name == MethodName::IprEg && config.prefer == Preference::Worst;
        let targets = match &definition.extremes {
            Some(extremes) if name.selects() => vec![extremes[usize::from(seeks_worst)].clone()],
            _ => definition.solutions.clone(),
        };
        Ok(Self { config, steps, targets })
    }

    fn run(&self, mut driver: Driver, request: &Request, progress: &dyn Progress) -> Result<Outcome> {
        let (started, name) = (Instant::now(), self.config.name);
        let tolerance = request.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let stops_early = !name.selects() && (request.steps.is_none() || request.tolerance.is_some());
        let escape = ESCAPE * (1.0 + driver.state().x.norm());
        let (mut steps, mut trace) = (0, Vec::new());
        let mut judge = |driver: &Driver, steps: u64| -> Result<ControlFlow<()>> {
            if !(0.0..=escape).contains(&driver.state().x.norm()) {
                return Err(Error::Diverged(format!("the iterate left all bounds in step {steps}")));
            }
            let traced = request.plot.is_some() && steps.is_multiple_of(1 + steps / DENSE_TRACE);
            let solution = driver.solution();
            let residual = if stops_early || traced { residual(driver.problem(), &solution)? } else { f64::INFINITY };
            if traced {
                let x = driver.state().x.to_vec();
                let (measure, place) =
                    (self.error(&solution).unwrap_or(residual), (x.len() == 2).then(|| (x[0], x[1])));
                trace.push(Visit { operator_calls: driver.problem().operator_calls(), measure, place });
            }
            progress.advance(name.name(), steps, self.steps);
            let done = steps == self.steps || (stops_early && residual <= tolerance);
            Ok(if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        };
        let ended = judge(&driver, 0).and_then(|flow| {
            driver.run(if flow.is_break() { 0 } else { u64::MAX }, &mut |driver: &Driver| {
                if driver.in_inner_loop() {
                    return Ok(ControlFlow::Continue(()));
                }
                steps += 1;
                judge(driver, steps)
            })
        });
        let cause = match ended {
            Err(Error::Diverged(cause)) => Some(cause),
            other => other.map(|()| None)?,
        };
        let (problem, solution) = (driver.problem(), driver.solution());
        let residual = residual(problem, &solution).unwrap_or(f64::NAN);
        Ok(Outcome {
            method: name,
            status: match cause {
                Some(_) => Status::Diverged,
                None if residual <= tolerance => Status::Converged,
                None => Status::OutOfSteps,
            },
            cause,
            steps,
            operator_calls: problem.operator_calls(),
            seconds: started.elapsed().as_secs_f64(),
            x: driver.state().x.to_vec(),
            y: driver.state().find_point("y").map(Point::to_vec),
            residual,
            gap: gap(problem, &solution),
            violation: problem.violation(&solution),
            error: self.error(&solution),
            solution: solution.to_vec(),
            trace,
        })
    }

    fn error(&self, x: &Point) -> Option<f64> {
        let from = |target: Point| x.distance(&target) / Some(target.norm()).filter(|norm| *norm > 0.0).unwrap_or(1.0);
        self.targets.iter().map(|target| from(x.with_values(target))).reduce(f64::min)
    }
}

fn residual(problem: &Problem, x: &Point) -> Result<f64> {
    Ok(x.distance(&problem.project(x.add_scaled(-1.0, &problem.game().operator(x, 0)))?))
}

fn gap(problem: &Problem, x: &Point) -> Option<f64> {
    let field = problem.has(Property::LinearMinimiser).then(|| problem.game().operator(x, 0))?;
    let farthest =
        field.iter().enumerate().map(|(player, direction)| problem.set(player).minimise_linear(direction.clone()).ok());
    Some(field.dot(&x.add_scaled(-1.0, &farthest.collect::<Option<_>>()?)))
}
