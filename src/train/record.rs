//! What a run's checkpoint holds beside the method's state.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Config;
use crate::checkpoint::Checkpoint;
use crate::error::require;
use crate::gan::SampleBound;
use crate::{Error, Result, settings};

/// The name of the feasible weights among a checkpoint's points. With them, sampling and
/// exporting need neither the data nor the constraints.
pub const DELIVERED: &str = "delivered";

#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    /// As TOML, so that keys added later take their defaults.
    config: String,
    data_sha256: String,
    file_sha256: BTreeMap<String, String>,
    pub bounds: Vec<SampleBound>,
    pub seconds: f64,
    pub shared_device: bool,
    pub best_fid: Option<f64>,
}

impl Record {
    pub fn new(config: &Config, pixels: &[u8], bounds: Vec<SampleBound>) -> Result<Self> {
        let (data_sha256, file_sha256) = (crate::files::sha256(pixels), super::inputs::checksums(config)?);
        Ok(Self {
            config: config.to_toml(),
            data_sha256,
            file_sha256,
            bounds,
            seconds: 0.0,
            shared_device: false,
            best_fid: None,
        })
    }

    pub fn of(checkpoint: &Checkpoint) -> Result<Self> {
        serde_json::from_value(checkpoint.run.clone())
            .map_err(|_| Error::Input("this checkpoint was not written by `acvi train`".into()))
    }

    pub fn config(&self) -> Result<Config> {
        Config::resolve(settings::parse(&self.config)?, Path::new(""))
    }

    /// Fails, naming the key, if `config` or a file in it would change the course of the run.
    pub fn check_settings(&self, config: &Config) -> Result<()> {
        let (then, now): (BTreeMap<_, _>, BTreeMap<_, _>) =
            (self.config()?.essentials().into_iter().collect(), config.essentials().into_iter().collect());
        let shown = |value: Option<&toml::Value>| value.map_or_else(|| "unset".into(), ToString::to_string);
        for key in then.keys().chain(now.keys()) {
            let (was, is) = (then.get(key), now.get(key));
            require!(was == is, "`{key}` was {} and is now {}; put it back, or start a new run", shown(was), shown(is));
        }
        let checksums = super::inputs::checksums(config)?;
        for (key, path) in config.clone().files_mut() {
            let same = self.file_sha256.get(&key) == checksums.get(&key);
            require!(
                same,
                "`{key}` ({}) has changed since the run began; put it back, or start a new run",
                path.display()
            );
        }
        Ok(())
    }

    /// Takes over the progress of an earlier record of the same run.
    pub fn continue_from(&mut self, earlier: &Self, source: &str) -> Result<()> {
        let same = self.data_sha256 == earlier.data_sha256;
        require!(
            same,
            "`data.source` ({source}) has changed since the run began; give the original with --data, or start a new run"
        );
        (self.seconds, self.shared_device) = (earlier.seconds, earlier.shared_device);
        let (now, then) = (self.config()?.eval, earlier.config()?.eval);
        self.best_fid = earlier.best_fid.filter(|_| (now.samples, now.clamp) == (then.samples, then.clamp));
        Ok(())
    }
}
