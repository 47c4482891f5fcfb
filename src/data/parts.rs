//! The training and held-out parts of a data set.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::names;

const TRAINING: &[&str] = &["train", "training", "trainingset", "xtrain", "ytrain"];
const TESTING: &[&str] = &["test", "testing", "testset", "t10k", "xtest", "ytest"];
const VALIDATION: &[&str] = &["val", "valid", "validation"];

/// What a warning calls the images that lie beside a part called `train`.
pub(super) const RIVALS: &str = "images outside the training part (if `train` is a class, rename it)";

/// Which part of a data set to read, where it has both.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Split {
    Train,
    Test,
}

/// The part of a data set that a name stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Train,
    Test,
    Validation,
    Unsaid,
}

impl Part {
    pub(super) fn of(name: &str) -> Self {
        let words = names::words(name);
        let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&&**word));
        match () {
            () if has(TRAINING) => Self::Train,
            () if has(TESTING) => Self::Test,
            () if has(VALIDATION) => Self::Validation,
            () => Self::Unsaid,
        }
    }

    /// The items of the wanted split. Held-out data is trained on only when there is nothing else.
    pub(super) fn choose<T: Clone>(items: &[T], split: Split, part_of: impl Fn(&T) -> Self) -> Vec<T> {
        let parts: Vec<Self> = items.iter().map(part_of).collect();
        let first_present = |choices: [Self; 2]| choices.into_iter().find(|part| parts.contains(part));
        let wanted = match (first_present([Self::Train, Self::Unsaid]), split) {
            (None, Split::Train) => return items.to_vec(),
            (None, Split::Test) => None,
            (training, Split::Train) => training,
            (Some(_), Split::Test) => first_present([Self::Test, Self::Validation]),
        };
        items.iter().zip(&parts).filter(|(_, part)| Some(**part) == wanted).map(|(item, _)| item.clone()).collect()
    }
}

/// The part of each picture, from the folders that lead to it. The folder that says so is taken out of those.
pub(super) fn of_pictures(folders: &mut [Vec<String>]) -> Vec<Part> {
    let distinct: BTreeSet<&[String]> = folders.iter().map(Vec::as_slice).collect();
    let deepest = distinct.iter().map(|folders| folders.len()).max().unwrap_or(0);
    let level = (0..deepest).find(|level| divides_into_parts(&distinct, *level));
    let take_part = |folders: &mut Vec<String>| {
        let part = level.and_then(|level| folders.get(level)).map_or(Part::Unsaid, |name| of_folder(name));
        level.filter(|_| part != Part::Unsaid).map(|level| folders.remove(level));
        part
    };
    folders.iter_mut().map(take_part).collect()
}

/// In lower case, because a class may well be called `testTube`.
fn of_folder(name: &str) -> Part {
    Part::of(&name.to_lowercase())
}

/// Whether the folders at this level are parts, and not classes such as `bullet_train` or `test_tube`.
fn divides_into_parts(all: &BTreeSet<&[String]>, level: usize) -> bool {
    let folders: Vec<&[String]> = all.iter().filter_map(|folders| folders.get(..=level)).dedup().collect();
    let named: Vec<&[String]> =
        folders.iter().copied().filter(|path| of_folder(&path[level]) != Part::Unsaid).collect();
    let is_training = |path: &&[String]| of_folder(&path[level]) == Part::Train;
    let is_plain = |path: &&[String]| names::is_only(&path[level], &[TRAINING, TESTING, VALIDATION].concat());
    let has_both = named.iter().any(is_training) && !named.iter().all(is_training);
    let are_siblings = folders.iter().map(|path| &path[..level]).all_equal();
    let holds_classes = |path: &&[String]| is_training(path) && is_plain(path) && !all.contains(path);
    match 2 * named.len() >= folders.len() {
        true => has_both || named.len() == folders.len() || (are_siblings && named.iter().any(is_plain)),
        false => are_siblings && named.iter().any(holds_classes),
    }
}
