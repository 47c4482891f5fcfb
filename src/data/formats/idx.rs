//! The IDX format of the original MNIST files.

use std::io::{self, Read};
use std::path::Path;

use crate::Result;
use crate::data::pixels::{checked_count, within_limit};
use crate::data::{Images, PIXELS};
use crate::files::{self, Format};

const UNSIGNED_BYTES: u8 = 0x08;

pub fn load(images_path: &Path, labels_path: Option<&Path>) -> Result<Images> {
    let read = |path: &Path, are_labels: bool| {
        let opened = files::open(path)?;
        match (opened.format, are_labels) {
            (Format::Idx(1), true) => labels(opened.content),
            (Format::Idx(2..), false) => images(opened.content),
            (other, _) => return Err(other.unexpected(path, if are_labels { "IDX labels" } else { "IDX images" })),
        }
        .map_err(|cause| files::unreadable(path, &cause))
    };
    let (pixels, labels) = (read(images_path, false)?, labels_path.map(|path| read(path, true)).transpose()?);
    Images::new(labels_path.filter(|_| !pixels.is_empty()).unwrap_or(images_path), pixels, labels)
}

pub fn images(mut source: impl Read) -> io::Result<Vec<u8>> {
    let count = checked_count(&header(&mut source)?)?;
    body(source, count, PIXELS, "images")
}

pub fn labels(mut source: impl Read) -> io::Result<Vec<u8>> {
    let count = within_limit(header(&mut source)?.iter().product())?;
    body(source, count, 1, "labels")
}

fn header(source: &mut impl Read) -> io::Result<Vec<usize>> {
    let mut word = || -> io::Result<[u8; 4]> {
        let mut bytes = [0; 4];
        source.read_exact(&mut bytes).map(|()| bytes)
    };
    let [_, _, value_type, axes] = word()?;
    if value_type != UNSIGNED_BYTES {
        return Err(io::Error::other("its values are not unsigned bytes; save them as such, or as .npy"));
    }
    (0..axes).map(|_| Ok(u32::from_be_bytes(word()?) as usize)).collect()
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
