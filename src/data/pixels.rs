//! Turning numbers of unknown scale into 8-bit pixels.

use std::io;
use std::path::Path;

use super::limits;
use crate::Progress;

/// How far rounding may have carried a pixel past its range.
const OVERSHOOT: f64 = 1e-3;
/// Pixels in [−1, 1] get at least this dark. Others with a negative value were scaled some other way.
const SIGNED_BLACK: f64 = -0.75;

#[derive(Clone, Copy, PartialEq)]
enum Scale {
    Unit,
    Signed,
    Bytes,
}

/// Collects pixels that are in [0, 255], [0, 1] or [−1, 1]; which, is known only at the end.
pub(super) struct Pixels {
    /// On the narrowest scale that holds the values so far.
    bytes: Vec<u8>,
    scale: Scale,
    lowest: f64,
    highest: f64,
    fractional: bool,
}

impl Pixels {
    pub(super) fn expecting(count: usize) -> Self {
        let bytes = limits::buffer_for(count);
        Self { bytes, scale: Scale::Unit, lowest: 0.0, highest: f64::NEG_INFINITY, fractional: false }
    }

    #[inline]
    pub(super) fn push(&mut self, value: f64) {
        let as_byte = (value + 0.5) as u8;
        self.fractional |= f64::from(as_byte) != value;
        self.lowest = if value.is_nan() { f64::NEG_INFINITY } else { self.lowest.min(value) };
        self.highest = self.highest.max(value);
        match self.scale {
            Scale::Unit | Scale::Signed if value > 1.0 + OVERSHOOT => self.widen(Scale::Bytes, |pixel| pixel / 128),
            Scale::Unit if value < -OVERSHOOT => self.widen(Scale::Signed, |pixel| 128 + pixel / 2),
            _ => {}
        }
        self.bytes.push(match self.scale {
            Scale::Unit => (value * 255.0 + 0.5) as u8,
            Scale::Signed => (value * 127.5 + 128.0) as u8,
            Scale::Bytes => as_byte,
        });
    }

    /// `rescale` gives what a pixel that was taken for one in [0, 1] is on the wider scale.
    fn widen(&mut self, scale: Scale, rescale: fn(u8) -> u8) {
        self.bytes.iter_mut().for_each(|pixel| *pixel = rescale(*pixel));
        self.scale = scale;
    }

    pub(super) fn finish(self, path: &Path, progress: &dyn Progress) -> io::Result<Vec<u8>> {
        let Self { lowest, highest, .. } = self;
        // Fractions that peak a little above 1 were scaled some other way.
        let fits_bytes = lowest >= -OVERSHOOT && highest <= 255.0 + OVERSHOOT && (!self.fractional || highest >= 16.0);
        match self.scale {
            _ if !lowest.is_finite() => Err(io::Error::other("its pixels include NaN or infinity; replace those")),
            Scale::Unit => Ok(self.bytes),
            Scale::Signed if (-1.0 - OVERSHOOT..=SIGNED_BLACK).contains(&lowest) => {
                progress.notice(&format!("{}: its pixels are read as [−1, 1], with −1 for black", path.display()));
                Ok(self.bytes)
            }
            Scale::Bytes if fits_bytes => Ok(self.bytes),
            _ => Err(io::Error::other(format!(
                "its pixels run from {lowest:.4} to {highest:.4}; rescale them to [0, 1] or [0, 255]"
            ))),
        }
    }
}
