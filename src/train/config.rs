//! The settings of a run.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;
use toml::{Table, Value};

use super::chosen_keys::ChosenKeys;
use super::defaults::{self, Unset};
use super::sections::{Checkpoints, Data, Eval, Log, Model};
use crate::constraint::{Constraint, SetRecipe};
use crate::data::{Dataset, Edition};
use crate::eval::is_name;
use crate::gan::{MOST_SAMPLES, PLAYERS, WIDEST};
use crate::method::{Average, Catalogue, MethodSpec};
use crate::names::normalise;
use crate::settings::within;
use crate::{Context, Error, Result, files, invalid, require, require_key, settings};

const PRESETS: &[(&str, &str)] = settings::presets!("configs": "quickstart", "digits", "photos", "images", "mlp", "tutorial", "residual", "paper-pi-acvi", "paper-gda", "unconstrained", "fast", "wasserstein", "spectral", "ink-budget", "framed", "class-share", "mean-ink");
/// The memory of an update grows with batch times width.
const LARGEST_BATCH_TIMES_WIDTH: usize = 1 << 19;
const LONGEST_LATENT: usize = 8192;

/// The settings of a run. docs/config.md describes the keys. The default is `quickstart` without its constraints.
///
/// Whatever takes a config [checks](Config::checked) it first, so its fields can be changed freely.
///
/// ```
/// use acvi::constraint::builtin::l2_ball;
/// use acvi::method::builtin::acvi::Settings;
/// use acvi::train::{Config, plan};
///
/// let mut config = Config::load("digits", &[])?;
/// config.updates = 500;
/// config.model.width = 8;
/// config.method.common.lr = 2e-3;
/// config.method.edit(|own: &mut Settings| own.beta = 0.5)?;
/// config.constrain(l2_ball::Settings::new(30.0))?.player = Some("generator".into());
/// assert_eq!(plan(&config)?.config.method.common.horizon, Some(500));
/// # Ok::<(), acvi::Error>(())
/// ```
#[derive(Clone, derive_more::Debug, derive_more::PartialEq, Serialize, Deserialize, SmartDefault)]
#[serde(deny_unknown_fields, default)]
pub struct Config {
    /// The name of the run, and by default of its folder.
    #[default("quickstart")]
    pub name: String,
    /// What every random draw follows from.
    pub seed: u64,
    /// The steps of each network, inner ones included.
    #[default(3000)]
    pub updates: u64,
    /// A limit on the training time.
    pub max_seconds: Option<f64>,
    /// The batch size.
    #[default(50)]
    pub batch: usize,
    /// The real images.
    pub data: Data,
    /// The networks and their losses.
    pub model: Model,
    /// The optimizer.
    pub method: MethodSpec,
    /// What the weights and the samples must meet.
    #[serde(deserialize_with = "settings::one_or_many", skip_serializing_if = "Vec::is_empty")]
    pub constraints: Vec<Constraint>,
    /// Scores during training.
    pub eval: Eval,
    /// Checkpoints.
    pub checkpoint: Checkpoints,
    /// Metrics and grids.
    pub log: Log,
    #[serde(skip)]
    #[partial_eq(skip)]
    pub(crate) chosen_keys: ChosenKeys,
    /// Its file, if that has no keys.
    #[serde(skip)]
    #[partial_eq(skip)]
    pub(crate) empty_file: Option<String>,
    /// The horizon, if it was only taken from `updates`.
    #[serde(skip)]
    #[partial_eq(skip)]
    pub(crate) implied_horizon: Option<u64>,
    #[serde(skip)]
    #[partial_eq(skip)]
    pub(crate) unset: Unset,
    /// The checkpoints in `model.init`, since their runs may go on and delete them.
    #[serde(skip)]
    #[partial_eq(skip)]
    #[debug(skip)]
    pub(crate) held: BTreeMap<PathBuf, Arc<Vec<u8>>>,
}

impl Config {
    /// Reads a TOML file or a built-in preset, and applies `KEY=VALUE` overrides.
    pub fn load(source: &str, overrides: &[String]) -> Result<Self> {
        Self::load_with(&Catalogue::default(), source, overrides)
    }

    /// The same for a config that may name your own methods and sets.
    pub fn load_with(catalogue: &Catalogue, source: &str, overrides: &[String]) -> Result<Self> {
        let (mut table, mut chosen_keys) = Self::table(source, Path::new(""), catalogue)?;
        let assignments: Vec<_> = overrides.iter().map(|text| settings::assignment(text)).collect::<Result<_>>()?;
        chosen_keys.add(&assignments);
        Self::assign(&mut table, assignments)?;
        chosen_keys.drop_others(&mut table);
        let is_empty = Path::new(source).is_file() && settings::read(Path::new(source))?.is_empty();
        Ok(Self {
            chosen_keys,
            empty_file: is_empty.then(|| source.into()),
            ..Self::resolve(table, Path::new(""), catalogue)?
        })
    }

    /// The name of the run.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where the run goes if no folder is given.
    pub(crate) fn default_folder(&self) -> PathBuf {
        Path::new("checkpoints").join(&self.name)
    }

    /// Adds a constraint of any kind in the config's catalogue, and gives it back for its common keys.
    pub fn constrain<R: SetRecipe + Serialize + 'static>(&mut self, recipe: R) -> Result<&mut Constraint> {
        let kind = self.method.catalogue.sets.iter().find(|kind| kind.recipe_type == TypeId::of::<R>());
        let unknown = || invalid!("`{}` is not in the catalogue; add it with `with_set`", type_name::<R>());
        Ok(self.constraints.push_mut(Constraint::new(*kind.ok_or_else(unknown)?, settings::try_to_table(&recipe)?)))
    }

    /// The config as it would be run, with absolute paths and every default filled in, or else its first mistake.
    pub fn checked(&self) -> Result<Self> {
        let mut config = Self { method: self.method.checked()?, ..self.clone() };
        config.anchor_paths(Path::new(""));
        let common = &mut config.method.common;
        // Left out of a file, it would read as the default.
        common.average.get_or_insert(Average::None);
        if common.horizon == self.implied_horizon {
            // Fixed now, so that resuming to another total does not bend the schedule.
            config.implied_horizon = common.has_horizon().then_some(self.updates.max(1));
            common.horizon = config.implied_horizon;
        }
        let catalogue = &self.method.catalogue;
        for (position, spec) in config.constraints.iter_mut().enumerate() {
            let resolved = spec.resolve(&catalogue.sets, catalogue.is_lenient).and_then(|()| spec.binds("", &PLAYERS));
            spec.blame(position, resolved)?;
        }
        config.validate()?;
        settings::try_to_table(&config).map(|_| config)
    }

    /// As the text of a `config.toml`.
    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("settings are plain TOML values")
    }

    /// A preset or a file under `folder`, laid over the defaults, with its paths made absolute.
    /// `[method]` and `[data]` get no defaults, since those depend on keys that may yet change.
    pub(crate) fn table(source: &str, folder: &Path, catalogue: &Catalogue) -> Result<(Table, ChosenKeys)> {
        let beside = folder.join(source);
        let source = if beside.is_file() { beside.to_string_lossy() } else { source.into() };
        let (mut given, folder) = settings::preset_or_file("preset", &source, PRESETS)?;
        let stem = Path::new(&*source).file_stem().unwrap_or_default().to_string_lossy();
        let is_preset = folder.as_os_str().is_empty();
        let chosen_keys = if is_preset { ChosenKeys::default() } else { ChosenKeys::of_file(&given) };
        given.entry("name").or_insert_with(|| if is_preset { normalise(&stem).into() } else { (*stem).into() });
        if defaults::is_former(&given) {
            defaults::keep_former(&mut given);
        }
        let of_data = given.get("data").and_then(Value::as_table).cloned().unwrap_or_default();
        let method = given.remove("method");
        // Here a mistake can still be placed in its file.
        Self::read_method(method.clone(), catalogue).within(&source)?;
        let mut config: Self = settings::decode(given).within(&source)?;
        if is_preset {
            config.relocate_files(|_, path| files::built_in::path(path));
        }
        config.anchor_paths(&folder);
        let mut table = settings::to_table(&config);
        table.insert("method".into(), method.unwrap_or_else(|| Table::new().into()));
        if let Some(data) = table["data"].as_table_mut() {
            data.retain(|key, _| of_data.contains_key(key));
        }
        Ok((table, chosen_keys))
    }

    /// Sets dotted keys. A change of a constraint's kind goes first and drops the old kind's keys.
    pub(crate) fn assign(table: &mut Table, mut assignments: Vec<(String, Value)>) -> Result<()> {
        let position = |key: &str| {
            key.strip_prefix("constraints")?.strip_suffix(".kind")?.trim_matches(['.', '[', ']']).parse::<usize>().ok()
        };
        let kind_of = |value: Option<&Value>| value.and_then(Value::as_str).map(normalise);
        assignments.sort_by_key(|(key, _)| (key != "constraints", position(key).is_none()));
        table.entry("constraints").or_insert_with(|| Value::Array(Vec::new()));
        for (key, mut value) in assignments {
            let old =
                position(&key).and_then(|position| table.get_mut("constraints")?.get_mut(position)?.as_table_mut());
            if let Some(old) = old.filter(|old| kind_of(old.get("kind")) != kind_of(Some(&value))) {
                Constraint::clear_kind(old);
            }
            // A folder or a run may well be called 2024.
            if matches!(&*key, "name" | "data.source") && !value.is_str() {
                value = value.to_string().into();
            }
            settings::set(table, &key, value)?;
        }
        Ok(())
    }

    /// As [`Config::resolve`], for one that a run or a study stored. It may be another program's, and name what the
    /// catalogue lacks.
    pub(crate) fn of_stored(mut table: Table, folder: &Path, catalogue: &Catalogue) -> Result<Self> {
        if settings::get(&table, "data.edition").is_none() {
            settings::set(&mut table, "data.edition", (Edition::First as i64).into())?;
        }
        if settings::get(&table, "method.metric_floor").is_none() {
            defaults::keep_former(&mut table);
        }
        Self::resolve(table, folder, &catalogue.lenient())
    }

    /// Types and checks a table whose relative paths start at `folder`.
    pub(crate) fn resolve(mut table: Table, folder: &Path, catalogue: &Catalogue) -> Result<Self> {
        let unset = Unset::of(&table);
        let method = Self::read_method(table.remove("method"), catalogue)?;
        let mut config = Self { method, unset, ..settings::decode(table)? };
        unset.fill(&config.model, &mut config.data, &mut config.method);
        config.anchor_paths(folder);
        config.checked()
    }

    fn read_method(given: Option<Value>, catalogue: &Catalogue) -> Result<MethodSpec> {
        match given.unwrap_or_else(|| Table::new().into()) {
            Value::Table(table) => MethodSpec::of_run(table, catalogue),
            other => Err(Error::key("method", format!("is a table; write `method.name = {other}`"))),
        }
    }

    /// Fails if another program stored this config, with a method or a set that this one does not have.
    pub(crate) fn check_nothing_is_lacking(&self) -> Result<()> {
        let of_method = self.method.is_lacking().then(|| format!("the method `{}`", self.method.name()));
        let sets = self.constraints.iter().filter(|spec| spec.entry.is_none());
        let of_sets = sets.map(|spec| format!("the constraint kind `{}`", spec.kind));
        let lacking = of_method.into_iter().chain(of_sets).dedup().join(" and ");
        require!(
            lacking.is_empty(),
            "this program lacks {lacking}, so it can only sample, score, export and report the run; \
             continue it with the program that began it"
        );
        Ok(())
    }

    fn anchor_paths(&mut self, folder: &Path) {
        if Dataset::named(&self.data.source).is_none() && !self.data.source.is_empty() {
            self.data.source = files::resolve(folder, Path::new(&self.data.source)).to_string_lossy().into_owned();
        }
        if let Some(classifier) = self.eval.classifier.as_mut().filter(|given| !is_name(given, folder)) {
            *classifier = files::resolve(folder, classifier);
        }
        self.relocate_files(|_, path| files::resolve(folder, path));
    }

    /// Changes the path of each file that the config names, other than the data. `place` is told its key.
    pub(crate) fn relocate_files(&mut self, mut place: impl FnMut(&str, &Path) -> PathBuf) {
        for (position, spec) in self.constraints.iter_mut().enumerate() {
            spec.relocate_file(|path| place(&format!("constraints.{position}.file"), path));
        }
        if let Some(path) = self.eval.classifier.as_mut().filter(|given| !is_name(given, Path::new(""))) {
            *path = place("eval.classifier", path);
        }
        for (position, path) in self.model.init.iter_mut().enumerate() {
            *path = place(&if position == 0 { "model.init".into() } else { format!("model.init.{position}") }, path);
        }
    }

    /// Those files, by key.
    pub(crate) fn files(&self) -> Vec<(String, PathBuf)> {
        let mut files = Vec::new();
        self.clone().relocate_files(|key, path| files.push_mut((key.to_owned(), path.to_owned())).1.clone());
        files
    }

    /// Those files and the data.
    pub(crate) fn input_paths(&self) -> Vec<PathBuf> {
        let of_data = crate::data::paths_of(&self.data.source, &self.data.labels);
        self.files().into_iter().map(|(_, path)| path).chain(of_data).collect()
    }

    fn validate(&self) -> Result<()> {
        // The same on every system, or a run might not open where it is taken.
        let is_folder_name = !matches!(&*self.name, "" | "." | "..") && !self.name.contains('/');
        require_key!("name", is_folder_name, "must be usable as the name of a folder, not `{}`", self.name);
        require_key!("data.source", !self.data.source.is_empty(), "is empty; give a data set's name or a path");
        within("updates", self.updates, 1..=1_000_000_000)?;
        self.max_seconds.map_or(Ok(()), |seconds| settings::positive("max_seconds", seconds))?;
        within("model.width", self.model.width, 1..=WIDEST)?;
        within("model.latent", self.model.latent, 1..=LONGEST_LATENT)?;
        within("data.augment_chance", self.data.augment_chance, 0.0..=1.0)?;
        within("model.penalty_weight", self.model.penalty_weight, 0.0..=1e6)?;
        within("model.contrast_weight", self.model.contrast_weight.unwrap_or(0.0), 0.0..=1e6)?;
        within("batch", self.batch, 1..=(LARGEST_BATCH_TIMES_WIDTH / self.model.width).min(8192))?;
        within("eval.samples", self.eval.samples, 2..=MOST_SAMPLES)?;
        within("checkpoint.keep", self.checkpoint.keep, 2..=1_000_000)?;
        within("log.every", self.log.every, 1..=1_000_000_000)
    }

    /// The keys that decide the weights, flattened. A resumed run must agree on all of them.
    pub(super) fn essentials(&self) -> Vec<(String, Value)> {
        let mut table = settings::to_table(self);
        table.retain(|key, _| !matches!(key, "name" | "updates" | "max_seconds" | "eval" | "checkpoint" | "log"));
        // Files are compared by content.
        let is_path = |key: &str| matches!(key, "data.source" | "model.init") || key.ends_with(".file");
        settings::flatten(table).into_iter().filter(|(key, _)| !is_path(key)).collect()
    }
}
