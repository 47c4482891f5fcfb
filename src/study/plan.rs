//! What a study stores about itself.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::train::Config;
use crate::{Catalogue, Error, Result, files, named_enum, require, require_key, settings};

/// Version 2 adds early stopping, 3 groups, and 4 the inputs and the change of defaults.
const FORMAT: u64 = 4;
const PLAN_FILE: &str = "study.json";
pub(super) const CALLS: &str = "operator calls";

named_enum! {
    /// What is kept of a run that has ended.
    pub(crate) enum Keep as "value of `keep`" {
        Everything = "everything",
        Report = "report",
    }
}

/// Everything that the workers and the report need to know.
#[derive(Serialize, Deserialize)]
pub(crate) struct Plan {
    pub name: String,
    pub budget: String,
    pub target_fid: Option<f64>,
    pub margin: Option<f64>,
    pub keep: Option<Keep>,
    pub stop_early: Option<Stopping>,
    pub tuning_seeds: Vec<u64>,
    pub seeds: Vec<u64>,
    pub methods: Vec<Entrant>,
    /// If not, its file is read under the former ones, so that it goes on as it began.
    #[serde(default)]
    pub has_current_defaults: bool,
    /// The checksum of each file by its path, and that of the data.
    #[serde(default)]
    pub inputs: BTreeMap<String, String>,
}

/// Successive halving: at each share of the budget, only the best of a method's trials go on.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stopping {
    #[serde(deserialize_with = "settings::one_or_many")]
    pub at: Vec<f64>,
    /// The share of the trials that go on, rounded up.
    #[serde(default = "half")]
    pub keep: f64,
}

fn half() -> f64 {
    0.5
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Entrant {
    pub label: String,
    /// It is ranked only with those of the same group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    pub candidates: Vec<Candidate>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Candidate {
    /// The values of the tuned keys, as `key = value` text.
    pub setting: String,
    /// As TOML, so that keys added later take their defaults.
    pub config: String,
}

impl Stopping {
    pub(crate) fn check(&self) -> Result<()> {
        let is_share = |share: &f64| *share > 0.0 && *share < 1.0;
        let rise = !self.at.is_empty() && self.at.iter().all(is_share) && self.at.is_sorted_by(|a, b| a < b);
        require_key!(
            "stop_early.at",
            rise,
            "must list rising shares of the budget between 0 and 1, such as [0.25, 0.5]"
        );
        require_key!("stop_early.keep", is_share(&self.keep), "must be a share between 0 and 1, not {}", self.keep);
        Ok(())
    }
}

impl Entrant {
    /// For messages.
    pub(super) fn title(&self) -> String {
        let of_group = self.group.as_ref().map_or_else(String::new, |group| format!(" of group `{group}`"));
        format!("method `{}`{of_group}", self.label)
    }
}

impl Candidate {
    pub(crate) fn config(&self, seed: u64, catalogue: &Catalogue) -> Result<Config> {
        Ok(Config { seed, ..Config::of_stored(settings::parse(&self.config)?, Path::new(""), catalogue)? })
    }
}

impl Plan {
    /// The shares of the budget at which trials are compared. The last is 1, and without tuning there is none.
    pub(crate) fn stages(&self) -> Vec<f64> {
        let early = self.stop_early.iter().flat_map(|stopping| stopping.at.iter().copied());
        early.chain([1.0]).filter(|_| !self.tuning_seeds.is_empty()).collect()
    }

    /// How many of a method's settings take part in a stage. After the last, it is the winner alone.
    pub(crate) fn trials_in(&self, method: usize, stage: usize) -> usize {
        let keep = self.stop_early.as_ref().map_or(1.0, |stopping| stopping.keep);
        let survivors = |trials: usize, _| share_of(trials as u64, keep) as usize;
        if stage < self.stages().len() { (0..stage).fold(self.methods[method].candidates.len(), survivors) } else { 1 }
    }

    pub(crate) fn first_config(&self, catalogue: &Catalogue) -> Result<Option<Config>> {
        self.methods.first().map(|method| method.candidates[0].config(0, catalogue)).transpose()
    }

    /// Makes one change in each config, and writes every default into it, so that equal ones have equal text.
    pub(crate) fn complete_configs(&mut self, catalogue: &Catalogue, change: impl Fn(&mut Config)) -> Result<()> {
        for candidate in self.methods.iter_mut().flat_map(|method| &mut method.candidates) {
            let mut config = candidate.config(0, catalogue)?;
            change(&mut config);
            candidate.config = config.to_toml();
        }
        Ok(())
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        let mut stored = serde_json::json!(self);
        stored["format"] = FORMAT.into();
        files::write_atomically(&folder.join(PLAN_FILE), format!("{stored:#}").as_bytes())
    }
}

/// Rounded up, and at least 1. A share of 0.07 of 100 is 7, although the product in f64 is a little more.
pub(super) fn share_of(count: u64, share: f64) -> u64 {
    ((count as f64 * share * (1.0 - 1e-12)).ceil() as u64).max(1)
}

/// A study's folder, with its plan.
pub(crate) struct Study {
    pub folder: PathBuf,
    pub plan: Plan,
}

impl Study {
    /// `None` if the folder holds no study.
    pub(crate) fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(PLAN_FILE);
        if !path.exists() {
            return Ok(None);
        }
        let damaged = |cause| {
            Error::file(&path, format!("the file is damaged ({cause}); restore it, or start again in a new folder"))
        };
        let stored: serde_json::Value = serde_json::from_slice(&files::read_bytes(&path, 1 << 30)?).map_err(damaged)?;
        let format = stored["format"].as_u64().unwrap_or(0);
        require!(
            format <= FORMAT,
            "{} has format version {format}, and this acvi reads up to {FORMAT}; upgrade acvi",
            path.display()
        );
        let plan: Plan = serde_json::from_value(stored).map_err(damaged)?;
        let is_whole = !plan.seeds.is_empty()
            && plan.methods.iter().all(|method| !method.candidates.is_empty())
            && plan.stop_early.as_ref().is_none_or(|stopping| stopping.check().is_ok());
        require!(is_whole, "{} is damaged; restore it, or start again in a new folder", path.display());
        Ok(Some(Self { folder: folder.to_owned(), plan }))
    }
}
