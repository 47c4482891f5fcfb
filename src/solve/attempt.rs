//! One method's run on a small game.

use std::ops::ControlFlow;
use std::time::Instant;

use toml::{Table, Value};

use super::budget::Budget;
use super::units::Units;
use super::{Outcome, Request, Status, Visit};
use crate::game::Point;
use crate::method::{Catalogue, Common, Driver, MethodName, MethodSpec, Preference, Problem, Purpose, Schedule};
use crate::names::normalise;
use crate::problems::Definition;
use crate::{Error, Progress, Result, require, settings};

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// An iterate this many times farther out than the start has diverged.
const ESCAPE: f64 = 1e12;
/// A plot gets every step up to here, and then fewer and fewer.
const DENSE_TRACE: u64 = 2000;

pub(super) struct Attempt {
    name: MethodName,
    pub spec: MethodSpec,
    /// The keys that the game or the command line set.
    pub given: Table,
    pub targets: Vec<Vec<f64>>,
    steps: u64,
}

/// The method for which a table such as `[method.eg]` holds keys.
pub(super) fn method_of_section(key: &str, value: &Value, catalogue: &Catalogue) -> Option<MethodName> {
    catalogue.method(key).ok().filter(|_| value.is_table())
}

/// The bare keys of a table, and over them those of the method's own section.
fn keys_for(name: MethodName, table: &Table, catalogue: &Catalogue) -> Table {
    let mut keys = table.clone();
    keys.retain(|key, value| method_of_section(key, value, catalogue).is_none());
    let sections = table.iter().filter(|(key, value)| method_of_section(key, value, catalogue) == Some(name));
    for section in sections.filter_map(|(_, section)| section.as_table()) {
        settings::merge(&mut keys, section.clone());
    }
    keys
}

impl Attempt {
    pub(super) fn new(name: MethodName, request: &Request, given: &Table, definition: &Definition) -> Result<Self> {
        let catalogue = &request.catalogue;
        let own = keys_for(name, given, catalogue);
        let mut given = keys_for(name, &definition.settings, catalogue);
        let is_named_game = definition.transposed.is_none();
        if is_named_game && !MethodSpec::shares_keys(name.name()) {
            given.retain(|key, _| Common::has_key(key));
        }
        if own.contains_key("lr") {
            // It would outrank the step size that the user asked for.
            given.retain(|key, _| key != "lipschitz" || name != MethodName::Hoeg);
        }
        settings::merge(&mut given, own);
        let is_this = |named: &Value| named.as_str().is_some_and(|named| normalise(named) == name.name());
        require!(given.get("name").is_none_or(is_this), "choose the method with <method>, not with `name`");

        let mut spec = MethodSpec::read(name.name(), given.clone(), Purpose::SmallGames, catalogue)?;
        let hints = spec.solve_hints();
        let steps = request.steps.unwrap_or(hints.steps);
        settings::within("<steps>", steps, 1..=1_000_000_000)?;
        spec.common.horizon.get_or_insert(steps);
        let targets = match (&definition.extremes, hints.selects) {
            (Some([best, worst]), Some(wanted)) => vec![if wanted == Preference::Worst { worst } else { best }.clone()],
            _ => definition.solutions.clone(),
        };
        Ok(Self { name, spec, given, targets, steps })
    }

    /// `units` are those of a user's own game.
    pub(super) fn run(
        &self,
        mut driver: Driver,
        units: Option<&Units>,
        request: &Request,
        progress: &dyn Progress,
    ) -> Result<Outcome> {
        let started = Instant::now();
        let name = self.name;
        let tolerance = request.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        let stops_early = !self.selects() && (request.steps.is_none() || request.tolerance.is_some());
        let escape = ESCAPE * (driver.problem().scale.length + driver.state().x.norm());
        let mut budget = if units.is_some() && request.steps.is_none() && self.is_worth_extra_steps(driver.problem()) {
            Budget::growing(self.steps, driver.problem())
        } else {
            Budget::fixed(self.steps)
        };
        let yardstick = |x: &Point| units.map_or(1.0, |units| units.yardstick(x));
        let mut steps = 0;
        let mut trace = Vec::new();
        let mut judge = |driver: &Driver, steps: u64| -> Result<ControlFlow<()>> {
            if !(0.0..=escape).contains(&driver.state().x.norm()) {
                return Err(Error::Diverged(format!("the iterate left all bounds in step {steps}")));
            }
            let traced = request.plot.is_some() && steps.is_multiple_of(1 + steps / DENSE_TRACE);
            let solution = driver.solution();
            let unscaled =
                if stops_early || traced { natural_residual(driver.problem(), &solution)? } else { f64::INFINITY };
            let residual = unscaled / yardstick(&solution);
            if traced {
                let x = driver.state().x.to_vec();
                let measure = self.error(&solution).unwrap_or(residual);
                let place = (x.len() == 2).then(|| (x[0], x[1]));
                trace.push(Visit { operator_calls: driver.problem().operator_calls(), measure, place });
            }
            progress.advance(name.name(), steps, budget.steps);
            let done = (stops_early && residual <= tolerance) || budget.is_spent(steps, unscaled, &solution);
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
        let problem = driver.problem();
        let solution = driver.solution();
        let scaled_residual = natural_residual(problem, &solution).unwrap_or(f64::NAN) / yardstick(&solution);
        let status = match cause {
            Some(_) => Status::Diverged,
            None if scaled_residual <= tolerance => Status::Converged,
            None => Status::OutOfSteps,
        };
        let field = problem.game().operator(&solution, 0);
        Ok(Outcome {
            method: name,
            status,
            cause,
            advice: (status == Status::OutOfSteps).then(|| budget.advice(&self.spec, tolerance)),
            steps,
            operator_calls: problem.operator_calls(),
            seconds: started.elapsed().as_secs_f64(),
            x: driver.state().x.to_vec(),
            y: driver.state().find_point("y").map(Point::to_vec),
            residual: problem.residual(&solution, &field, 1.0).unwrap_or(f64::NAN),
            scaled_residual,
            gap: problem.minimise_linear(&field).map(|farthest| field.dot(&solution.add_scaled(-1.0, &farthest))),
            violation: problem.violation(&solution),
            error: self.error(&solution),
            solution: solution.to_vec(),
            trace,
        })
    }

    /// An average, or a step that shrinks, converges too slowly for that to pay.
    fn is_worth_extra_steps(&self, problem: &Problem) -> bool {
        let averages = self.spec.weighting(problem).is_some();
        !self.selects() && !averages && self.spec.common.schedule == Schedule::Constant
    }

    fn selects(&self) -> bool {
        self.spec.solve_hints().selects.is_some()
    }

    fn error(&self, x: &Point) -> Option<f64> {
        let from = |target: Point| x.distance(&target) / Some(target.norm()).filter(|norm| *norm > 0.0).unwrap_or(1.0);
        self.targets.iter().map(|target| from(x.with_values(target))).reduce(f64::min)
    }
}

fn natural_residual(problem: &Problem, x: &Point) -> Result<f64> {
    problem.residual(x, &problem.game().operator(x, 0), problem.scale.step)
}
