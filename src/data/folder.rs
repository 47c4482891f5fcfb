//! Finding the data in a folder.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::formats::{self, idx, pictures};
use super::{Images, MOST_IMAGES, PIXELS, Split};
use crate::files::{self, Format};
use crate::{Error, Progress, Result};

const DEEPEST: usize = 4;

/// What a name says about the part of a data set that it holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Train,
    HeldOut,
    Unsaid,
}

impl Part {
    pub fn of(name: &str) -> Self {
        let name = name.to_lowercase();
        let has_word = |words: &[&str]| name.split(|c: char| !c.is_alphanumeric()).any(|word| words.contains(&word));
        match () {
            () if has_word(&["train", "training", "trainingset", "xtrain", "ytrain"]) => Self::Train,
            () if has_word(&["test", "testing", "testset", "t10k", "val", "valid", "validation", "xtest", "ytest"]) => {
                Self::HeldOut
            }
            () => Self::Unsaid,
        }
    }

    /// The items of the wanted split. Held-out data is trained on only when there is nothing else.
    pub fn choose<T>(mut items: Vec<T>, split: Split, name: impl Fn(&T) -> String) -> Vec<T> {
        let present = |part: &Self| items.iter().any(|item| Self::of(&name(item)) == *part);
        let training = [Self::Train, Self::Unsaid, Self::HeldOut].into_iter().find(present);
        let wanted =
            if split == Split::Train { training } else { Some(Self::HeldOut).filter(|part| Some(*part) != training) };
        items.retain(|item| Some(Self::of(&name(item))) == wanted);
        items
    }
}

/// A damaged file is told by its name, so that it is reported and not passed over.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    IdxImages,
    IdxLabels,
    Array,
    Picture,
}

fn role(path: &Path) -> Option<Role> {
    let name = files::name_of(path).to_lowercase();
    let named_idx = |word: &str| name.contains(word) && ["ubyte", "ubyte.gz"].iter().any(|end| name.ends_with(end));
    if [".png", ".jpg", ".jpeg"].iter().any(|end| name.ends_with(end)) {
        return Some(Role::Picture);
    }
    match files::open(path).map(|opened| (opened.format, opened)) {
        Ok((Format::Idx(1), _)) => Some(Role::IdxLabels),
        Ok((Format::Idx(_), _)) => Some(Role::IdxImages),
        _ if named_idx("images") => Some(Role::IdxImages),
        _ if named_idx("labels") => Some(Role::IdxLabels),
        Ok((Format::Picture, _)) => Some(Role::Picture),
        Ok((Format::Npy, opened)) => {
            let shape = files::npy::Array::open(opened.content).map(|array| array.shape);
            shape.map_or(true, |shape| super::pixels::images_in(&shape).is_some()).then_some(Role::Array)
        }
        Ok((Format::Text, opened)) => has_long_rows(opened.into_utf8()).then_some(Role::Array),
        _ => [".npz", ".npy"].iter().any(|end| name.ends_with(end)).then_some(Role::Array),
    }
}

fn has_long_rows(text: impl Read) -> bool {
    let mut start = Vec::new();
    let cells = |line: &[u8]| line.split(|byte| b",;\t".contains(byte)).count();
    text.take(1 << 16).read_to_end(&mut start).is_ok()
        && start.split(|byte| b"\r\n".contains(byte)).any(|line| cells(line) >= PIXELS)
}

fn walk(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(folder).map_err(|cause| Error::file(folder, cause))? {
        let path = entry.map_err(|cause| Error::file(folder, cause))?.path();
        let name = files::name_of(&path);
        match path.is_dir() {
            _ if name.starts_with('.') || name == "__MACOSX" => {}
            _ if found.len() > MOST_IMAGES => {
                return Err(Error::file(folder, format!("there are more than {MOST_IMAGES} files")));
            }
            true if depth > 0 => walk(&path, depth - 1, found)?,
            true => {}
            false => found.push(path),
        }
    }
    Ok(())
}

pub fn load(root: &Path, split: Split, progress: &dyn Progress) -> Result<Option<Images>> {
    let mut paths = Vec::new();
    walk(root, DEEPEST, &mut paths)?;
    paths.sort();
    let roles: Vec<Option<Role>> = paths.iter().map(|path| role(path)).collect();
    let all = |wanted: Role| -> Vec<PathBuf> {
        paths.iter().zip(&roles).filter(|(_, role)| **role == Some(wanted)).map(|(path, _)| path.clone()).collect()
    };
    let inside = |path: &Path| path.strip_prefix(root).unwrap_or(path).to_string_lossy().into_owned();
    let (stacks, arrays, photos) = (all(Role::IdxImages), all(Role::Array), all(Role::Picture));
    if !stacks.is_empty() {
        let only_labels = Some(all(Role::IdxLabels))
            .filter(|labels| labels.len() == 1 && stacks.len() == 1)
            .map(|labels| labels[0].clone());
        let chosen = Part::choose(stacks, split, |path| inside(path));
        let read = |path: &PathBuf| {
            let same_part = |labels: &PathBuf| Part::of(&inside(labels)) == Part::of(&inside(path));
            idx::load(path, labels_beside(path).or(only_labels.clone().filter(same_part)).as_deref())
        };
        return agreed(root, &chosen, read, progress);
    }
    match (&arrays[..], &photos[..]) {
        ([], []) => Err(Error::file(root, "there are no IDX, .npy, .npz, CSV, PNG or JPEG images in this folder")),
        ([only], []) if split == Split::Test => formats::load(only, split, progress),
        (_, []) => {
            let read = |path: &PathBuf| Images::load(&path.to_string_lossy(), progress);
            agreed(root, &Part::choose(arrays, split, |path| inside(path)), read, progress)
        }
        ([], _) => {
            let chosen = Part::choose(photos, split, |path| inside(files::folder_of(path)));
            (!chosen.is_empty()).then(|| pictures::load(root, chosen, progress)).transpose()
        }
        ([array, ..], [photo, ..]) => Err(ambiguous(root, array, photo)),
    }
}

/// Several candidates are fine if they are copies, such as a `.gz` beside its unpacked twin.
fn agreed(
    root: &Path,
    paths: &[PathBuf],
    read: impl Fn(&PathBuf) -> Result<Images>,
    progress: &dyn Progress,
) -> Result<Option<Images>> {
    let Some((first, others)) = paths.split_first() else { return Ok(None) };
    let images = read(first)?;
    for other in others {
        if read(other)?.pixels != images.pixels {
            return Err(ambiguous(root, first, other));
        }
    }
    progress.notice(&format!("reading {}", first.display()));
    Ok(Some(images))
}

fn ambiguous(root: &Path, one: &Path, other: &Path) -> Error {
    Error::file(
        root,
        format!("both {} and {} hold images; give the path of the one you mean", one.display(), other.display()),
    )
}

/// The IDX labels whose name matches that of an images file.
pub fn labels_beside(images: &Path) -> Option<PathBuf> {
    let stem = |path: &Path| {
        let letters: String =
            files::name_of(path).to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).collect();
        ["images", "labels", "idx3", "idx1", "ubyte", "gz"].iter().fold(letters, |name, word| name.replace(word, ""))
    };
    // Kaggle wraps each file in a folder of the same name.
    let folder = files::folder_of(images);
    let wrapped = stem(folder) == stem(images) && files::name_of(folder).to_lowercase().contains("images");
    let mut near = Vec::new();
    walk(if wrapped { files::folder_of(folder) } else { folder }, usize::from(wrapped), &mut near).ok()?;
    near.sort();
    near.into_iter().find(|path| stem(path) == stem(images) && role(path) == Some(Role::IdxLabels))
}
