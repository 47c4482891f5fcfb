//! Turning numbers of unknown scale into 8-bit pixels.

use std::io;
use std::path::Path;

use super::limits;
use crate::Progress;

/// How far rounding may have carried a pixel past its range.
const ROUNDING: f64 = 1e-3;
/// How far resampling or a network may have, as a share of the range's top. That is clipped, with a notice.
pub(super) const SLACK: f64 = 0.1;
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
    exact: Scaled,
    /// Kept for as long as the slack allows a narrower scale.
    clipped: Option<Scaled>,
    lowest: f64,
    highest: f64,
    fractional: bool,
}

/// Pixels on the narrowest scale that holds the values so far.
#[derive(Clone)]
struct Scaled {
    bytes: Vec<u8>,
    scale: Scale,
}

impl Scaled {
    #[inline]
    fn scale_for(&self, value: f64, tolerance: f64) -> Scale {
        match self.scale {
            _ if value > 1.0 + tolerance => Scale::Bytes,
            Scale::Unit if value < -tolerance => Scale::Signed,
            scale => scale,
        }
    }

    fn push(&mut self, value: f64, tolerance: f64) {
        let scale = self.scale_for(value, tolerance);
        if scale != self.scale {
            let widen = |pixel: u8| if scale == Scale::Signed { 128 + pixel / 2 } else { pixel / 128 };
            // Zero lies in the middle of the signed scale, and whatever is in it is near zero as a byte.
            let was_signed = self.scale == Scale::Signed;
            self.bytes.iter_mut().for_each(|pixel| *pixel = if was_signed { *pixel / 192 } else { widen(*pixel) });
            self.scale = scale;
        }
        self.append(value);
    }

    #[inline]
    fn append(&mut self, value: f64) {
        self.bytes.push(match self.scale {
            Scale::Unit => (value * 255.0 + 0.5) as u8,
            Scale::Signed => (value * 127.5 + 128.0) as u8,
            Scale::Bytes => (value + 0.5) as u8,
        });
    }
}

impl Pixels {
    pub(super) fn expecting(count: usize) -> Self {
        let exact = Scaled { bytes: limits::buffer_for(count), scale: Scale::Unit };
        Self { exact, clipped: None, lowest: 0.0, highest: f64::NEG_INFINITY, fractional: false }
    }

    #[inline]
    pub(super) fn push(&mut self, value: f64) {
        self.fractional |= value != (value as i64) as f64;
        self.lowest = if value.is_nan() { f64::NEG_INFINITY } else { self.lowest.min(value) };
        self.highest = self.highest.max(value);
        if self.clipped.is_some() || self.exact.scale_for(value, ROUNDING) != self.exact.scale {
            self.push_at_edge(value);
        } else {
            self.exact.append(value);
        }
    }

    /// For a value that widens the exact scale, or that comes after one which the slack allowed.
    #[inline(never)]
    fn push_at_edge(&mut self, value: f64) {
        if self.clipped.is_none() && self.exact.scale_for(value, ROUNDING) != self.exact.scale_for(value, SLACK) {
            self.clipped = Some(self.exact.clone());
        }
        self.exact.push(value, ROUNDING);
        if let Some(clipped) = &mut self.clipped {
            clipped.push(value, SLACK);
            self.clipped.take_if(|clipped| clipped.scale == self.exact.scale);
        }
    }

    pub(super) fn finish(mut self, path: &Path, progress: &dyn Progress) -> io::Result<Vec<u8>> {
        let Self { lowest, highest, .. } = self;
        let tell = |what: String| progress.notice(&format!("{}: {what}", path.display()));
        if !lowest.is_finite() {
            return Err(io::Error::other("its pixels include NaN or infinity; replace those"));
        }
        let range = format!("its pixels run from {lowest:.4} to {highest:.4}");
        let is_exact = self.fits(self.exact.scale, |_| ROUNDING);
        let clipped = self.clipped.take().filter(|_| !is_exact);
        let scale = clipped.as_ref().unwrap_or(&self.exact).scale;
        // Whole numbers beyond a byte are of a deeper image, and have not overshot.
        let has_overshot = self.fractional && self.fits(scale, |top| SLACK * top);
        if !is_exact && !has_overshot {
            return Err(io::Error::other(format!("{range}; rescale them to [0, 1] or [0, 255]")));
        }
        if scale == Scale::Signed {
            tell("its pixels are read as [−1, 1], with −1 for black".into());
        }
        if !is_exact {
            let limits = ["[0, 1]", "[−1, 1]", "[0, 255]"][scale as usize];
            tell(format!("{range}, and are clipped to {limits}"));
        }
        Ok(clipped.unwrap_or(self.exact).bytes)
    }

    /// `beyond` gives the tolerance for a range with this top.
    fn fits(&self, scale: Scale, beyond: impl Fn(f64) -> f64) -> bool {
        let Self { lowest, highest, .. } = *self;
        match scale {
            Scale::Unit => lowest >= -beyond(highest),
            Scale::Signed => (-1.0 - beyond(1.0)..=SIGNED_BLACK).contains(&lowest),
            // Fractions that peak a little above 1 were scaled some other way.
            Scale::Bytes => {
                lowest >= -beyond(highest) && highest <= 255.0 + beyond(255.0) && (!self.fractional || highest >= 16.0)
            }
        }
    }
}
