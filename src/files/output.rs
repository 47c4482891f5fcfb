//! The one rule for what a command may write outside its own folders.
//!
//! A file that the user named is replaced, unless it is an input or belongs to a run or a study. A file that they did
//! not name is replaced only if acvi made it.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use super::{Format, ending_of, fill_atomically, inside, name_of, open, open_file, write_atomically};
use crate::{Error, Result, require_file};

/// The files and folders that a run or a study keeps for itself, by how their paths within it begin.
const OF_A_RUN: [&str; 7] =
    ["config.toml", "metrics.jsonl", "diverged.txt", "events.out.", "checkpoints/", "inputs/", "samples/update-"];
const OF_A_STUDY: [&str; 7] = ["study.json", "task.sh", "slurm-job-id", "runs/", "logs/", "inputs/", ".arrays/"];
/// No reader of a folder of data takes these, so they may lie in one.
const NEVER_DATA: [&str; 4] = ["html", "htm", "svg", "safetensors"];

/// A place that may be written. Make it before long work, so that a refusal comes at once.
pub(crate) struct Output<'a>(&'a Path);

impl<'a> Output<'a> {
    /// A file that the user named. `inputs` are the files and folders that the command or its runs read.
    pub(crate) fn named(path: &'a Path, inputs: &[PathBuf]) -> Result<Self> {
        let place = real_path(path);
        if let Some((kind, folder)) = owner(&place) {
            let cause = format!("this belongs to the {kind} in {}; choose another name", folder.display());
            return Err(Error::file(path, cause));
        }
        let may_be_data = !NEVER_DATA.contains(&&*ending_of(&place));
        let holds_it = |input: PathBuf| input == place || (may_be_data && place.starts_with(input));
        let is_input = place.is_file() && inputs.iter().map(|input| real_path(input)).any(holds_it);
        require_file!(path, !is_input, "this is an input, and would be lost; choose another name");
        Ok(Self(path))
    }

    /// A named safetensors file. Its name may end in anything, so a slip could aim it at any file.
    pub(crate) fn of_tensors(path: &'a Path, inputs: &[PathBuf]) -> Result<Self> {
        let output = Self::named(path, inputs)?;
        let is_other = |format| !matches!(format, Format::Safetensors | Format::Empty) || ending_of(path) == "ckpt";
        let would_lose = open(&real_path(path)).is_ok_and(|opened| is_other(opened.format));
        let is_meant = !would_lose || ending_of(path) == "safetensors";
        require_file!(path, is_meant, "a file of another kind is here, and would be lost; choose another name");
        Ok(output)
    }

    /// A file that the user did not name. `is_own` tells by its first bytes whether acvi made the one that is there.
    pub(crate) fn unnamed(path: &'a Path, inputs: &[PathBuf], is_own: impl FnOnce(&[u8]) -> bool) -> Result<Self> {
        let place = real_path(path);
        let mut head = Vec::new();
        let is_read = open_file(&place).is_ok_and(|file| file.take(4096).read_to_end(&mut head).is_ok());
        let is_free = !place.exists() || (is_read && is_own(&head));
        require_file!(path, is_free, "acvi did not make this file, and would replace it; give another <out>");
        // A file of its own is no data, even within a folder of data.
        Self::named(path, &Vec::from_iter(inputs.iter().filter(|input| input.is_file()).cloned()))
    }

    /// Has `fill` put files into a new or empty folder. If that fails, none of them stays.
    pub(crate) fn fill_folder(folder: &Path, fill: impl FnOnce(Adder) -> Result<()>) -> Result<()> {
        let is_empty = inside(&real_path(folder)).all(|path| name_of(&path).starts_with('.'));
        require_file!(folder, is_empty, "its files would be mixed with the samples; choose a new or empty folder");
        Output::named(&folder.join("any"), &[])?;
        let is_new = !folder.exists();
        super::create_folder(folder)?;
        let mut written = Vec::new();
        let outcome = fill(&mut |name, bytes| {
            let path = written.push_mut(folder.join(name));
            fs::write(&path, bytes).map_err(Error::writing(path))
        });
        if outcome.is_err() {
            written.iter().for_each(|path| drop(fs::remove_file(path)));
            let _ = is_new.then(|| fs::remove_dir(folder));
        }
        outcome
    }

    pub(crate) fn write(self, bytes: &[u8]) -> Result<()> {
        write_atomically(self.0, bytes)
    }

    pub(crate) fn fill(self, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        fill_atomically(self.0, fill)
    }
}

/// Writes a file of this name and content.
type Adder<'a> = &'a mut dyn FnMut(&str, &[u8]) -> Result<()>;

/// The folder of the study that this run belongs to, if any.
pub(crate) fn study_around(run: &Path) -> Option<PathBuf> {
    owner(&real_path(run)).filter(|(kind, _)| *kind == "study").map(|(_, folder)| folder.to_owned())
}

/// The run or study that keeps this place for itself.
fn owner(place: &Path) -> Option<(&'static str, &Path)> {
    place.ancestors().skip(1).find_map(|folder| {
        let within = place.strip_prefix(folder).ok()?.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let keeps = |starts: [&str; 7], marks: &[&str]| {
            starts.iter().any(|start| within.starts_with(start)) && marks.iter().all(|mark| folder.join(mark).is_file())
        };
        let of_run = keeps(OF_A_RUN, &["config.toml", "metrics.jsonl"]).then_some("run");
        Some((of_run.or(keeps(OF_A_STUDY, &["study.json"]).then_some("study"))?, folder))
    })
}

/// Where a path leads, through links and through folders that are yet to be made.
fn real_path(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    absolute.components().fold(PathBuf::new(), |mut real, part| {
        if part == Component::ParentDir {
            real.pop();
        } else {
            real.push(part);
        }
        // A drive's name alone would lead to its current folder.
        if real.has_root() { real.canonicalize().unwrap_or(real) } else { real }
    })
}
