//! The study file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use itertools::Itertools;
use serde::Deserialize;
use toml::{Table, Value};

use super::entrants::{self, Base, Group, MethodEntry, Seat, dotted};
use super::plan::{CALLS, Candidate, Entrant, Keep, Plan, Stopping};
use super::search::{self, MOST_RUNS, Setting, Space};
use super::slurm::Cluster;
use crate::method::{MethodSpec, ignored};
use crate::names::{normalise, printable};
use crate::train::{self, Config};
use crate::{Catalogue, Context, Error, Progress, Result, require, require_key, settings};

const PRESETS: &[(&str, &str)] = settings::presets!("configs/studies":
    "quick", "baselines", "extragradient", "acvi-rows", "acvi-ball", "acvi-fashion", "pi-acvi-rows", "pi-acvi-warm-up",
    "cheap", "binding", "binding-rematch", "costly", "papers", "template-row", "ball", "fashion", "untuned");
/// What a preset said under the former defaults, where it has changed with them.
const FORMERLY: [(&str, &str); 1] = [("binding-rematch", "methods.0.set.lr=0.0016")];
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
    stop_early: Option<Stopping>,
    keep: Option<Keep>,
    target_fid: Option<f64>,
    margin: Option<f64>,
    methods: Vec<MethodEntry>,
    #[serde(default)]
    groups: Vec<Group>,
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

/// With a config that holds the starting weights.
pub(super) fn load(
    source: &str,
    overrides: &[String],
    has_current_defaults: bool,
    catalogue: &Catalogue,
    progress: &dyn Progress,
) -> Result<((Plan, Config), Cluster)> {
    let (mut table, folder) = settings::preset_or_file("study", source, PRESETS)?;
    let is_former_preset =
        |name: &str| !has_current_defaults && normalise(source) == name && !Path::new(source).is_file();
    let former = FORMERLY.into_iter().filter(|(name, _)| is_former_preset(name)).map(|(_, text)| text);
    for text in former.chain(overrides.iter().map(String::as_str)) {
        let (key, value) = settings::assignment(text)?;
        settings::set(&mut table, &key, value)?;
    }
    let load = || {
        let file: StudyFile = settings::decode(table)?;
        let stem = Path::new(source).file_stem().unwrap_or_default().to_string_lossy();
        let name = file.name.clone().unwrap_or_else(|| stem.into_owned());
        file.check()?;
        let (base, start) = file.base(&folder, has_current_defaults, catalogue)?;
        Ok(((file.plan(name, &base, progress)?, start), file.slurm.checked()?))
    };
    load().within(source)
}

impl StudyFile {
    /// Also gives a config that holds the starting weights.
    fn base<'a>(
        &self,
        folder: &'a Path,
        has_current_defaults: bool,
        catalogue: &'a Catalogue,
    ) -> Result<(Base<'a>, Config)> {
        let (mut table, mut chosen_keys) =
            Config::table(self.base.as_deref().unwrap_or("quickstart"), folder, catalogue)?;
        chosen_keys.add(&dotted(&self.set));
        Config::assign(&mut table, dotted(&self.set))?;
        let mut shared = table.clone();
        shared.retain(|key, _| !matches!(key, "method" | "constraints"));
        // Once for all, since a run in `model.init` may save a newer checkpoint meanwhile.
        let start = train::pinned(&Config::resolve(shared, folder, catalogue)?)?;
        let settled = settings::to_table(&start);
        for key in ["model.init"].into_iter().chain(has_current_defaults.then_some("data.range")) {
            settings::get(&settled, key).map_or(Ok(()), |value| settings::set(&mut table, key, value.clone()))?;
        }
        Ok((Base { table, chosen_keys, folder, catalogue, has_current_defaults }, start))
    }

    fn plan(&self, name: String, base: &Base, progress: &dyn Progress) -> Result<Plan> {
        let budget = self.budget.describe()?;
        let seats = entrants::seats(&self.methods, &self.groups)?;
        let names = seats.iter().flat_map(|seat| seat.group().into_iter().chain([seat.label()])).chain([name.clone()]);
        for name in names.filter(|_| base.has_current_defaults) {
            require!(
                printable(&name) == name,
                "{name:?} has a control character, which a report cannot show; remove it"
            );
        }
        let spaces: Vec<Space> = seats.iter().map(|seat| seat.space(base)).collect::<Result<_>>()?;
        let trials = self.equal_trials(&seats, &spaces)?;
        let tunes = trials > 1;
        require!(!tunes || !self.tuning_seeds.is_empty(), "a grid or range needs `tuning_seeds` to choose on");
        require_key!("stop_early", tunes || self.stop_early.is_none(), "stops trials, but nothing is tuned; remove it");
        let stages = self.stop_early.as_ref().map_or(1, |stopping| stopping.at.len() + 1);
        let of_tuning = trials.saturating_mul(stages * self.tuning_seeds.len());
        let runs = of_tuning.saturating_add(self.seeds.len()).saturating_mul(seats.len());
        let count = if runs < usize::MAX { runs.to_string() } else { "so many".into() };
        require!(runs <= MOST_RUNS, "{count} runs are over the limit of {MOST_RUNS}");

        let mut methods: Vec<Entrant> = Vec::new();
        for (seat, space) in seats.iter().zip(&spaces) {
            let entrant = Entrant { label: seat.label(), group: seat.group(), candidates: Vec::new() };
            let candidates = space
                .settings(trials)
                .and_then(|settings| settings.into_iter().map(|setting| self.candidate(base, seat, setting)).collect());
            methods.push(Entrant { candidates: candidates.within(entrant.title())?, ..entrant });
        }
        self.waste(base, &seats, &spaces, &methods)?.iter().unique().for_each(|notice| progress.notice(notice));
        Ok(Plan {
            name,
            budget,
            target_fid: self.target_fid,
            margin: self.margin,
            keep: self.keep,
            stop_early: self.stop_early.clone(),
            tuning_seeds: if tunes { self.tuning_seeds.clone() } else { Vec::new() },
            seeds: self.seeds.clone(),
            methods,
            has_current_defaults: base.has_current_defaults,
            inputs: BTreeMap::new(),
        })
    }

    fn check(&self) -> Result<()> {
        require!(!self.methods.is_empty(), "there are no [[methods]]");
        require_key!("seeds", !self.seeds.is_empty(), "is empty");
        let all_seeds: BTreeSet<&u64> = self.seeds.iter().chain(&self.tuning_seeds).collect();
        require!(
            all_seeds.len() == self.seeds.len() + self.tuning_seeds.len(),
            "a seed stands twice in `seeds` and `tuning_seeds`; results on a tuning seed flatter the method"
        );
        settings::positive_if_set("target_fid", self.target_fid)?;
        settings::positive_if_set("margin", self.margin)?;
        self.stop_early.as_ref().map_or(Ok(()), Stopping::check)
    }

    /// A key for all methods need only serve one. An idle key in a grid wastes that method's tuning.
    fn waste(&self, base: &Base, seats: &[Seat], spaces: &[Space], methods: &[Entrant]) -> Result<Vec<String>> {
        let mut notices = Vec::new();
        let mut all: Vec<MethodSpec> = Vec::new();
        for ((seat, space), Entrant { label, candidates, .. }) in seats.iter().zip(spaces).zip(methods) {
            let own: Vec<MethodSpec> =
                candidates.iter().map(|each| Ok(each.config(0, base.catalogue)?.method)).collect::<Result<_>>()?;
            let choices: Vec<&MethodSpec> = own.iter().collect();
            notices.extend(ignored(&seat.fixed_keys(), &choices).map(|notice| format!("method `{label}`: {notice}")));
            let tuned: Vec<String> = space.keys().map(|key| key.trim_start_matches("method.").to_owned()).collect();
            let distinct = candidates.iter().map(|each| &each.config).collect::<BTreeSet<_>>().len();
            let repeats = || (distinct < candidates.len()).then(|| format!("only {distinct} settings differ"));
            if let Some(notice) = ignored(&tuned, &choices).or_else(repeats) {
                notices.push(format!(
                    "warning: in the grid of `{label}`, {notice}. Its trials repeat each other, so it is tuned less than the rest"
                ));
            }
            all.extend(own);
        }
        notices.extend(ignored(&base.chosen_keys.0, &all.iter().collect::<Vec<_>>()));
        if self.set.contains_key("constraints") && seats.iter().all(|seat| seat.constraints().is_some()) {
            notices
                .push("`set.constraints` has no effect: every method has its own constraints, or its group's".into());
        }
        Ok(notices)
    }

    /// Every method gets the same number of settings to choose from.
    fn equal_trials(&self, seats: &[Seat], spaces: &[Space]) -> Result<usize> {
        let smallest = spaces.iter().filter_map(Space::size).min().unwrap_or(MOST_RUNS).min(MOST_RUNS);
        let sizes: Vec<String> = (seats.iter().zip(spaces))
            .filter_map(|(seat, space)| Some(format!("{} has {}", seat.label(), space.size()?)))
            .unique()
            .collect();
        let Some(trials) = self.trials else {
            require!(
                spaces.iter().all(|space| space.size().is_some()),
                "a `range` needs `trials`, the number of settings for each method"
            );
            require!(
                spaces.iter().all(|space| space.size() == spaces[0].size()),
                "tuning budgets must be equal, but of the settings {}; even the grids, or set `trials = {smallest}`",
                sizes.join(", ")
            );
            return Ok(spaces[0].size().unwrap_or(smallest));
        };
        let of_grids = if sizes.is_empty() { String::new() } else { format!("; of the settings {}", sizes.join(", ")) };
        let fits_every_grid = (1..=smallest).contains(&trials);
        require_key!("trials", fits_every_grid, "must be from 1 to {smallest}, not {trials}{of_grids}");
        Ok(trials)
    }

    fn candidate(&self, base: &Base, seat: &Seat, setting: Setting) -> Result<Candidate> {
        let (mut table, chosen_keys) = seat.table(base, &setting)?;
        if self.budget.seconds.is_some() && settings::get(&table, "method.horizon").is_none() {
            // The default schedule would need the number of updates ahead.
            settings::lay_over(&mut table, toml::toml! { method = { schedule = "constant" } });
        }
        let sketch = Config::resolve(table.clone(), base.folder, base.catalogue)?;
        require!(sketch.eval.every > 0, "a study needs scores, so `eval.every` cannot be 0");
        let calls = if self.budget.operator_calls.is_some() { sketch.method.calls_an_update() } else { 1 };
        let updates =
            self.budget.updates.or(self.budget.operator_calls).map_or(ENDLESS_UPDATES, |budget| budget / calls);
        let mut budgeted = vec![("updates".to_owned(), Value::Integer(updates as i64)), ("seed".into(), 0.into())];
        budgeted.push(("eval.every".into(), Value::Integer(sketch.eval.every.div_ceil(calls) as i64)));
        budgeted.extend(self.budget.seconds.map(|seconds| ("max_seconds".into(), seconds.into())));
        Config::assign(&mut table, budgeted)?;
        let mut config = Config { chosen_keys, ..Config::resolve(table, base.folder, base.catalogue)? };
        if base.has_current_defaults {
            crate::constraint::check_count(&config.constraints)?;
            config = train::projecting_in_time(config)?;
        }
        let has_an_end = config.method.common.horizon != Some(ENDLESS_UPDATES);
        require!(has_an_end, "with a budget in seconds, this schedule needs `horizon`");
        Ok(Candidate { setting: search::describe(&setting), config: config.to_toml() })
    }
}

impl Budget {
    fn describe(&self) -> Result<String> {
        match (self.updates, self.operator_calls, self.seconds) {
            (Some(updates), None, None) => Ok(format!("{updates} updates")),
            (None, Some(calls), None) => Ok(format!("{calls} {CALLS}")),
            (None, None, Some(seconds)) => Ok(format!("{seconds} seconds of training")),
            _ => Err(Error::key("budget", "needs exactly one of `updates`, `operator_calls` and `seconds`")),
        }
    }
}
