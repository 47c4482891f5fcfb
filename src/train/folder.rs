//! The layout of a run's folder, its lock and its checkpoints.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::Config;
use crate::checkpoint::Checkpoint;
use crate::error::shell_word;
use crate::{Catalogue, Context, Error, Progress, Result, files, require_file, settings};

const LOCK: &str = ".lock";
const EVENTS: &str = "events.out.tfevents.acvi";
const DIVERGENCE: &str = "diverged.txt";
const BEST: &str = "checkpoints/best.ckpt";
/// A better one, for as long as another program keeps that file from being replaced.
const WAITING_BEST: &str = "checkpoints/best-waiting.ckpt";

#[derive(Clone)]
pub(crate) struct RunFolder(PathBuf);

/// Held while a process writes to a run. The system drops it when the process ends, however it ends.
pub(crate) struct Lock(#[allow(dead_code)] File);

/// A whole checkpoint, and its file.
pub(crate) struct Found {
    pub checkpoint: Checkpoint,
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

impl RunFolder {
    pub(crate) fn at(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub(crate) fn existing(path: &Path) -> Result<Self> {
        let folder = Self::at(path);
        require_file!(path, folder.exists(), "there is no run here; give the folder that holds its config.toml");
        Ok(folder)
    }

    pub(crate) fn exists(&self) -> bool {
        self.config_path().is_file()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// What to type to go on with this run.
    pub(super) fn resume_command(&self) -> String {
        format!("`acvi resume {}`", shell_word(&self.0.to_string_lossy()))
    }

    pub(super) fn config_path(&self) -> PathBuf {
        self.0.join("config.toml")
    }

    pub(crate) fn metrics_path(&self) -> PathBuf {
        self.0.join("metrics.jsonl")
    }

    /// Where the next event file goes, and whether there are earlier ones. A running TensorBoard
    /// follows neither a file that is replaced nor a new one whose name sorts earlier.
    pub(crate) fn next_events_path(&self) -> (PathBuf, bool) {
        let number = |name: String| match name.strip_prefix(EVENTS)? {
            "" => Some(0),
            ending => ending.strip_prefix('.')?.parse::<u32>().ok(),
        };
        match files::inside(&self.0).filter_map(|path| number(files::name_of(&path))).max() {
            None => (self.0.join(EVENTS), false),
            Some(latest) => (self.0.join(format!("{EVENTS}.{:06}", u64::from(latest) + 1)), true),
        }
    }

    pub(crate) fn inputs(&self) -> PathBuf {
        self.0.join("inputs")
    }

    /// The file of the best checkpoint, if there is one.
    fn best_path(&self) -> Option<PathBuf> {
        [WAITING_BEST, BEST].map(|name| self.0.join(name)).into_iter().find(|path| path.is_file())
    }

    pub(crate) fn grid_path(&self, update: u64) -> PathBuf {
        self.0.join(format!("samples/update-{update:08}.png"))
    }

    pub(crate) fn newest_grid(&self) -> Option<PathBuf> {
        self.numbered("samples", ".png").pop()
    }

    pub(crate) fn read_config(&self, catalogue: &Catalogue) -> Result<Config> {
        let path = self.config_path();
        Config::of_stored(settings::read(&path)?, &self.0, catalogue).in_file(&path)
    }

    pub(crate) fn write_config(&self, config: &Config) -> Result<()> {
        files::write_atomically(&self.config_path(), config.to_toml().as_bytes())
    }

    /// Fails unless the folder is missing, or holds only what a run killed before its start leaves.
    pub(crate) fn check_unused(&self) -> Result<()> {
        let is_leftover = |name: &str| name.starts_with('.') || (name == "inputs" && self.0.join(LOCK).exists());
        let cause = match () {
            () if self.exists() => "a run is already here; continue it with `acvi resume`, or choose another <out>",
            () if self.0.is_file() || files::inside(&self.0).any(|path| !is_leftover(&files::name_of(&path))) => {
                "something is already here; choose a new or empty folder with <out>"
            }
            () => return Ok(()),
        };
        Err(Error::file(&self.0, cause))
    }

    /// Takes the lock, or refuses because another process has it.
    pub(crate) fn lock(&self, progress: &dyn Progress) -> Result<Lock> {
        self.try_lock(progress)?
            .ok_or_else(|| Error::file(&self.0, "another process is working here; wait for it or stop it"))
    }

    pub(crate) fn try_lock(&self, progress: &dyn Progress) -> Result<Option<Lock>> {
        files::create_folder(&self.0)?;
        let path = self.0.join(LOCK);
        // Windows cannot lock a file that is open only for appending.
        let file =
            File::options().create(true).write(true).truncate(false).open(&path).map_err(Error::writing(&path))?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(cause)) => {
                progress.notice(&format!("this file system has no locks ({cause}); run only one process here"))
            }
        }
        Ok(Some(Lock(file)))
    }

    /// Fails, saying why, unless the lock that is held here really keeps a second holder out.
    pub(crate) fn check_lock_works(&self, _: &Lock) -> Result<(), String> {
        let second = File::options().write(true).open(self.0.join(LOCK)).map_err(|cause| cause.to_string())?;
        match second.try_lock() {
            Err(TryLockError::WouldBlock) => Ok(()),
            Err(TryLockError::Error(cause)) => Err(cause.to_string()),
            Ok(()) => Err("one was granted twice".into()),
        }
    }

    /// Removes what no report reads: the checkpoints, the copies of inputs, and all grids but the newest.
    pub(crate) fn keep_only_results(&self, _: &Lock) {
        for part in [self.0.join("checkpoints"), self.inputs()] {
            let _ = fs::remove_dir_all(part);
        }
        for old in self.numbered("samples", ".png").iter().rev().skip(1) {
            let _ = fs::remove_file(old);
        }
    }

    pub(crate) fn has_checkpoints(&self) -> bool {
        self.0.join("checkpoints").exists()
    }

    /// Leaves word for reports. The error itself reaches the user, so failing to is no second one.
    pub(crate) fn note_divergence(&self, cause: &str) {
        let _ = files::write_atomically(&self.0.join(DIVERGENCE), cause.as_bytes());
    }

    pub(crate) fn divergence(&self) -> Option<String> {
        fs::read_to_string(self.0.join(DIVERGENCE)).ok()
    }

    /// Removes what the last process left behind, such as a file that it was killed while writing.
    pub(crate) fn tidy(&self, _: &Lock) {
        let _ = fs::remove_file(self.0.join(DIVERGENCE));
        for part in ["", "checkpoints", "samples", "inputs"] {
            files::remove_partial_files(&self.0.join(part));
        }
    }

    /// Writes a checkpoint, and only then drops all but the newest `keep`.
    pub(crate) fn save(&self, update: u64, checkpoint: &[u8], keep: usize) -> Result<()> {
        files::write_atomically(&self.checkpoint_path(update), checkpoint)?;
        let _ = fs::rename(self.0.join(WAITING_BEST), self.0.join(BEST));
        for old in self.numbered("checkpoints", ".ckpt").iter().rev().skip(keep) {
            let _ = fs::remove_file(old);
        }
        Ok(())
    }

    pub(crate) fn save_best(&self, checkpoint: &[u8], progress: &dyn Progress) -> Result<()> {
        let [best, waiting] = [BEST, WAITING_BEST].map(|name| self.0.join(name));
        files::write_atomically(&waiting, checkpoint)?;
        match files::rename(&waiting, &best).map_err(Error::writing(&best)) {
            Err(error) if files::is_held(&error) => {
                progress.notice(&format!("warning: {error}. Meanwhile the best checkpoint is {}", waiting.display()));
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// The newest whole checkpoint, or `None` if there never was one. The best one serves if no other is left.
    /// Whoever holds the lock also sets damaged ones aside, so that they do not count among those kept.
    pub(crate) fn newest_checkpoint(&self, lock: Option<&Lock>, progress: &dyn Progress) -> Result<Option<Found>> {
        let candidates = || self.best_path().into_iter().chain(self.numbered("checkpoints", ".ckpt")).rev().collect();
        let (found, damaged) = first_whole(candidates)?;
        let Some(found) = found else {
            let advice = "restore a copy, or delete them to start again";
            let cause = format!("this checkpoint is damaged, and no earlier one is whole; {advice}");
            // The first score replaces a damaged best.
            let newest = damaged.first().filter(|newest| Some(*newest) != self.best_path().as_ref());
            return newest.map_or(Ok(None), |newest| Err(Error::file(newest, cause)));
        };
        let update = found.checkpoint.step;
        for path in damaged {
            progress.notice(&format!("{} is damaged; using the checkpoint of update {update}", path.display()));
            let _ = lock.map(|_| fs::rename(&path, path.with_extension("damaged")));
        }
        Ok(Some(found))
    }

    /// Damage is an [`Error::Failed`].
    pub(crate) fn best_checkpoint(&self) -> Result<Option<Checkpoint>> {
        let (found, damaged) = first_whole(|| self.best_path().into_iter().collect())?;
        damaged.first().map_or(Ok(found.map(|found| found.checkpoint)), |path| Checkpoint::read(path).map(Some))
    }

    fn checkpoint_path(&self, update: u64) -> PathBuf {
        self.0.join(format!("checkpoints/update-{update:08}.ckpt"))
    }

    /// The `update-N` files of a subfolder, oldest first.
    fn numbered(&self, part: &str, ending: &str) -> Vec<PathBuf> {
        let number =
            |path: &Path| files::name_of(path).strip_prefix("update-")?.strip_suffix(ending)?.parse::<u64>().ok();
        let paths = files::inside(&self.0.join(part)).filter(|path| number(path).is_some());
        paths.sorted_by_key(|path| number(path)).collect()
    }
}

/// The first of the listed checkpoints that is whole, and the damaged ones before it. A run that is training may
/// delete or rename one meanwhile, and they are then listed again.
fn first_whole(list: impl Fn() -> Vec<PathBuf>) -> Result<(Option<Found>, Vec<PathBuf>)> {
    let mut damaged = Vec::new();
    for path in list() {
        let read = Checkpoint::read_bytes(&path).and_then(|bytes| Ok((Checkpoint::parse(&path, &bytes)?, bytes)));
        match read {
            Ok((checkpoint, bytes)) => return Ok((Some(Found { checkpoint, path, bytes }), damaged)),
            Err(Error::Failed(_)) => damaged.push(path),
            Err(_) if !list().contains(&path) => return first_whole(list),
            Err(error) => return Err(error),
        }
    }
    Ok((None, damaged))
}
