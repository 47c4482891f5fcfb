//! Turning numbers of unknown scale into 8-bit pixels and labels.

use std::io;

use super::{MOST_IMAGES, PIXELS, SIDE};

/// How far rounding may have carried a pixel past its range.
const OVERSHOOT: f64 = 1e-3;

/// Collects pixels that are in [0, 1] or in [0, 255]; which, is known only at the end.
pub struct Pixels {
    as_bytes: Vec<u8>,
    /// Dropped at the first value above 1.
    as_shares: Option<Vec<u8>>,
    lowest: f64,
    highest: f64,
    fractional: bool,
}

impl Pixels {
    /// `bytes` says that the file's own type fixes the scale.
    pub fn new(bytes: bool) -> Self {
        Self { as_bytes: Vec::new(), as_shares: (!bytes).then(Vec::new), lowest: 0.0, highest: 0.0, fractional: false }
    }

    #[inline]
    pub fn push(&mut self, value: f64) {
        let byte = (value + 0.5) as u8;
        self.as_bytes.push(byte);
        self.fractional |= f64::from(byte) != value;
        self.lowest = if value.is_nan() { f64::NEG_INFINITY } else { self.lowest.min(value) };
        self.highest = self.highest.max(value);
        match &mut self.as_shares {
            Some(shares) if value <= 1.0 + OVERSHOOT => shares.push((value * 255.0 + 0.5) as u8),
            shares => *shares = None,
        }
    }

    pub fn finish(self) -> io::Result<Vec<u8>> {
        let Self { lowest, highest, .. } = self;
        // Fractions that peak a little above 1 were scaled some other way.
        let odd_scale = self.as_shares.is_none() && self.fractional && highest < 16.0;
        if lowest < -OVERSHOOT || highest > 255.0 + OVERSHOOT || odd_scale {
            let found =
                if lowest.is_finite() { format!("run from {lowest:.4} to {highest:.4}") } else { "include NaN".into() };
            return Err(io::Error::other(format!("its pixels {found}; rescale them to [0, 1] or [0, 255]")));
        }
        Ok(self.as_shares.unwrap_or(self.as_bytes))
    }
}

pub fn label(value: f64) -> io::Result<u8> {
    let wrong = || io::Error::other(format!("the label {value} is not a whole number from 0 to 255"));
    Some(value as u8).filter(|label| f64::from(*label) == value).ok_or_else(wrong)
}

/// The number of images in an array of this shape, if it is one of images.
pub fn images_in(shape: &[usize]) -> Option<usize> {
    match shape {
        [count, SIDE, SIDE]
        | [count, PIXELS]
        | [count, 1, SIDE, SIDE]
        | [count, SIDE, SIDE, 1]
        | [count, PIXELS, 1]
        | [count, 1, PIXELS] => Some(*count),
        [SIDE, SIDE] | [PIXELS] => Some(1),
        _ => None,
    }
}

/// As [`images_in`], with an error for another shape or too many images.
pub fn checked_count(shape: &[usize]) -> io::Result<usize> {
    let wrong = || {
        io::Error::other(format!("its shape is {shape:?}, but 28×28 grey images are needed: [N, 28, 28] or [N, 784]"))
    };
    within_limit(images_in(shape).ok_or_else(wrong)?)
}

pub fn within_limit(count: usize) -> io::Result<usize> {
    let too_many =
        || io::Error::other(format!("{count} images are over the limit of {MOST_IMAGES}; use a part of them"));
    (count <= MOST_IMAGES).then_some(count).ok_or_else(too_many)
}
