//! The IDX format of the original MNIST files.

use std::io::{self, Read};
use std::path::Path;

use crate::data::labels::{self, Labels};
use crate::data::limits::{self, check_count};
use crate::data::{Arrangement, Images, Reader, Sizing, Stack};
use crate::files::{self, Format, Tree};
use crate::{Progress, Result};

const UNSIGNED_BYTES: u8 = 0x08;
const INTEGERS: u8 = 0x0c;

pub(in crate::data) fn load(path: &Path, labels_path: Option<&Path>, reader: &Reader) -> Result<Images> {
    let Reader { tree, sizing, progress, .. } = *reader;
    let stack = read(tree, path, Format::Idx, "IDX images", |content| images(content, sizing, path, progress))?;
    let labels = labels_path.map(|path| read(tree, path, Format::IdxLabels, "IDX labels", labels)).transpose()?;
    labels_path.inspect(|file| reader.tell(path, format!("the labels are from {}", files::name_of(file))));
    Images::new(labels_path.filter(|_| !stack.pixels.is_empty()).unwrap_or(path), stack, labels)
}

fn read<T>(
    tree: Tree,
    path: &Path,
    format: Format,
    what: &str,
    parse: impl FnOnce(Box<dyn Read>) -> io::Result<T>,
) -> Result<T> {
    match tree.open(path)? {
        opened if opened.format == format => parse(opened.content).map_err(|cause| files::unreadable(path, &cause)),
        opened => Err(opened.unexpected(path, what)),
    }
}

pub(crate) fn images(mut source: impl Read, sizing: Sizing, path: &Path, progress: &dyn Progress) -> io::Result<Stack> {
    let (value_type, shape) = header(&mut source)?;
    if value_type != UNSIGNED_BYTES {
        return Err(io::Error::other("its values are not unsigned bytes; save them as such, or as .npy"));
    }
    let arrangement = Arrangement::checked(&shape, sizing)?;
    let pixels = body(source, arrangement.count, arrangement.shape.size(), "images")?;
    Ok(arrangement.stack(pixels, sizing, path, progress))
}

/// Of several numbers an image that are not one-hot, the first is the label, as in QMNIST.
pub(crate) fn labels(mut source: impl Read) -> io::Result<Labels> {
    let (value_type, shape) = header(&mut source)?;
    let (count, width) = match shape[..] {
        [count] => (check_count(count)?, 1),
        [count, width @ 1..=255] => (check_count(count)?, width),
        _ => return Err(io::Error::other(format!("its shape is {shape:?}, but labels need [N]"))),
    };
    let values: Vec<f64> = match value_type {
        UNSIGNED_BYTES => body(source, count, width, "labels")?.into_iter().map(f64::from).collect(),
        INTEGERS => {
            let bytes = body(source, count, 4 * width, "labels")?;
            bytes.as_chunks().0.iter().map(|word| i32::from_be_bytes(*word).into()).collect()
        }
        _ => return Err(io::Error::other("its values are neither bytes nor 32-bit integers; save them as bytes")),
    };
    match labels::from_one_hot(&values, width).filter(|_| width > 1) {
        Some(labels) => Ok(labels),
        None => values.into_iter().step_by(width).map(labels::from_number).collect(),
    }
}

/// The type of the values, and the shape.
fn header(source: &mut impl Read) -> io::Result<(u8, Vec<usize>)> {
    let mut word = || -> io::Result<[u8; 4]> {
        let mut bytes = [0; 4];
        source.read_exact(&mut bytes).map(|()| bytes)
    };
    let [_, _, value_type, axes] = word()?;
    let shape: io::Result<_> = (0..axes).map(|_| Ok(u32::from_be_bytes(word()?) as usize)).collect();
    Ok((value_type, shape?))
}

/// Memory is taken as data arrives, never on the header's word.
fn body(source: impl Read, count: usize, size: usize, items: &str) -> io::Result<Vec<u8>> {
    let mut values = limits::buffer_for(count * size + 1);
    source.take((count * size + 1) as u64).read_to_end(&mut values)?;
    if values.len() == count * size {
        return Ok(values);
    }
    let whole = values.len() / size;
    let held = if values.len() > count * size { "more" } else { &format!("only {whole}: it is truncated") };
    let advice = "copy or download it again";
    Err(io::Error::other(format!("its header promises {count} {items}, but it holds {held}; {advice}")))
}
