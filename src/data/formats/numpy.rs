//! Images in NumPy arrays, and in archives such as Keras's `mnist.npz`.

use std::io;
use std::path::Path;

use crate::data::folder::Part;
use crate::data::pixels::{self, Pixels};
use crate::data::{Images, MOST_IMAGES, Split};
use crate::files::npy::{Archive, Array};
use crate::{Error, Result};

pub fn images(array: Array) -> io::Result<Vec<u8>> {
    pixels::checked_count(&array.shape)?;
    let mut pixels = Pixels::new(array.holds_bytes());
    let order = array.for_each(|value| pixels.push(value))?;
    Ok(order.to_row_major(pixels.finish()?))
}

pub fn archive(path: &Path, split: Split) -> Result<Option<Images>> {
    let mut archive = Archive::open(path)?;
    let (mut stacks, mut vectors) = (Vec::new(), Vec::new());
    for name in archive.names.clone() {
        match archive.read(&name, |array| Ok(array.shape)).as_deref() {
            Ok([_] | [_, 1]) => vectors.push(name),
            Ok(shape) if pixels::images_in(shape).is_some() => stacks.push(name),
            // Only an archive without any images is faulted for its other entries.
            _ if archive.names.len() > 1 => {}
            _ => stacks.push(name),
        }
    }
    let name = match &Part::choose(stacks, split, String::clone)[..] {
        [] if split == Split::Test => return Ok(None),
        [only] => only.clone(),
        _ => {
            return Err(Error::file(
                path,
                format!("cannot tell which of {:?} holds the 28×28 images; name it x_train", archive.names),
            ));
        }
    };
    let pixels = archive.read(&name, images)?;
    vectors.retain(|vector| Part::of(vector) == Part::of(&name));
    let is_labels = |vector: &&String| {
        vectors.len() == 1 || ["y", "label", "target"].iter().any(|start| vector.to_lowercase().starts_with(start))
    };
    let read_labels = |array: Array| array.into_values(MOST_IMAGES)?.into_iter().map(pixels::label).collect();
    let labels = vectors.iter().find(is_labels).map(|vector| archive.read(vector, read_labels)).transpose()?;
    Images::new(path, pixels, labels).map(Some)
}
