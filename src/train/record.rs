//! What a run's checkpoint holds beside the method's state.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::networks::Subject;
use super::{Config, RunFolder, inputs, restarts};
use crate::checkpoint::Checkpoint;
use crate::constraint::On;
use crate::data::Images;
use crate::error::shell_word;
use crate::eval::is_name;
use crate::gan::SampleBound;
use crate::{Catalogue, Result, files, invalid, require, require_key, settings};

/// The name of the feasible weights among a checkpoint's points. With them, sampling and
/// exporting need neither the data nor the constraints on weights.
pub(super) const DELIVERED: &str = "delivered";

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// As TOML, so that keys added later take their defaults.
    config: String,
    #[serde(flatten)]
    pub data: Fingerprint,
    file_sha256: BTreeMap<String, String>,
    pub bounds: Vec<SampleBound>,
    /// The blueprint's. Without them, they are the counts of the subject's classes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub class_weights: Vec<f64>,
    pub seconds: f64,
    pub shared_device: bool,
    /// In the best checkpoint, this is its own.
    pub best_fid: Option<f64>,
}

/// What a run must find again in its data.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    data_sha256: String,
    /// Only if the run is conditional.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    labels_sha256: Option<String>,
    #[serde(default)]
    pub(super) subject: Subject,
}

impl Fingerprint {
    pub(crate) fn new(images: &Images, config: &Config) -> Result<Self> {
        Ok(Self {
            data_sha256: files::sha256(images.pixels()),
            labels_sha256: images.labels().filter(|_| config.model.conditional).map(files::sha256),
            subject: Subject::of(images, config)?,
        })
    }

    /// That of the images, followed by that of any labels that are trained on.
    pub(crate) fn checksums(&self) -> String {
        self.data_sha256.clone() + self.labels_sha256.as_deref().unwrap_or_default()
    }

    /// Fails if the images, or any labels that are trained on, are not those that this run had.
    pub(super) fn check_same(&self, earlier: &Self, source: &str, run: &RunFolder) -> Result<()> {
        let [config, weights, data] =
            [&run.config_path(), run.path(), Path::new(source)].map(|path| shell_word(&path.to_string_lossy()));
        let shape = earlier.subject.shape;
        let as_before =
            if self.subject.shape == shape { String::new() } else { format!(" <shape> {}", shape.as_argument()) };
        let advice = format!(
            "give the original with <data>, or start a new run from this one's weights: \
             acvi train {config} <overrides> model.init={weights} <overrides> data.source={data}{as_before} <out> NEW"
        );
        let same_images = (&self.data_sha256, self.subject.shape) == (&earlier.data_sha256, earlier.subject.shape);
        require_key!("data.source", same_images, "({source}) has changed since the run began; {advice}");
        let same_labels = self.labels_sha256 == earlier.labels_sha256;
        require!(same_labels, "the labels of `data.source` ({source}) have changed since the run began; {advice}");
        Ok(())
    }
}

impl Record {
    pub(super) fn new(config: &Config, data: Fingerprint, bounds: Vec<SampleBound>, shares: Vec<f64>) -> Result<Self> {
        let file_sha256 = inputs::checksums(config)?;
        Ok(Self { config: config.to_toml(), data, file_sha256, bounds, class_weights: shares, ..Self::default() })
    }

    pub(super) fn of(checkpoint: &Checkpoint) -> Result<Self> {
        serde_json::from_value(checkpoint.run.clone())
            .map_err(|_| invalid!("this checkpoint was not written by `acvi train`"))
    }

    pub(super) fn config(&self, catalogue: &Catalogue) -> Result<Config> {
        Config::of_stored(settings::parse(&self.config)?, Path::new(""), catalogue)
    }

    /// Its config, with the files of the constraints as they were: the run's own copies, or else the
    /// originals. It fails if one that samples depend on is in neither place.
    pub(super) fn config_for_sampling(&self, folder: &RunFolder) -> Result<Config> {
        let mut config = self.config(&Catalogue::default())?;
        if config.constraints.iter().all(|spec| spec.target() != On::EachSample) {
            return Ok(config);
        }
        for (position, spec) in config.constraints.iter_mut().enumerate() {
            let key = format!("constraints.{position}.file");
            if let Some(original) = spec.key::<PathBuf>("file").filter(|_| spec.target() != On::Weights) {
                let found =
                    inputs::find_unchanged(folder, &key, &original, self.file_sha256.get(&key).map(|sum| &**sum))?;
                spec.relocate_file(|_| found);
            }
        }
        Ok(config)
    }

    /// Fails, naming the key, if `config` or a file in it would have changed the run's first `done` updates.
    pub(super) fn check_settings(&self, config: &Config, done: u64) -> Result<()> {
        let essentials = |config: &Config| BTreeMap::from_iter(restarts::up_to(config, done).essentials());
        let earlier = self.config(&config.method.catalogue)?;
        let then = essentials(&earlier);
        let now = essentials(config);
        let shown = |value: Option<&toml::Value>| value.map_or_else(|| "unset".into(), ToString::to_string);
        let advice = "put it back, or start a new run";
        for key in then.keys().chain(now.keys()) {
            let was = then.get(key);
            let is = now.get(key);
            require_key!(key, was == is, "was {} and is now {}; {advice}", shown(was), shown(is));
        }
        if let Some(name) = config.eval.classifier.as_deref().filter(|given| is_name(given, Path::new(""))) {
            let same = earlier.eval.classifier.as_deref() == Some(name);
            require_key!("eval.classifier", same, "was not `{}` when the run began; {advice}", name.display());
        }
        // The default would take its place, in the scores and in any bounds on class shares.
        if let Some(was) = &earlier.eval.classifier {
            let is_kept = config.eval.classifier.is_some();
            require_key!("eval.classifier", is_kept, "was `{}` and is now unset; {advice}", was.display());
        }
        let checksums = inputs::checksums(config)?;
        for (key, path) in config.files() {
            let same = self.file_sha256.get(&key) == checksums.get(&key);
            require_key!(&key, same, "({}) has changed since the run began; {advice}", path.display());
        }
        Ok(())
    }

    /// Takes over the progress of an earlier record of the same run.
    pub(super) fn continue_from(&mut self, earlier: &Self) {
        // A copy of the data may have come without the names of its classes.
        self.data = earlier.data.clone();
        self.seconds = earlier.seconds;
        self.shared_device = earlier.shared_device;
    }
}
