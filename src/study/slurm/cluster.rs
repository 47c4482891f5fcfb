//! What a study asks of Slurm.

use std::time::Duration;

use serde::Deserialize;

use crate::Result;
use crate::device::DeviceChoice;
use crate::settings::at_least_one;
use crate::study::Options;

/// The `[slurm]` table.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Cluster {
    partition: Option<String>,
    account: Option<String>,
    gpus: u32,
    cpus: Option<u32>,
    memory: Option<String>,
    /// Slurm's own notation, or minutes.
    time: Option<toml::Value>,
    warning_seconds: Option<u32>,
    patience_seconds: Option<u64>,
    /// Further arguments for `sbatch`.
    extra: Vec<String>,
}

impl Cluster {
    pub(crate) fn checked(self) -> Result<Self> {
        at_least_one("slurm.cpus", self.cpus.map(u64::from))?;
        Ok(self)
    }

    /// How long `squeue` may keep failing.
    pub(crate) fn patience(&self) -> Duration {
        Duration::from_secs(self.patience_seconds.unwrap_or(300))
    }

    /// Whether tasks must train on a card that they were granted.
    pub(crate) fn grants_gpu(&self, options: &Options) -> bool {
        self.gpus > 0 && !matches!(options.devices[0], DeviceChoice::Cpu | DeviceChoice::Ndarray)
    }

    /// Whether other jobs may use a task's device.
    pub(crate) fn shares_device(&self, options: &Options) -> bool {
        let has_whole_node = self.extra.iter().any(|argument| argument == "--exclusive");
        !(self.grants_gpu(options) || has_whole_node || options.jobs == Some(1))
    }

    /// Options go as arguments and not into the script, so no shell ever reads them.
    pub(crate) fn arguments(&self) -> Vec<String> {
        let named = [
            ("partition", self.partition.clone()),
            ("account", self.account.clone()),
            ("gres", (self.gpus > 0).then(|| format!("gpu:{}", self.gpus))),
            ("cpus-per-task", self.cpus.map(|cpus| cpus.to_string())),
            ("mem", self.memory.clone()),
            ("time", self.time.as_ref().map(|time| time.as_str().map_or_else(|| time.to_string(), str::to_owned))),
            ("signal", Some(format!("B:USR1@{}", self.warning_seconds.unwrap_or(90)))),
        ];
        let flags = named.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)));
        flags.chain(self.extra.clone()).collect()
    }
}
