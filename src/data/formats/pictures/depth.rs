//! Pictures of more than eight bits a channel. A camera of 12 or 14 bits leaves the top ones of 16 unused.

use std::io;

use image::{DynamicImage, Rgba, RgbaImage};

use crate::data::pixels::SLACK;

/// The brightest value among deep pictures of whole numbers, and among those of fractions.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Levels {
    whole: f32,
    fractional: f32,
}

impl Levels {
    /// What the formats call white.
    pub(super) const NOMINAL: Self = Self { whole: u16::MAX as f32, fractional: 1.0 };

    /// Those of one picture. It fails if it has values that are no brightness.
    pub(super) fn of(picture: &DynamicImage) -> io::Result<Self> {
        let channels = usize::from(picture.color().channel_count());
        let colours = channels - usize::from(picture.color().has_alpha());
        if let Some(flat) = picture.as_flat_samples_u16() {
            let brightest = flat.samples.chunks(channels).flat_map(|pixel| &pixel[..colours]).max();
            return Ok(Self { whole: brightest.copied().unwrap_or(0).into(), fractional: 0.0 });
        }
        let Some(flat) = picture.as_flat_samples_f32() else { return Ok(Self::default()) };
        let values = || flat.samples.chunks(channels).flat_map(|pixel| &pixel[..colours]).copied();
        let brightest = values().fold(0.0, f32::max);
        let is_brightness = |value: f32| value.is_finite() && value >= -SLACK as f32 * brightest.max(1.0);
        if !values().all(is_brightness) {
            return Err(io::Error::other("it has negative values or NaN, which need rescaling"));
        }
        Ok(Self { whole: 0.0, fractional: brightest })
    }

    pub(super) fn max(self, other: Self) -> Self {
        Self { whole: self.whole.max(other.whole), fractional: self.fractional.max(other.fractional) }
    }

    /// The white of a set with these levels: the top of the fewest bits that hold them.
    pub(super) fn white(self) -> Self {
        let top = |brightest: f32| ((brightest.round() + 1.0).log2().ceil().max(8.0)).exp2() - 1.0;
        let is_unit = self.fractional <= 1.0 + SLACK as f32;
        Self {
            whole: if self.whole == 0.0 { Self::NOMINAL.whole } else { top(self.whole) },
            fractional: if is_unit { Self::NOMINAL.fractional } else { top(self.fractional) },
        }
    }

    /// Says what was taken for white, unless it is the nominal one.
    pub(super) fn notice(self) -> Option<String> {
        let Self { whole, fractional } = self.white();
        let of_whole = (whole != Self::NOMINAL.whole).then_some((self.whole, whole));
        let (brightest, white) = of_whole.or((fractional != 1.0).then_some((self.fractional, fractional)))?;
        let bits = (white + 1.0).log2();
        Some(format!(
            "the brightest value is {brightest}, so the pictures are read as {bits}-bit, with {white} for white"
        ))
    }

    /// The picture in eight bits, with these levels for white. Under the nominal ones it stays as it is.
    pub(super) fn scaled(self, picture: DynamicImage) -> DynamicImage {
        let factor = match picture.color().bytes_per_pixel() / picture.color().channel_count() {
            2 => Self::NOMINAL.whole / self.whole,
            4 => Self::NOMINAL.fractional / self.fractional,
            _ => 1.0,
        };
        if factor == 1.0 {
            return picture;
        }
        let exact = picture.to_rgba32f();
        let byte = |share: f32| (255.0 * share).round() as u8;
        let scaled = DynamicImage::from(RgbaImage::from_fn(exact.width(), exact.height(), |x, y| {
            let Rgba([red, green, blue, alpha]) = *exact.get_pixel(x, y);
            Rgba([red * factor, green * factor, blue * factor, alpha].map(byte))
        }));
        match (picture.color().has_color(), picture.color().has_alpha()) {
            (true, true) => scaled,
            (true, false) => scaled.into_rgb8().into(),
            (false, true) => scaled.into_luma_alpha8().into(),
            (false, false) => scaled.into_luma8().into(),
        }
    }
}
