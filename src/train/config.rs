//! The settings of a run.

use std::path::{Path, PathBuf};

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::chosen_keys::ChosenKeys;
use crate::constraint::Constraint;
use crate::data::{Dataset, Images, Sizing};
use crate::gan::{Loss, MOST_SAMPLES, PLAYERS, PixelRange, WIDEST};
use crate::kernels::precision::Precision;
use crate::method::{Catalogue, MethodSpec};
use crate::names::normalise;
use crate::nn::{LayerSpecs, dcgan};
use crate::settings::within;
use crate::{Context, Error, Progress, Result, files, named_enum, require, require_key, settings};

const PRESETS: &[(&str, &str)] = settings::presets!("configs": "quickstart", "digits", "images", "mlp", "tutorial", "paper-pi-acvi", "paper-gda", "unconstrained", "fast", "wasserstein", "spectral", "ink-budget", "framed", "class-share", "mean-ink");
/// The memory of an update grows with batch times width.
const LARGEST_BATCH_TIMES_WIDTH: usize = 1 << 19;
const LONGEST_LATENT: usize = 8192;
pub const DEFAULT_WIDTH: usize = 16;

/// The fully resolved settings of a run. docs/config.md describes the keys.
#[derive(Clone, Debug, derive_more::PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(crate) name: String,
    pub(crate) seed: u64,
    pub(crate) updates: u64,
    pub(crate) max_seconds: Option<f64>,
    pub(crate) batch: usize,
    pub(crate) data: Data,
    pub(crate) model: Model,
    pub(crate) method: MethodSpec,
    #[serde(default, deserialize_with = "settings::one_or_many", skip_serializing_if = "Vec::is_empty")]
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) eval: Eval,
    pub(crate) checkpoint: Checkpoints,
    pub(crate) log: Log,
    #[serde(skip)]
    #[partial_eq(skip)]
    pub(crate) chosen_keys: ChosenKeys,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Data {
    pub source: String,
    #[serde(default, skip_serializing_if = "Sizing::is_default")]
    pub shape: Sizing,
    pub transpose: bool,
    pub range: PixelRange,
    #[serde(default = "default_infeasible")]
    pub infeasible: Infeasible,
    #[serde(default)]
    pub reweight: bool,
}

named_enum! {
    /// What becomes of a real image that breaks a constraint on each sample.
    pub enum Infeasible as "treatment of infeasible images" {
        Project = "project",
        Drop = "drop",
    }
}

fn default_infeasible() -> Infeasible {
    Infeasible::Project
}

impl Data {
    pub fn load(&self, progress: &dyn Progress) -> Result<Images> {
        Images::load_as(&self.source, self.shape, self.transpose, progress)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    pub width: usize,
    #[serde(default = "default_latent")]
    pub latent: usize,
    #[serde(default)]
    pub conditional: bool,
    #[serde(default = "default_precision")]
    pub precision: Precision,
    pub loss: Loss,
    pub joint_batches: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[serde(deserialize_with = "settings::one_or_many", serialize_with = "settings::one_or_list")]
    pub init: Vec<PathBuf>,
    pub generator: Option<LayerSpecs>,
    pub discriminator: Option<LayerSpecs>,
}

fn default_precision() -> Precision {
    Precision::F32
}

fn default_latent() -> usize {
    dcgan::LATENT
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Eval {
    pub every: u64,
    pub samples: usize,
    pub clamp: bool,
    pub classifier: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoints {
    pub every: u64,
    pub keep: usize,
    pub keep_best: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Log {
    pub every: u64,
    pub grid_every: u64,
    pub tensorboard: bool,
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
        Ok(Self { chosen_keys, ..Self::resolve(table, Path::new(""), catalogue)? })
    }

    /// The name of the run.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// As the text of a `config.toml`.
    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("settings are plain TOML values")
    }

    /// A preset or a file under `folder`, laid over the defaults, with its paths made absolute.
    /// `[method]` stays as it was given, since its defaults depend on a name that may yet change.
    pub(crate) fn table(source: &str, folder: &Path, catalogue: &Catalogue) -> Result<(Table, ChosenKeys)> {
        let beside = folder.join(source);
        let source = if beside.is_file() { beside.to_string_lossy() } else { source.into() };
        let (mut given, folder) = settings::preset_or_file("preset", &source, PRESETS)?;
        let stem = Path::new(&*source).file_stem().unwrap_or_default().to_string_lossy();
        let is_preset = folder.as_os_str().is_empty();
        let chosen_keys = if is_preset { ChosenKeys::default() } else { ChosenKeys::of_file(&given) };
        given.entry("name").or_insert_with(|| if is_preset { normalise(&stem).into() } else { (*stem).into() });
        let method = given.remove("method");
        // Here a mistake can still be placed in its file.
        Self::read_method(method.clone(), catalogue).within(&source)?;
        let mut config: Self = settings::decode(Self::over_defaults(given)).within(&source)?;
        if is_preset {
            config.relocate_files(|_, path| files::built_in::path(path));
        }
        config.anchor_paths(&folder);
        let mut table = settings::to_table(&config);
        table.insert("method".into(), method.unwrap_or_else(|| Table::new().into()));
        Ok((table, chosen_keys))
    }

    fn over_defaults(given: Table) -> Table {
        let defaults = Self {
            name: "quickstart".into(),
            seed: 0,
            updates: 3000,
            max_seconds: None,
            batch: 50,
            data: Data {
                source: "mnist-sample".into(),
                shape: Sizing::Digits,
                transpose: false,
                range: PixelRange::Unit,
                infeasible: default_infeasible(),
                reweight: false,
            },
            model: Model {
                width: DEFAULT_WIDTH,
                latent: dcgan::LATENT,
                conditional: false,
                precision: default_precision(),
                loss: Loss::NonSaturating,
                joint_batches: false,
                init: Vec::new(),
                generator: None,
                discriminator: None,
            },
            method: MethodSpec::default(),
            constraints: Vec::new(),
            eval: Eval { every: 500, samples: 5000, clamp: true, classifier: None },
            checkpoint: Checkpoints { every: 500, keep: 2, keep_best: true },
            log: Log { every: 50, grid_every: 500, tensorboard: false },
            chosen_keys: ChosenKeys::default(),
        };
        let mut table = settings::to_table(&defaults);
        settings::merge(&mut table, given);
        table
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

    /// Types and checks a table whose relative paths start at `folder`.
    pub(crate) fn resolve(mut table: Table, folder: &Path, catalogue: &Catalogue) -> Result<Self> {
        let method = Self::read_method(table.remove("method"), catalogue)?;
        let mut config = Self { method, ..settings::decode(Self::over_defaults(table))? };
        config.anchor_paths(folder);
        if config.method.common.has_horizon() {
            // Fixed now, so that resuming to another total does not bend the schedule.
            config.method.common.horizon.get_or_insert(config.updates.max(1));
        }
        for (position, spec) in config.constraints.iter_mut().enumerate() {
            let resolved = spec.resolve(&catalogue.sets, catalogue.is_lenient).and_then(|()| spec.binds("", &PLAYERS));
            spec.blame(position, resolved)?;
        }
        config.validate().map(|()| config)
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

    pub(super) fn continued(&self, options: &super::ResumeOptions) -> Result<Self> {
        let mut config = Self { updates: options.updates.unwrap_or(self.updates), ..self.clone() };
        config.max_seconds = options.max_seconds.or(config.max_seconds);
        config.data.source = options.data.clone().unwrap_or(config.data.source);
        config.anchor_paths(Path::new(""));
        config.validate().map(|()| config)
    }

    fn anchor_paths(&mut self, folder: &Path) {
        if Dataset::named(&self.data.source).is_none() && !self.data.source.is_empty() {
            self.data.source = files::resolve(folder, Path::new(&self.data.source)).to_string_lossy().into_owned();
        }
        self.relocate_files(|_, path| files::resolve(folder, path));
    }

    /// Changes the path of each file that the config names, other than the data. `place` is told its key.
    pub(super) fn relocate_files(&mut self, mut place: impl FnMut(&str, &Path) -> PathBuf) {
        for (position, spec) in self.constraints.iter_mut().enumerate() {
            spec.relocate_file(|path| place(&format!("constraints.{position}.file"), path));
        }
        self.eval.classifier = self.eval.classifier.as_ref().map(|path| place("eval.classifier", path));
        for (position, path) in self.model.init.iter_mut().enumerate() {
            *path = place(&if position == 0 { "model.init".into() } else { format!("model.init.{position}") }, path);
        }
    }

    /// Those files, by key.
    pub(super) fn files(&self) -> Vec<(String, PathBuf)> {
        let mut files = Vec::new();
        self.clone().relocate_files(|key, path| files.push_mut((key.to_owned(), path.to_owned())).1.clone());
        files
    }

    fn validate(&self) -> Result<()> {
        let is_folder_name = Path::new(&self.name).file_name().is_some_and(|name| *name == *self.name);
        require_key!("name", is_folder_name, "must be usable as the name of a folder, not `{}`", self.name);
        require_key!("data.source", !self.data.source.is_empty(), "is empty; give a data set's name or a path");
        within("updates", self.updates, 1..=1_000_000_000)?;
        self.max_seconds.map_or(Ok(()), |seconds| settings::positive("max_seconds", seconds))?;
        within("model.width", self.model.width, 1..=WIDEST)?;
        within("model.latent", self.model.latent, 1..=LONGEST_LATENT)?;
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
