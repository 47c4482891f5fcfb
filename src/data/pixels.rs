//! Turning numbers of unknown scale into 8-bit pixels.

use std::io;
use std::path::Path;

use super::{PIXELS, SIDE};
use crate::Progress;

pub const MOST_IMAGES: usize = 2_000_000;
/// How far rounding may have carried a pixel past its range.
const OVERSHOOT: f64 = 1e-3;
/// Pixels in [−1, 1] get at least this dark. Others with a negative value were scaled some other way.
const SIGNED_BLACK: f64 = -0.75;

/// Collects pixels that are in [0, 255], [0, 1] or [−1, 1]; which, is known only at the end.
pub struct Pixels {
    as_bytes: Vec<u8>,
    /// As if in [0, 1] or, from the first negative value on, in [−1, 1]. Dropped at the first value above 1.
    as_small: Option<Vec<u8>>,
    lowest: f64,
    highest: f64,
    fractional: bool,
}

impl Pixels {
    /// `bytes` says that the file's own type fixes the scale.
    pub fn new(bytes: bool) -> Self {
        let as_small = (!bytes).then(Vec::new);
        Self { as_bytes: Vec::new(), as_small, lowest: 0.0, highest: f64::NEG_INFINITY, fractional: false }
    }

    #[inline]
    pub fn push(&mut self, value: f64) {
        let byte = (value + 0.5) as u8;
        self.as_bytes.push(byte);
        self.fractional |= f64::from(byte) != value;
        let was_signed = self.lowest < -OVERSHOOT;
        self.lowest = if value.is_nan() { f64::NEG_INFINITY } else { self.lowest.min(value) };
        self.highest = self.highest.max(value);
        match &mut self.as_small {
            small if value > 1.0 + OVERSHOOT => *small = None,
            Some(signed) if self.lowest < -OVERSHOOT => {
                if !was_signed {
                    // What went before fills the upper half of the wider range.
                    signed.iter_mut().for_each(|pixel| *pixel = 128 + *pixel / 2);
                }
                signed.push((value * 127.5 + 128.0) as u8);
            }
            Some(shares) => shares.push((value * 255.0 + 0.5) as u8),
            None => {}
        }
    }

    pub fn finish(self, path: &Path, progress: &dyn Progress) -> io::Result<Vec<u8>> {
        let Self { lowest, highest, .. } = self;
        // Fractions that peak a little above 1 were scaled some other way.
        let fits_bytes = lowest >= -OVERSHOOT && highest <= 255.0 + OVERSHOOT && (!self.fractional || highest >= 16.0);
        match self.as_small {
            Some(shares) if lowest >= -OVERSHOOT => Ok(shares),
            Some(signed) if (-1.0 - OVERSHOOT..=SIGNED_BLACK).contains(&lowest) => {
                progress.notice(&format!("{}: its pixels are read as [−1, 1], with −1 for black", path.display()));
                Ok(signed)
            }
            None if fits_bytes => Ok(self.as_bytes),
            _ if !lowest.is_finite() => Err(io::Error::other("its pixels include NaN or infinity; replace those")),
            _ => Err(io::Error::other(format!(
                "its pixels run from {lowest:.4} to {highest:.4}; rescale them to [0, 1] or [0, 255]"
            ))),
        }
    }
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
