//! `solve`.

use itertools::Itertools;
use serde_json::json;

use super::arguments::{Solve, with_flags};
use super::{Context, Output, table};
use crate::solve::{self, GameName, Outcome, Request, Status};
use crate::{Catalogue, Result};

/// A longer solution is left to `--json`.
const LONGEST_SHOWN: usize = 10;

pub(super) fn solve(arguments: Solve, context: &Context) -> Result<Output> {
    let Some(problem) = arguments.problem.filter(|_| !arguments.list) else { return Ok(list(&context.catalogue)) };
    let request = Request {
        problem,
        game: arguments.game,
        methods: arguments.method.iter().map(|name| context.catalogue.method(name)).collect::<Result<_>>()?,
        settings: arguments.settings,
        steps: arguments.steps,
        tolerance: arguments.tolerance,
        start: arguments.start,
        plot: arguments.plot,
        catalogue: context.catalogue.clone(),
    };
    let mut outcomes = solve::solve(&request, &context.terminal)?;
    for advice in outcomes.iter_mut().filter_map(|outcome| outcome.advice.as_mut()) {
        *advice = with_flags(advice);
    }

    let is_scaled = request.problem.parse::<GameName>().is_err();
    let residual = if is_scaled { "scaled residual" } else { "residual" };
    let header = ["method", "status", "steps", "calls", residual, "gap", "violation", "error", "solution"];
    let mut text = table(&header, outcomes.iter().map(|outcome| row(outcome, is_scaled)).collect());
    for outcome in &outcomes {
        text.extend(outcome.cause.iter().map(|cause| format!("{} diverged: {cause}\n", outcome.method)));
    }
    for outcome in &outcomes {
        text.extend(outcome.advice.iter().map(|advice| format!("{} is out of steps: {advice}\n", outcome.method)));
    }
    let json = if let [only] = &outcomes[..] { json!(only) } else { json!({ "results": outcomes }) };
    Ok(Output { failed: outcomes.iter().any(|outcome| outcome.status == Status::Diverged), ..Output::new(text, json) })
}

fn row(outcome: &Outcome, is_scaled: bool) -> Vec<String> {
    // In a game of small units, six decimals would be all zeros.
    let is_tiny = is_scaled && outcome.solution.iter().all(|value| value.abs() < 1e-3);
    let number =
        |value: f64| if value.abs() < 1e6 && !is_tiny { format!("{value:.6}") } else { format!("{value:.5e}") };
    let solution = match outcome.solution.len() {
        ..=LONGEST_SHOWN => format!("({})", outcome.solution.iter().copied().map(number).join(", ")),
        count => format!("{count} numbers; see --json"),
    };
    let Outcome { method, status, steps, operator_calls, .. } = outcome;
    let counts = [method.to_string(), status.to_string(), steps.to_string(), operator_calls.to_string()];
    let figures = [Some(outcome.scaled_residual), outcome.gap, Some(outcome.violation), outcome.error];
    let figures = figures.map(|value| value.map_or_else(|| "-".into(), |value| format!("{value:.2e}")));
    [&counts[..], &figures, &[solution]].concat()
}

fn list(catalogue: &Catalogue) -> Output {
    let games = GameName::ALL.iter().map(|game| vec![game.to_string(), game.parameters().join(", ")]).collect();
    let methods: Vec<&str> = catalogue.methods().into_iter().map(|method| method.name()).collect();
    let text = format!("{}\nmethods: {}", table(&["game", "--game keys"], games), methods.join(", "));
    Output::new(text, json!({ "games": GameName::ALL, "methods": methods }))
}
