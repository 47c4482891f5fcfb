//! The IDX format of the original MNIST files.

use std::io::{self, Read};
use std::path::Path;

use crate::Result;
use crate::data::pixels::{checked_count, within_limit};
use crate::data::{Images, PIXELS, labels};
use crate::files::{self, Format};

const UNSIGNED_BYTES: u8 = 0x08;
const INTEGERS: u8 = 0x0c;

pub fn load(images_path: &Path, labels_path: Option<&Path>) -> Result<Images> {
    let read = |path: &Path, are_labels: bool| {
        let opened = files::open(path)?;
        match (opened.format, are_labels) {
            (Format::IdxLabels, true) => labels(opened.content),
            (Format::Idx, false) => images(opened.content),
            _ => return Err(opened.unexpected(path, if are_labels { "IDX labels" } else { "IDX images" })),
        }
        .map_err(|cause| files::unreadable(path, &cause))
    };
    let (pixels, labels) = (read(images_path, false)?, labels_path.map(|path| read(path, true)).transpose()?);
    Images::new(labels_path.filter(|_| !pixels.is_empty()).unwrap_or(images_path), pixels, labels)
}

pub fn images(mut source: impl Read) -> io::Result<Vec<u8>> {
    let (value_type, shape) = header(&mut source)?;
    if value_type != UNSIGNED_BYTES {
        return Err(io::Error::other("its values are not unsigned bytes; save them as such, or as .npy"));
    }
    body(source, checked_count(&shape)?, PIXELS, "images")
}

/// Of several numbers an image that are not one-hot, the first is the label, as in QMNIST.
pub fn labels(mut source: impl Read) -> io::Result<Vec<u8>> {
    let (value_type, shape) = header(&mut source)?;
    let (count, width) = match shape[..] {
        [count] => (within_limit(count)?, 1),
        [count, width @ 1..=255] => (within_limit(count)?, width),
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
    let mut values = Vec::new();
    source.take((count * size + 1) as u64).read_to_end(&mut values)?;
    if values.len() == count * size {
        return Ok(values);
    }
    let held = if values.len() > count * size {
        "more".into()
    } else {
        format!("only {}: it is truncated", values.len() / size)
    };
    Err(io::Error::other(format!(
        "its header promises {count} {items}, but it holds {held}; copy or download it again"
    )))
}
