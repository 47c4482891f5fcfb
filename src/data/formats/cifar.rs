//! The binary and the Python batches of CIFAR-10 and CIFAR-100.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::data::conversion::transpose_each;
use crate::data::labels::{self, Labels};
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{Arrangement, Images, Order, Reader, Shape, Sizing, limits, shape_of_row};
use crate::files::pickle::{Item, Pickle};
use crate::files::{self, Format, Tree};
use crate::{Error, Result, require_file};

const SHAPE: Shape = Shape { channels: 3, height: 32, width: 32 };
const LARGEST_FILE: u64 = 2 << 30;
const LARGEST_LIST_OF_NAMES: u64 = 1 << 20;

/// One file's images, each one channel after the other.
struct Batch {
    shape: Shape,
    pixels: Vec<u8>,
    labels: Option<io::Result<Vec<u8>>>,
}

/// Neither form has a mark of its own. A damaged batch is told by its name.
pub(crate) fn is_batch(path: &Path, format: Format, tree: Tree) -> bool {
    let name = files::name_of(path).to_lowercase();
    let is_named = name.starts_with("data_batch") || name.starts_with("test_batch");
    match format {
        Format::Pickle => is_named || read(path, tree).is_ok(),
        Format::Unknown if is_named => true,
        Format::Unknown | Format::Text => label_bytes(path, tree).is_some(),
        // An image's first pixels may look like anything.
        _ => is_named && label_bytes(path, tree).is_some(),
    }
}

/// Reads the batches of one data set, in order. `source` is what messages call them.
pub(in crate::data) fn load(source: &Path, paths: &[PathBuf], reader: &Reader) -> Result<Images> {
    let Reader { tree, sizing, progress, .. } = *reader;
    require_file!(source, sizing != Sizing::Digits, "these are colour images in CIFAR's format; {ASK_FOR_NATIVE}");
    let stored: u64 = paths.iter().filter_map(|path| tree.size(path)).sum();
    limits::check((stored / SHAPE.size() as u64) as usize, SHAPE).map_err(|cause| Error::file(source, cause))?;
    let mut pixels = limits::buffer_for(stored as usize);
    let mut classes = Some(Vec::new());
    let mut shape = None;
    for path in paths {
        let batch = read(path, tree)?;
        let is_alike = *shape.get_or_insert(batch.shape) == batch.shape;
        require_file!(path, is_alike, "its images have another size than those before it; move it elsewhere");
        pixels.extend(batch.pixels);
        let missing = || Err(io::Error::other("it has no `labels`"));
        classes = classes.and_then(|classes| {
            Some([classes, labels::or_none(batch.labels.unwrap_or_else(missing), path, progress)?].concat())
        });
    }
    let shape = shape.unwrap_or(SHAPE);
    let arrangement = Arrangement { count: pixels.len() / shape.size(), shape, order: Order::ChannelsFirst };
    arrangement.check_limits(sizing).map_err(|cause| Error::file(source, cause))?;
    let labels = classes.map(|classes| Labels::from(classes).named(class_names(files::folder_of(&paths[0]), tree)));
    Images::new(source, arrangement.stack(pixels, sizing, source, progress), labels)
}

fn read(path: &Path, tree: Tree) -> Result<Batch> {
    let is_pickle = tree.open(path)?.format == Format::Pickle;
    let bytes = tree.read_bytes(path, LARGEST_FILE)?;
    let batch = if is_pickle { from_pickle(&bytes) } else { from_records(&bytes, label_bytes(path, tree)) };
    batch.map_err(|cause| files::unreadable(path, &cause))
}

/// The bytes before each image of a binary batch: a class of ten, or a coarse class and one of a hundred.
fn label_bytes(path: &Path, tree: Tree) -> Option<usize> {
    let length = tree.size(path).filter(|length| *length > 0)?;
    let fits = |classes: &&[u8]| {
        let record = classes.len() + SHAPE.size();
        let has_labels = |record: &[u8]| record.iter().zip(*classes).all(|(label, classes)| label < classes);
        let mut start = Vec::new();
        length.is_multiple_of(record as u64)
            && tree.content(path).is_ok_and(|content| content.take(1 << 16).read_to_end(&mut start).is_ok())
            && start.chunks(record).all(has_labels)
    };
    [&[10][..], &[20, 100]].into_iter().find(fits).map(<[u8]>::len)
}

fn from_records(bytes: &[u8], label_bytes: Option<usize>) -> io::Result<Batch> {
    let damaged = "it is truncated, or its records are not a label and 3,072 pixels; copy or download it again";
    let label_bytes = label_bytes.ok_or_else(|| io::Error::other(damaged))?;
    let records = bytes.chunks_exact(label_bytes + SHAPE.size());
    let (labels, images): (Vec<u8>, Vec<&[u8]>) =
        records.map(|record| (record[label_bytes - 1], &record[label_bytes..])).unzip();
    Ok(Batch { shape: SHAPE, pixels: images.concat(), labels: Some(Ok(labels)) })
}

fn from_pickle(bytes: &[u8]) -> io::Result<Batch> {
    let pickle = Pickle::parse(bytes)?;
    let unfit = || io::Error::other("it has no `data` of uint8, a colour image a row; save the images as .npy");
    let mut data = pickle.get("data").and_then(Item::array).ok_or_else(unfit)?;
    let [count, size] = data.shape[..] else { return Err(unfit()) };
    let is_whole = data.number_type == b"u1" && count > 0 && count.checked_mul(size) == Some(data.bytes.len());
    let shape = shape_of_row(size, Sizing::Native).filter(|shape| is_whole && shape.channels == 3).ok_or_else(unfit)?;
    if data.is_fortran {
        transpose_each(&mut data.bytes, size, count, 1);
    }
    let labels = pickle.get("labels").or_else(|| pickle.get("fine_labels")).map(|labels| match integers(labels) {
        Some(numbers) if numbers.len() == count => numbers.into_iter().map(labels::from_number).collect(),
        _ => Err(io::Error::other("its labels are not one whole number an image")),
    });
    Ok(Batch { shape, pixels: data.bytes, labels })
}

/// A list of them, or an array.
fn integers(item: Item) -> Option<Vec<f64>> {
    let Some(array) = item.array() else {
        return item.list()?.into_iter().map(|number| Some(number.integer()? as f64)).collect();
    };
    let [b'u' | b'i', width @ b'1'..=b'8'] = *array.number_type else { return None };
    let little_endian = |bytes: &[u8]| bytes.iter().rev().fold(0.0, |number, byte| 256.0 * number + f64::from(*byte));
    Some(array.bytes.chunks(usize::from(width - b'0')).map(little_endian).collect())
}

/// From the list that lies beside the batches, if one does.
fn class_names(folder: &Path, tree: Tree) -> Vec<String> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let of_file = |name: &str| -> Option<Vec<String>> {
        let bytes = tree.read_bytes(&folder.join(name), LARGEST_LIST_OF_NAMES).ok()?;
        if name.ends_with(".txt") {
            return Some(text(&bytes).trim_start_matches('\u{feff}').trim().lines().map(String::from).collect());
        }
        let pickle = Pickle::parse(&bytes).ok()?;
        let names = pickle.get("label_names").or_else(|| pickle.get("fine_label_names"))?.list()?;
        names.into_iter().take(labels::MOST_CLASSES).map(|name| Some(text(&name.bytes()?))).collect()
    };
    let files = ["batches.meta.txt", "batches.meta", "fine_label_names.txt", "meta"];
    files.into_iter().find_map(of_file).unwrap_or_default()
}
