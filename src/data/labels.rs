//! From numbers and names to classes.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use crate::Progress;

/// A label is a byte.
const MOST_CLASSES: usize = 256;

pub fn from_number(value: f64) -> io::Result<u8> {
    let wrong = || io::Error::other(format!("the label {value} is not a whole number from 0 to 255"));
    Some(value as u8).filter(|label| f64::from(*label) == value).ok_or_else(wrong)
}

/// The classes of rows that each hold a single 1 among zeros, if all do.
pub fn from_one_hot(values: &[f64], width: usize) -> Option<Vec<u8>> {
    let class = |row: &[f64]| {
        let only_one = row.iter().filter(|value| **value != 0.0).count() == 1;
        u8::try_from(row.iter().position(|value| *value == 1.0).filter(|_| only_one)?).ok()
    };
    values.chunks(width.max(1)).map(class).collect()
}

/// Names that are all numbers give those labels; others are numbered in order.
pub fn from_names(names: &[String]) -> io::Result<Vec<u8>> {
    if let Ok(numbers) = names.iter().map(|name| name.parse()).collect() {
        return Ok(numbers);
    }
    let classes: Vec<&String> = names.iter().collect::<BTreeSet<_>>().into_iter().collect();
    if classes.len() > MOST_CLASSES {
        return Err(io::Error::other(format!("{} classes are over the limit of {MOST_CLASSES}", classes.len())));
    }
    Ok(names.iter().map(|name| classes.partition_point(|class| *class < name) as u8).collect())
}

/// Whether values that nothing calls labels could be: beyond ten images, some class comes twice.
pub fn are_plausible(labels: &[u8]) -> bool {
    labels.len() <= 10 || labels.iter().collect::<BTreeSet<_>>().len() < labels.len()
}

/// A GAN needs no labels, so ones that cannot be used are no reason to refuse the images.
pub fn or_none(read: io::Result<Vec<u8>>, path: &Path, progress: &dyn Progress) -> Option<Vec<u8>> {
    let tell = |cause: &io::Error| {
        progress.notice(&format!("warning: {}: {cause}, so the images are read without labels", path.display()));
    };
    read.inspect_err(tell).ok()
}
