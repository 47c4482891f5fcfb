//! Running methods on a small game, and judging what they return.

mod attempt;
mod budget;
mod picture;
mod request;
mod slopes;
mod units;

use toml::Table;

use crate::method::{Catalogue, Driver, Problem, ignored};
use crate::plot::Chart;
use crate::problems::Definition;
pub use crate::problems::GameName;
use crate::{Context, Progress, Result, require, settings};
use attempt::{Attempt, method_of_section};
use request::Visit;
pub use request::{Outcome, Request, Status};
use units::Units;

/// Runs each method. All are checked against the problem before any runs.
pub fn solve(request: &Request, progress: &dyn Progress) -> Result<Vec<Outcome>> {
    require!(!request.methods.is_empty(), "name a method with <method>; `acvi solve` <list> shows them");
    request.plot.as_deref().map(Chart::wants_png).transpose()?;
    solve_defined(Definition::load(&request.problem, &request.game, &request.catalogue)?, request, progress)
}

/// The same for a game at hand, which messages call by the request's `problem`.
pub(crate) fn solve_defined(
    mut definition: Definition,
    request: &Request,
    progress: &dyn Progress,
) -> Result<Vec<Outcome>> {
    request.tolerance.map_or(Ok(()), |tolerance| settings::positive("<tolerance>", tolerance))?;
    request.start.as_ref().map_or(Ok(()), |start| definition.start_at(start))?;
    let given = given_settings(request)?;
    let mut attempts: Vec<Attempt> =
        request.methods.iter().map(|&name| Attempt::new(name, request, &given, &definition)).collect::<Result<_>>()?;
    let view = definition.view;
    let transposed = definition.transposed.take();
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
    idle_keys(&given, &in_file, &attempts, &request.catalogue).iter().for_each(|notice| progress.notice(notice));

    let run = |(attempt, method): (&Attempt, _)| {
        attempt.run(Driver::new(problems()?, method)?, units.as_ref(), request, progress)
    };
    let outcomes: Vec<Outcome> = attempts.iter().zip(methods).map(run).collect::<Result<_>>()?;
    if let Some(path) = &request.plot {
        let targets: Vec<Vec<f64>> = attempts.into_iter().flat_map(|attempt| attempt.targets).collect();
        picture::chart(&request.problem, &problems()?, view, &targets, &outcomes)
            .write(path, &[request.problem.clone().into()])?;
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
fn idle_keys(given: &Table, in_file: &Table, attempts: &[Attempt], catalogue: &Catalogue) -> Vec<String> {
    let specs = || attempts.iter().map(|attempt| &attempt.spec);
    let mut bare = Vec::new();
    let mut notices = Vec::new();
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
    notices
}
