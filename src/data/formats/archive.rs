//! Finding the images and their labels in a `.npz`, such as Keras's or MedMNIST's.

use std::path::Path;

use itertools::Itertools;

use super::numpy;
use crate::data::labels::{self, Labels};
use crate::data::names::{self, Part};
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{Arrangement, Images, Sizing, Split};
use crate::files::npy::Archive;
use crate::{Error, Progress, Result, listed, quoted};

struct Entry {
    name: String,
    /// `None` if it is no plain array.
    shape: Option<Vec<usize>>,
    /// How many images it holds, if it can be a stack of them.
    images: Option<usize>,
}

impl Entry {
    fn part(&self) -> Part {
        Part::of(&self.name)
    }

    fn is_vector(&self) -> bool {
        matches!(self.shape.as_deref(), Some([_] | [_, 1]))
    }

    fn rows(&self) -> Option<usize> {
        self.shape.as_ref()?.first().copied()
    }
}

fn entries(archive: &mut Archive, sizing: Sizing) -> Vec<Entry> {
    let names = archive.names.clone();
    let entry = |name: String| {
        let mut entry = Entry { shape: archive.read(&name, |array| Ok(array.shape)).ok(), name, images: None };
        let axes = entry.shape.as_deref().filter(|_| !entry.is_vector());
        entry.images = axes.and_then(|axes| Arrangement::of_named(&entry.name, axes, sizing)).map(|found| found.count);
        entry
    };
    names.into_iter().map(entry).collect()
}

pub(crate) fn holds_only_labels(path: &Path) -> bool {
    Archive::open(path)
        .is_ok_and(|mut archive| matches!(&entries(&mut archive, Sizing::Digits)[..], [only] if only.is_vector()))
}

pub(crate) fn load(path: &Path, split: Split, sizing: Sizing, progress: &dyn Progress) -> Result<Option<Images>> {
    let mut archive = Archive::open(path)?;
    let entries = entries(&mut archive, sizing);
    // An entry that is named as images but cannot be read is reported, not passed over.
    let is_stack = |entry: &&Entry| {
        entry.images.is_some() || (entry.shape.is_none() && (entries.len() == 1 || names::means_images(&entry.name)))
    };
    let stacks: Vec<&Entry> = entries.iter().filter(is_stack).collect();
    let candidates = Part::choose(&stacks, split, |entry| entry.part());
    let stack = match clear_choice(&candidates) {
        Some(stack) => stack,
        None if candidates.is_empty() && split == Split::Test => return Ok(None),
        None => return Err(no_choice(path, &entries, candidates.is_empty(), split, sizing)),
    };
    let pixels = archive.read(&stack.name, |array| numpy::images(array, sizing, path, progress))?;

    let is_of_other_stack =
        |entry: &Entry| entry.part() != stack.part() && stacks.iter().any(|other| other.part() == entry.part());
    let mut others: Vec<&Entry> = entries.iter().filter(|entry| entry.name != stack.name).collect();
    others.retain(|entry| !is_of_other_stack(entry) || entry.part() == Part::Unsaid);
    let goes_with_stack =
        |entry: &&Entry| entry.part() == stack.part() || (stacks.len() == 1 && entry.part() == Part::Unsaid);
    let of_part: Vec<&Entry> = others.iter().copied().filter(goes_with_stack).collect();
    let mut found = find_labels(&mut archive, stack.images, &of_part, progress)?;
    others.retain(|entry| found.as_ref().is_none_or(|(name, _)| *name != entry.name));
    if let Some((_, labels)) = &mut found {
        let list = name_classes(&mut archive, &others, labels);
        others.retain(|entry| Some(&entry.name) != list);
    }
    if !others.is_empty() && split == Split::Train {
        let used = found.as_ref().map_or_else(|| "no labels".into(), |(name, _)| format!("the labels `{name}`"));
        let unused = quoted(others.iter().map(|entry| &entry.name));
        progress.notice(&format!("{}: read `{}` with {used}, and passed over {unused}", path.display(), stack.name));
    }
    Images::new(path, pixels, found.map(|(_, labels)| labels)).map(Some)
}

/// The one stack that stands out: by Keras's name, as the only whole one or the only one of
/// several images (a mean image may lie beside it), or as the only one that is named as images.
fn clear_choice<'a>(candidates: &[&'a Entry]) -> Option<&'a Entry> {
    let tests: [&dyn Fn(&Entry) -> bool; 5] = [
        &|_| true,
        &|entry| ["x_train", "x_test"].contains(&&*entry.name),
        &|entry| entry.shape.is_some(),
        &|entry| entry.images > Some(1),
        &|entry| names::means_images(&entry.name),
    ];
    tests.iter().find_map(|test| candidates.iter().copied().filter(|entry| test(entry)).exactly_one().ok())
}

fn no_choice(path: &Path, entries: &[Entry], none_fits: bool, split: Split, sizing: Sizing) -> Error {
    let shown = |entry: &Entry| match &entry.shape {
        Some(shape) => format!("`{}` {shape:?}", entry.name),
        None => format!("`{}` (damaged, or no plain array)", entry.name),
    };
    let advice = match (none_fits, split) {
        (true, _) if sizing == Sizing::Digits => {
            &format!("none is of 28×28 grey images, as [N, 28, 28] or [N, 784]; convert them, or {ASK_FOR_NATIVE}")
        }
        (true, _) => "none is of images; convert them to [N, H, W] or [N, H, W, 3]",
        (false, Split::Train) => "several could be the images; name the one you mean `x_train`",
        (false, Split::Test) => "several could be the test images; name the one you mean `x_test`",
    };
    Error::file(path, format!("it holds {}, and {advice}", listed(entries.iter().map(shown))))
}

/// The name and content of the entry that is called labels or, failing that, can be nothing else.
fn find_labels(
    archive: &mut Archive,
    count: Option<usize>,
    entries: &[&Entry],
    progress: &dyn Progress,
) -> Result<Option<(String, Labels)>> {
    let path = archive.path;
    // `classes` may as well list the classes, so its length decides.
    let is_named = |entry: &&&Entry| {
        names::means_labels(&entry.name) && (entry.rows() == count || !names::has_word(&entry.name, &["classes"]))
    };
    if let Some(named) = entries.iter().filter(is_named).min_by_key(|entry| entry.rows() != count) {
        let labels = labels::or_none(archive.read(&named.name, numpy::labels)?, &path.join(&named.name), progress);
        return Ok(labels.map(|labels| (named.name.clone(), labels)));
    }
    let could_be = |entry: &&&Entry| entry.is_vector() && entry.rows() == count && !names::means_identity(&entry.name);
    let [only] = entries.iter().filter(could_be).collect::<Vec<_>>()[..] else { return Ok(None) };
    let read =
        |array: crate::files::npy::Array| if array.holds_text() { Ok(None) } else { Ok(numpy::labels(array)?.ok()) };
    let labels = archive.read(&only.name, read)?.filter(|labels| labels::are_plausible(&labels.of_images));
    if labels.is_some() {
        progress.notice(&format!("{}: took `{}` for the labels", path.display(), only.name));
    }
    Ok(labels.map(|labels| (only.name.clone(), labels)))
}

/// Names the classes from a list such as `class_names`, and gives the name of that entry.
fn name_classes<'a>(archive: &mut Archive, entries: &[&'a Entry], labels: &mut Labels) -> Option<&'a String> {
    let list = entries.iter().find(|entry| labels.names.is_empty() && names::means_class_names(&entry.name))?;
    *labels = labels.clone().named(archive.read(&list.name, |array| array.into_texts(labels::MOST_CLASSES)).ok()?);
    (!labels.names.is_empty()).then_some(&list.name)
}
