//! The files that a study's configs name. It knows them by their content, and its runs read its own copies.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Study;
use super::plan::Plan;
use crate::data::Images;
use crate::train::{Config, Fingerprint, RunFolder, checksums_of_copies, read_metrics};
use crate::{Catalogue, Error, Result, files};

/// Among the checksums, which otherwise go by path.
const DATA: &str = "data";

/// The content of each file, by its path.
pub(super) struct Contents(BTreeMap<PathBuf, Arc<Vec<u8>>>);

fn key_of(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

impl Contents {
    /// `start` holds the starting weights.
    pub(super) fn of(plan: &Plan, start: &Config, catalogue: &Catalogue) -> Result<Self> {
        let mut contents = BTreeMap::new();
        for method in &plan.methods {
            for (_, path) in method.candidates[0].config(0, catalogue)?.files() {
                if !contents.contains_key(&path) {
                    contents.insert(path.clone(), start.read(&path)?);
                }
            }
        }
        Ok(Self(contents))
    }

    pub(super) fn checksums(&self, images: &Images, config: &Config) -> Result<BTreeMap<String, String>> {
        let of_files = self.0.iter().map(|(path, bytes)| (key_of(path), files::sha256(bytes)));
        Ok(of_files.chain([(DATA.to_owned(), Fingerprint::new(images, config)?.checksums())]).collect())
    }

    /// A DINOv2 model's folder is too large for that.
    pub(super) fn keep_copies(self, study: &Study) -> Result<()> {
        for (path, bytes) in self.0.into_iter().filter(|(path, _)| !path.is_dir()) {
            let missing = study.copy_of(&path).filter(|copy| !copy.exists());
            missing.map_or(Ok(()), |copy| files::write_atomically(&copy, &bytes))?;
        }
        Ok(())
    }
}

impl Study {
    fn copy_of(&self, path: &Path) -> Option<PathBuf> {
        Some(self.folder.join("inputs").join(self.plan.inputs.get(&key_of(path))?))
    }

    /// So a file that changes meanwhile reaches no run.
    pub(super) fn use_copies(&self, config: &mut Config) {
        config.relocate_files(|_, path| self.copy_of(path).filter(|copy| copy.exists()).unwrap_or_else(|| path.into()));
    }

    /// The checksums of the data that the study began with.
    pub(super) fn data_checksums(&self) -> Option<&str> {
        self.plan.inputs.get(DATA).map(String::as_str)
    }

    /// Fails if the plan that continues this study has other content in one of its inputs.
    pub(super) fn check_inputs(&self, plan: &Plan, catalogue: &Catalogue) -> Result<()> {
        let known = if self.plan.inputs.is_empty() { &self.checksums_in_runs(catalogue)? } else { &self.plan.inputs };
        let has_changed =
            |(key, sum): &(&String, &String)| plan.inputs.get(*key).is_some_and(|now| !now.starts_with(*sum));
        let Some((key, _)) = known.iter().find(has_changed) else { return Ok(()) };
        let what = if key == DATA { "the data" } else { key };
        Err(Error::file(
            &self.folder,
            format!("{what} has changed since this study began; put it back, or choose another <out>"),
        ))
    }

    /// Before format 4, only the runs knew.
    fn checksums_in_runs(&self, catalogue: &Catalogue) -> Result<BTreeMap<String, String>> {
        let mut known = BTreeMap::new();
        for folder in self.runs().map(|run| RunFolder::at(&run)).filter(RunFolder::exists) {
            let config = folder.read_config(catalogue)?;
            let of_copies = checksums_of_copies(&config, &folder);
            let of_file = |(key, path): (String, PathBuf)| Some((key_of(&path), of_copies.get(&key)?.clone()));
            known.extend(config.files().into_iter().filter_map(of_file));
            let scored = read_metrics(&folder)?.into_iter().find_map(|line| line.scored);
            known.extend(scored.map(|scored| (DATA.to_owned(), scored.scores.data_sha256)));
        }
        Ok(known)
    }
}
