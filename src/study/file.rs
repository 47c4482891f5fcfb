//! The study file.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use toml::{Table, Value};

use super::slurm::Cluster;
use super::{Candidate, Entrant, FORMAT, Plan};
use crate::error::require;
use crate::method::{MethodConfig, MethodName, ignored};
use crate::train::Config;
use crate::{Error, Progress, Result, Stream, settings};

const PRESETS: &[(&str, &str)] =
    settings::presets!("configs/studies": "quick", "template-row", "ball", "fashion", "untuned");
const MOST_RUNS: usize = 100_000;
/// Stands for "no limit" when the budget is in seconds.
const ENDLESS_UPDATES: u64 = 1_000_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StudyFile {
    name: Option<String>,
    base: Option<String>,
    #[serde(default)]
    set: Table,
    #[serde(default, deserialize_with = "settings::one_or_many")]
    tuning_seeds: Vec<u64>,
    #[serde(deserialize_with = "settings::one_or_many")]
    seeds: Vec<u64>,
    budget: Budget,
    trials: Option<usize>,
    target_fid: Option<f64>,
    methods: Vec<MethodEntry>,
    #[serde(default)]
    slurm: Cluster,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Budget {
    updates: Option<u64>,
    operator_calls: Option<u64>,
    seconds: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MethodEntry {
    name: MethodName,
    label: Option<String>,
    #[serde(default)]
    set: Table,
    #[serde(default)]
    grid: Table,
}

type Setting = Vec<(String, Value)>;

pub fn load(source: &str, overrides: &[String], progress: &dyn Progress) -> Result<(Plan, Cluster)> {
    let (mut table, folder) = settings::preset_or_file("study", source, PRESETS)?;
    for text in overrides {
        let (key, value) = settings::assignment(text)?;
        settings::set(&mut table, &key, value)?;
    }
    let load = || {
        let file: StudyFile = settings::decode(table)?;
        let name = file
            .name
            .clone()
            .unwrap_or_else(|| Path::new(source).file_stem().unwrap_or_default().to_string_lossy().into_owned());
        Ok((file.plan(name, &folder, progress)?, file.slurm.checked()?))
    };
    load().map_err(|error: Error| error.within(source))
}

impl StudyFile {
    fn plan(&self, name: String, folder: &Path, progress: &dyn Progress) -> Result<Plan> {
        require!(!self.methods.is_empty(), "there are no [[methods]]");
        require!(!self.seeds.is_empty(), "`seeds` is empty");
        let all_seeds: BTreeSet<&u64> = self.seeds.iter().chain(&self.tuning_seeds).collect();
        require!(
            all_seeds.len() == self.seeds.len() + self.tuning_seeds.len(),
            "a seed stands twice in `seeds` and `tuning_seeds`; results on a tuning seed flatter the method"
        );
        self.target_fid.map_or(Ok(()), |target| settings::positive("target_fid", target))?;
        let grids = self.equal_grids()?;
        let tunes = grids[0].len() > 1;
        require!(!tunes || !self.tuning_seeds.is_empty(), "a grid needs `tuning_seeds` to choose on");
        let runs = self.methods.len() * (grids[0].len() * self.tuning_seeds.len() + self.seeds.len());
        require!(runs <= MOST_RUNS, "{runs} runs are over the limit of {MOST_RUNS}");

        let (mut base, mut common_keys) = Config::table(self.base.as_deref().unwrap_or("quickstart"), folder)?;
        common_keys.add(&dotted(&self.set));
        Config::assign(&mut base, dotted(&self.set))?;
        let mut methods: Vec<Entrant> = Vec::new();
        for (entry, grid) in self.methods.iter().zip(grids) {
            let label = entry.label();
            require!(
                methods.iter().all(|other| other.label != label),
                "two methods are called `{label}`; give each a `label`"
            );
            let candidates: Result<_> =
                grid.into_iter().map(|setting| self.candidate(&base, entry, setting, folder)).collect();
            methods.push(Entrant {
                candidates: candidates.map_err(|error| error.within(format!("method `{label}`")))?,
                label,
            });
        }
        self.tell_of_idle_keys(&common_keys.0, &methods, progress)?;
        let tuning_seeds = if tunes { self.tuning_seeds.clone() } else { Vec::new() };
        Ok(Plan {
            format: FORMAT,
            name,
            budget: self.budget.describe()?,
            target_fid: self.target_fid,
            tuning_seeds,
            seeds: self.seeds.clone(),
            methods,
        })
    }

    /// A key for all methods need only serve one. An idle key in a grid wastes that method's tuning.
    fn tell_of_idle_keys(&self, common_keys: &[String], methods: &[Entrant], progress: &dyn Progress) -> Result<()> {
        let keys_of = |table: &Table| -> Vec<String> {
            dotted(table).into_iter().map(|(key, _)| key.trim_start_matches("method.").to_owned()).collect()
        };
        let mut all: Vec<MethodConfig> = Vec::new();
        for (entry, Entrant { label, candidates }) in self.methods.iter().zip(methods) {
            let own: Vec<MethodConfig> =
                candidates.iter().map(|each| Ok(each.config(0)?.method)).collect::<Result<_>>()?;
            let configs: Vec<&MethodConfig> = own.iter().collect();
            if let Some(notice) = ignored(&keys_of(&entry.set), &configs) {
                progress.notice(&format!("method `{label}`: {notice}"));
            }
            if let Some(notice) = ignored(&keys_of(&entry.grid), &configs) {
                progress.notice(&format!(
                    "warning: in the grid of `{label}`, {notice}. Its trials repeat each other, so it is tuned less than the rest"
                ));
            }
            all.extend(own);
        }
        ignored(common_keys, &all.iter().collect::<Vec<_>>()).inspect(|notice| progress.notice(notice));
        Ok(())
    }

    /// Every method gets the same number of settings to choose from.
    fn equal_grids(&self) -> Result<Vec<Vec<Setting>>> {
        let mut grids: Vec<Vec<Setting>> = self.methods.iter().map(MethodEntry::settings).collect::<Result<_>>()?;
        let sizes: Vec<String> = self
            .methods
            .iter()
            .zip(&grids)
            .map(|(entry, grid)| format!("{} has {}", entry.label(), grid.len()))
            .collect();
        let smallest = grids.iter().map(Vec::len).min().unwrap_or(1);
        let equal = self.trials.is_some() || grids.iter().all(|grid| grid.len() == smallest);
        require!(
            equal,
            "tuning budgets must be equal, but of the settings {}; even the grids, or set `trials = {smallest}`",
            sizes.join(", ")
        );
        let trials = self.trials.unwrap_or(smallest);
        settings::within("trials", trials, 1..=smallest)?;
        for grid in &mut grids {
            let mut drawn = Stream::new(0, "trials", 0).permutation(grid.len())[..trials].to_vec();
            drawn.sort_unstable();
            *grid = drawn.into_iter().map(|index| grid[index].clone()).collect();
        }
        Ok(grids)
    }

    fn candidate(&self, base: &Table, entry: &MethodEntry, setting: Setting, folder: &Path) -> Result<Candidate> {
        let shown: Vec<String> = setting.iter().map(|(key, value)| format!("{key} = {value}")).collect();
        let mut table = base.clone();
        // Only `[method]` may differ between entrants: weights, data and constraints stay the same.
        let own = dotted(&entry.set).into_iter().chain(setting).chain([("name".into(), entry.name.name().into())]);
        Config::assign(
            &mut table,
            own.map(|(key, value)| (format!("method.{}", key.trim_start_matches("method.")), value)).collect(),
        )?;
        let sketch = Config::resolve(table.clone(), folder)?;
        require!(sketch.eval.every > 0, "a study needs scores, so `eval.every` cannot be 0");
        let calls = if self.budget.operator_calls.is_some() { sketch.method.calls_an_update() } else { 1 };
        let updates =
            self.budget.updates.or(self.budget.operator_calls).map_or(ENDLESS_UPDATES, |budget| budget / calls);
        let mut budgeted = vec![("updates".to_owned(), Value::Integer(updates as i64)), ("seed".into(), 0.into())];
        budgeted.push(("eval.every".into(), Value::Integer(sketch.eval.every.div_ceil(calls) as i64)));
        budgeted.extend(self.budget.seconds.map(|seconds| ("max_seconds".into(), seconds.into())));
        Config::assign(&mut table, budgeted)?;
        let config = Config::resolve(table, folder)?;
        require!(
            config.method.horizon != Some(ENDLESS_UPDATES),
            "with a budget in seconds, this schedule needs `horizon`"
        );
        Ok(Candidate { setting: shown.join(", "), config: config.to_toml() })
    }
}

impl Budget {
    fn describe(&self) -> Result<String> {
        match (self.updates, self.operator_calls, self.seconds) {
            (Some(updates), None, None) => Ok(format!("{updates} updates")),
            (None, Some(calls), None) => Ok(format!("{calls} operator calls")),
            (None, None, Some(seconds)) => Ok(format!("{seconds} seconds of training")),
            _ => Err(Error::Input("`budget` needs exactly one of `updates`, `operator_calls` and `seconds`".into())),
        }
    }
}

impl MethodEntry {
    fn label(&self) -> String {
        self.label.clone().unwrap_or_else(|| self.name.to_string())
    }

    /// Every combination of the grid's values.
    fn settings(&self) -> Result<Vec<Setting>> {
        let mut settings = vec![Vec::new()];
        for (key, values) in dotted(&self.grid) {
            let values = values.as_array().cloned().unwrap_or_else(|| vec![values]);
            require!(
                (1..=MOST_RUNS).contains(&(settings.len() * values.len())),
                "`grid.{key}` of `{}` is empty, or makes over {MOST_RUNS} settings",
                self.label()
            );
            let extended = |setting: &Setting| {
                values
                    .iter()
                    .map(|value| [setting.clone(), vec![(key.clone(), value.clone())]].concat())
                    .collect::<Vec<_>>()
            };
            settings = settings.iter().flat_map(extended).collect();
        }
        Ok(settings)
    }
}

/// Nested tables as dotted keys. A list stays whole, so that it replaces the base's list.
fn dotted(table: &Table) -> Setting {
    let entries = |(key, value): (&String, &Value)| match value {
        Value::Table(inner) => {
            dotted(inner).into_iter().map(|(inner, value)| (format!("{key}.{inner}"), value)).collect()
        }
        value => vec![(key.clone(), value.clone())],
    };
    table.iter().flat_map(entries).collect()
}
