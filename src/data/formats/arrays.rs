//! Finding the images and their labels among named arrays, such as Keras's, MedMNIST's or SVHN's.

use std::path::Path;

use itertools::Itertools;

use super::{count_axis, numpy};
use crate::data::labels::{self, Labels};
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{Arrangement, Images, Part, Reader, Shape, Sizing, Split, names};
use crate::files::arrays::Arrays;
use crate::files::npy::Array;
use crate::{Error, Result, listed, quoted, require_file};

const SVHN: Shape = Shape { channels: 3, height: 32, width: 32 };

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

fn entries(arrays: &mut Arrays, reader: &Reader) -> Vec<Entry> {
    let names = arrays.names.clone();
    let entry = |name: String| {
        let mut entry = Entry { shape: arrays.read(&name, |array| Ok(array.shape)).ok(), name, images: None };
        let axes = entry.shape.as_deref().filter(|_| !entry.is_vector());
        let found = axes.and_then(|axes| count_axis::any_arrangement(&entry.name, axes, reader));
        entry.images = found.map(|found| found.count);
        entry
    };
    names.into_iter().map(entry).collect()
}

fn entries_of(path: &Path, reader: &Reader) -> Vec<Entry> {
    Arrays::open(path).map(|mut arrays| entries(&mut arrays, reader)).unwrap_or_default()
}

pub(in crate::data) fn holds_only_labels(path: &Path, reader: &Reader) -> bool {
    matches!(&entries_of(path, &reader.sized(Sizing::Digits))[..], [only] if only.is_vector())
}

/// One that cannot be listed may, so that its fault is told.
pub(in crate::data) fn may_hold_images(path: &Path, reader: &Reader) -> bool {
    let entries = entries_of(path, &reader.sized(Sizing::Native));
    entries.is_empty() || entries.iter().any(|entry| entry.images.is_some())
}

/// An entry that is named as images but cannot be read is among them, so that it is reported.
fn stacks(entries: &[Entry]) -> Vec<&Entry> {
    let is_stack = |entry: &&Entry| {
        entry.images.is_some() || (entry.shape.is_none() && (entries.len() == 1 || names::means_images(&entry.name)))
    };
    entries.iter().filter(is_stack).collect()
}

pub(in crate::data) fn load(path: &Path, reader: &Reader) -> Result<Option<Images>> {
    reader.tree.check_on_disk(path)?;
    let mut arrays = Arrays::open(path)?;
    require_file!(
        path,
        !arrays.are_statistics(),
        "these are FID statistics (`mu` and `sigma`), not images; only `acvi eval` <data> takes them, as the real side"
    );
    let entries = entries(&mut arrays, reader);
    let stacks = stacks(&entries);
    let candidates = Part::choose(&stacks, reader.split, |entry| entry.part());
    let stack = match clear_choice(&candidates, reader.sizing) {
        Some(stack) => stack,
        None if candidates.is_empty() && reader.split == Split::Test => return Ok(None),
        None => return Err(no_choice(path, &entries, candidates.is_empty(), reader)),
    };
    let pixels = arrays.read(&stack.name, |array| numpy::images(array, path, reader))?;
    let count = pixels.pixels.len() / pixels.shape.size();

    let is_of_other_stack =
        |entry: &Entry| entry.part() != stack.part() && stacks.iter().any(|other| other.part() == entry.part());
    let mut others: Vec<&Entry> = entries.iter().filter(|entry| entry.name != stack.name).collect();
    others.retain(|entry| !is_of_other_stack(entry) || entry.part() == Part::Unsaid);
    let goes_with_stack =
        |entry: &&Entry| entry.part() == stack.part() || (stacks.len() == 1 && entry.part() == Part::Unsaid);
    let of_part: Vec<&Entry> = others.iter().copied().filter(goes_with_stack).collect();
    let mut found = find_labels(&mut arrays, Some(count), &of_part, reader)?;
    others.retain(|entry| found.as_ref().is_none_or(|(name, _)| *name != entry.name));
    if let Some((_, labels)) = &mut found {
        let is_svhn = arrays.is_of_matlab() && stack.shape == Some(vec![SVHN.height, SVHN.width, SVHN.channels, count]);
        if is_svhn && labels.of_images.contains(&10) && labels.of_images.iter().all(|label| (1..=10).contains(label)) {
            reader.tell(path, "the label 10 is read as the digit 0, as in SVHN");
            labels.of_images.iter_mut().for_each(|label| *label %= 10);
        }
        let list = name_classes(&mut arrays, &others, labels);
        others.retain(|entry| Some(&entry.name) != list);
    }
    if !others.is_empty() && reader.split == Split::Train {
        let used = found.as_ref().map_or_else(|| "no labels".into(), |(name, _)| format!("the labels `{name}`"));
        let unused = quoted(others.iter().map(|entry| &entry.name));
        reader.tell(path, format!("read `{}` with {used}, and passed over {unused}", stack.name));
    }
    Images::new(path, pixels, found.map(|(_, labels)| labels)).map(Some)
}

/// The one stack that stands out: by Keras's name, as the only whole one or the only one of
/// several images (a mean image may lie beside it), as the only one that is named as images, or as the
/// only one that counts them first.
fn clear_choice<'a>(candidates: &[&'a Entry], sizing: Sizing) -> Option<&'a Entry> {
    let tests: [&dyn Fn(&Entry) -> bool; 6] = [
        &|_| true,
        &|entry| ["x_train", "x_test"].contains(&&*entry.name),
        &|entry| entry.shape.is_some(),
        &|entry| entry.images > Some(1),
        &|entry| names::means_images(&entry.name),
        &|entry| entry.shape.as_ref().is_some_and(|axes| Arrangement::of(axes, sizing).is_some()),
    ];
    tests.iter().find_map(|test| candidates.iter().copied().filter(|entry| test(entry)).exactly_one().ok())
}

fn no_choice(path: &Path, entries: &[Entry], none_fits: bool, reader: &Reader) -> Error {
    let shown = |entry: &Entry| match &entry.shape {
        Some(shape) => format!("`{}` {shape:?}", entry.name),
        None => format!("`{}` (damaged, or no plain array)", entry.name),
    };
    let of_any_shape = entries_of(path, &reader.sized(Sizing::Native));
    let natives = Part::choose(&stacks(&of_any_shape), reader.split, |entry| entry.part());
    let advice = match (none_fits, reader.split) {
        (true, _) if clear_choice(&natives, Sizing::Native).is_some() => {
            &format!("none is of 28×28 grey images, as [N, 28, 28] or [N, 784]; convert them, or {ASK_FOR_NATIVE}")
        }
        (true, _) if natives.is_empty() => "none is of images; convert them to [N, H, W] or [N, H, W, 3]",
        (_, Split::Train) => "several could be the images; save the file again, with the one you mean called `x_train`",
        (_, Split::Test) => {
            "several could be the test images; save the file again, with the one you mean called `x_test`"
        }
    };
    Error::file(path, format!("it holds {}, and {advice}", listed(entries.iter().map(shown))))
}

/// The name and content of the entry that is called labels or, failing that, can be nothing else.
fn find_labels(
    arrays: &mut Arrays,
    count: Option<usize>,
    entries: &[&Entry],
    reader: &Reader,
) -> Result<Option<(String, Labels)>> {
    let path = arrays.path;
    let of_each_image: Vec<&&Entry> = entries.iter().filter(|entry| entry.rows() == count).collect();
    let chosen = reader.labels.chosen_among(of_each_image.iter().map(|entry| &*entry.name));
    let chosen = chosen.map_err(|cause| Error::file(path, cause))?.map(|position| of_each_image[position]);
    // `classes` may as well list the classes, so its length decides.
    let is_named = |entry: &&&Entry| {
        names::means_labels(&entry.name) && (entry.rows() == count || !names::has_word(&entry.name, &["classes"]))
    };
    if let Some(named) = chosen.or(entries.iter().filter(is_named).min_by_key(|entry| entry.rows() != count)) {
        let labels =
            labels::or_none(arrays.read(&named.name, numpy::labels)?, &path.join(&named.name), reader.progress);
        return Ok(labels.map(|labels| (named.name.clone(), labels)));
    }
    let could_be = |entry: &&&Entry| entry.is_vector() && entry.rows() == count && !names::means_identity(&entry.name);
    let [only] = entries.iter().filter(could_be).collect::<Vec<_>>()[..] else { return Ok(None) };
    let read = |array: Array| if array.holds_text() { Ok(None) } else { Ok(numpy::labels(array)?.ok()) };
    let labels = arrays.read(&only.name, read)?.filter(|labels| labels::are_plausible(&labels.of_images));
    if labels.is_some() {
        reader.tell(path, format!("took `{}` for the labels", only.name));
    }
    Ok(labels.map(|labels| (only.name.clone(), labels)))
}

/// Names the classes from a list such as `class_names`, and gives the name of that entry.
fn name_classes<'a>(arrays: &mut Arrays, entries: &[&'a Entry], labels: &mut Labels) -> Option<&'a String> {
    let list = entries.iter().find(|entry| labels.names.is_empty() && names::means_class_names(&entry.name))?;
    *labels = labels.clone().named(arrays.read(&list.name, |array| array.into_texts(labels::MOST_CLASSES)).ok()?);
    (!labels.names.is_empty()).then_some(&list.name)
}
