//! What the `image` crate does not read of a TIFF: further pages, and grey in floats or signed numbers.

use std::io::Cursor;

use image::{DynamicImage, Rgb32FImage};
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult};

use crate::data::limits::LONGEST_STORED_SIDE;

pub(super) fn has_more_pages(bytes: &[u8]) -> bool {
    Decoder::new(Cursor::new(bytes)).is_ok_and(|decoder| decoder.more_images())
}

/// The width and height, if it is deep grey within the limits.
pub(super) fn measure_grey(bytes: &[u8]) -> Option<(u32, u32)> {
    let mut decoder = Decoder::new(Cursor::new(bytes)).ok()?;
    let (width, height) = decoder.dimensions().ok()?;
    let is_deep_grey = matches!(decoder.colortype().ok()?, ColorType::Gray(16 | 32 | 64));
    (is_deep_grey && width.max(height) as usize <= LONGEST_STORED_SIDE).then_some((width, height))
}

/// In three equal channels, since `image` has no grey of floats.
pub(super) fn decode_grey(bytes: &[u8]) -> Option<DynamicImage> {
    let (width, height) = measure_grey(bytes)?;
    let values: Vec<f32> = match Decoder::new(Cursor::new(bytes)).ok()?.read_image().ok()? {
        DecodingResult::F32(values) => values,
        DecodingResult::F16(values) => values.into_iter().map(f32::from).collect(),
        DecodingResult::F64(values) => values.into_iter().map(|value| value as f32).collect(),
        DecodingResult::I16(values) => values.into_iter().map(f32::from).collect(),
        DecodingResult::I32(values) => values.into_iter().map(|value| value as f32).collect(),
        DecodingResult::U32(values) => values.into_iter().map(|value| value as f32).collect(),
        _ => return None,
    };
    Rgb32FImage::from_raw(width, height, values.into_iter().flat_map(|grey| [grey; 3]).collect()).map(Into::into)
}
