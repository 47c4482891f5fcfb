//! `solve`.

use acvi::Result;
use acvi::method::MethodName;
use acvi::solve::{self, GameName, Outcome, Request, Status};
use serde_json::json;

use super::arguments::Solve;
use super::{Context, Output, table};

/// A longer solution is left to `--json`.
const LONGEST_SHOWN: usize = 10;

pub fn solve(arguments: Solve, context: &Context) -> Result<Output> {
    let Some(problem) = arguments.problem.filter(|_| !arguments.list) else { return Ok(list()) };
    let mut request = Request::default();
    (request.problem, request.game, request.methods, request.settings) =
        (problem, arguments.game, arguments.method, arguments.settings);
    (request.steps, request.tolerance, request.start, request.plot) =
        (arguments.steps, arguments.tolerance, arguments.start, arguments.plot);
    let outcomes = solve::solve(&request, &context.terminal)?;

    let header = ["method", "status", "steps", "calls", "residual", "gap", "violation", "error", "solution"];
    let mut text = table(&header, outcomes.iter().map(row).collect());
    text.extend(
        outcomes
            .iter()
            .filter_map(|outcome| Some(format!("{} diverged: {}\n", outcome.method, outcome.cause.as_ref()?))),
    );
    let json = if let [only] = &outcomes[..] { json!(only) } else { json!({ "results": outcomes }) };
    Ok(Output { failed: outcomes.iter().any(|outcome| outcome.status == Status::Diverged), ..Output::new(text, json) })
}

fn row(outcome: &Outcome) -> Vec<String> {
    let number = |value: f64| if value.abs() < 1e6 { format!("{value:.6}") } else { format!("{value:.2e}") };
    let solution = match outcome.solution.len() {
        ..=LONGEST_SHOWN => {
            format!("({})", outcome.solution.iter().copied().map(number).collect::<Vec<_>>().join(", "))
        }
        count => format!("{count} numbers; see --json"),
    };
    let counts = [
        outcome.method.to_string(),
        outcome.status.to_string(),
        outcome.steps.to_string(),
        outcome.operator_calls.to_string(),
    ];
    let figures = [Some(outcome.residual), outcome.gap, Some(outcome.violation), outcome.error];
    counts
        .into_iter()
        .chain(figures.map(|value| value.map_or_else(|| "-".into(), |value| format!("{value:.2e}"))))
        .chain([solution])
        .collect()
}

fn list() -> Output {
    let games = GameName::ALL.iter().map(|game| vec![game.to_string(), game.parameters().join(", ")]).collect();
    let methods: Vec<&str> = MethodName::ALL.iter().map(|method| method.name()).collect();
    let text = format!("{}\nmethods: {}", table(&["game", "--game keys"], games), methods.join(", "));
    Output::new(text, json!({ "games": GameName::ALL, "methods": methods }))
}
