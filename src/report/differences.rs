//! What, beside the method, differs between entries that are ranked together.

use itertools::Itertools;

use super::{Entry, Run};
use crate::settings;
use crate::train::Config;

/// The parts of a config that say what is learnt, as opposed to how.
const OF_THE_TASK: [&str; 3] = ["batch", "data", "model"];

/// The keys by which the entries had unequal tasks, with `the budget` for all that limit a run.
pub(super) fn between(entries: &[Entry], is_budget_shared: bool) -> Vec<String> {
    let runs = entries.iter().filter_map(|entry| entry.runs.iter().find(|run| run.config.is_some())).collect_vec();
    let configs = runs.iter().filter_map(|run| run.config.as_ref()).collect_vec();
    let budget = (!is_budget_shared && !have_equal_budgets(&runs, &configs)).then(|| "the budget".to_owned());
    let constraints = (!configs.iter().map(|config| &config.constraints).all_equal()).then(|| "the constraints".into());
    let tasks = configs.iter().map(|config| task(config)).collect_vec();
    let values_of = |key: &String| tasks.iter().map(|task| task.get(key)).collect_vec();
    let keys = tasks.iter().flat_map(toml::Table::keys).unique().filter(|key| !values_of(key).iter().all_equal());
    let contents_of = |key: &String| runs.iter().filter_map(|run| run.checksums.get(key)).collect_vec();
    let files = runs.iter().flat_map(|run| run.checksums.keys()).unique();
    let files = files.filter(|key| !contents_of(key).iter().all_equal()).map(|key| format!("the file of `{key}`"));
    budget.into_iter().chain(constraints).chain(keys.map(|key| format!("`{key}`"))).chain(files).collect()
}

/// Equal seconds, updates or operator calls are each a fair budget.
fn have_equal_budgets(runs: &[&Run], configs: &[&Config]) -> bool {
    let finished = || runs.iter().filter_map(|run| Some((run.config.as_ref()?, run.result()?.0)));
    let ran_out_of_time = finished().any(|(config, last)| last.update < config.updates);
    if ran_out_of_time {
        return configs.iter().map(|config| config.max_seconds).all_equal();
    }
    let calls = |config: &&Config| config.updates.saturating_mul(config.method.calls_an_update());
    configs.iter().map(|config| config.updates).all_equal() || configs.iter().map(calls).all_equal()
}

fn task(config: &Config) -> toml::Table {
    let mut table = settings::to_table(config);
    table.retain(|key, _| OF_THE_TASK.contains(&key));
    // Runs are ranked together only if they were scored against the same pixels, wherever those were read from.
    settings::flatten(table).into_iter().filter(|(key, _)| !matches!(&**key, "data.source" | "data.edition")).collect()
}
