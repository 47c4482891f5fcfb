//! One PNG or JPEG picture, as pixels of a wanted shape.

use std::io::{self, Cursor};

use image::imageops::FilterType;
use image::metadata::Orientation;
use image::{DynamicImage, GrayAlphaImage, GrayImage, ImageDecoder, ImageReader, ImageResult, Limits};

use crate::data::conversion::{convert, on_black};
use crate::data::limits::LONGEST_STORED_SIDE;
use crate::data::{SIDE, Shape, Sizing};

/// Above a picture of the longest sides in four uncompressed bytes a pixel.
pub(super) const LARGEST_FILE: u64 = 512 << 20;
/// Ink of one colour that is darker than this would vanish on black.
const DARK_INK: u8 = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    /// Made 28×28 grey, whatever its proportions.
    Squeezed,
    Resized,
    Recoloured,
    LaidOnBlack,
    /// It was dark on transparent, so its opacity became the ink.
    DrawnInAlpha,
}

pub(super) struct Picture {
    pub pixels: Vec<u8>,
    pub changes: Vec<Change>,
}

/// The shape of the upright picture, from its header.
pub(super) fn measure(bytes: &[u8]) -> Option<Shape> {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    let mut decoder = decoder(bytes).ok()?;
    let stored = shape_of(decoder.dimensions(), decoder.color_type().has_color());
    let is_sideways = matches!(decoder.orientation().ok()?, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
    Some(if is_sideways { stored.transposed() } else { stored })
}

pub(super) fn decode(bytes: &[u8], sizing: Sizing) -> io::Result<Picture> {
    let picture = upright(bytes).map_err(io::Error::other);
    if bytes.starts_with(&[0xff, 0xd8]) && is_cut_jpeg(bytes, picture.as_ref().ok()) {
        return Err(io::Error::other("it is truncated"));
    }
    let picture = picture?;
    let sides = (picture.width(), picture.height());
    let has_alpha = picture.color().has_alpha();
    let stored = shape_of(sides, picture.color().has_color());
    let wanted = sizing.target(stored);
    let (opaque, of_alpha) = without_alpha(picture, stored.channels.min(wanted.channels));
    let is_resized = (stored.height, stored.width) != (wanted.height, wanted.width);
    if sizing == Sizing::Digits {
        let changes = [(stored != wanted || has_alpha).then_some(Change::Squeezed), of_alpha];
        let changes = changes.into_iter().flatten().filter(|change| *change != Change::LaidOnBlack).collect();
        return Ok(Picture { pixels: if is_resized { squeeze(opaque, sides) } else { opaque }, changes });
    }
    let changes = [
        is_resized.then_some(Change::Resized),
        (stored.channels != wanted.channels).then_some(Change::Recoloured),
        of_alpha,
    ];
    let channels = opaque.len() / (stored.height * stored.width);
    let pixels = convert(&opaque, Shape { channels, ..stored }, wanted);
    Ok(Picture { pixels, changes: changes.into_iter().flatten().collect() })
}

fn shape_of((width, height): (u32, u32), has_colour: bool) -> Shape {
    Shape { channels: if has_colour { 3 } else { 1 }, height: height as usize, width: width as usize }
}

fn squeeze(grey: Vec<u8>, (width, height): (u32, u32)) -> Vec<u8> {
    let grey = GrayImage::from_raw(width, height, grey).expect("a byte for each pixel");
    image::imageops::resize(&grey, SIDE as u32, SIDE as u32, FilterType::Triangle).into_raw()
}

/// The pixels in so many channels, or in one if the opacity is the ink, and what became of any transparency.
fn without_alpha(picture: DynamicImage, channels: usize) -> (Vec<u8>, Option<Change>) {
    if channels == 3 && !picture.color().has_alpha() {
        return (picture.into_rgb8().into_raw(), None);
    }
    let grey = picture.to_luma_alpha8();
    if is_dark_on_transparent(&grey) {
        return (grey.pixels().map(|pixel| pixel[1]).collect(), Some(Change::DrawnInAlpha));
    }
    let change = grey.pixels().any(|pixel| pixel[1] < u8::MAX).then_some(Change::LaidOnBlack);
    let values = if channels == 3 { picture.into_rgba8().into_raw() } else { grey.into_raw() };
    let pixels = values.chunks(channels + 1);
    (pixels.flat_map(|pixel| pixel[..channels].iter().map(|value| on_black(*value, pixel[channels]))).collect(), change)
}

fn decoder(bytes: &[u8]) -> ImageResult<impl ImageDecoder> {
    let mut reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let mut limits = Limits::default();
    let longest = Some(LONGEST_STORED_SIDE as u32);
    limits.max_image_width = longest;
    limits.max_image_height = longest;
    reader.limits(limits);
    reader.into_decoder()
}

fn upright(bytes: &[u8]) -> ImageResult<DynamicImage> {
    let mut decoder = decoder(bytes)?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture)
}

/// As a canvas saves a drawing: one dark colour, with the shape in the opacity alone.
fn is_dark_on_transparent(picture: &GrayAlphaImage) -> bool {
    let opacities = || picture.pixels().map(|pixel| pixel[1]);
    let (Some(faintest), Some(strongest)) = (opacities().min(), opacities().max()) else { return false };
    // The colour of faint pixels is mostly rounding.
    let ink = || picture.pixels().filter(|pixel| pixel[1] > strongest / 2).map(|pixel| pixel[0]);
    let is_one_dark_colour = |darkest: u8| ink().all(|value| value < DARK_INK && value - darkest <= 8);
    faintest <= strongest / 2 && ink().min().is_some_and(is_one_dark_colour)
}

/// The decoder fills in what is missing without a word, so the markers are followed to the end.
fn is_cut_jpeg(bytes: &[u8], decoded: Option<&DynamicImage>) -> bool {
    const END: u8 = 0xd9;
    const PROGRESSIVE: u8 = 0xc2;
    let mut rest = bytes;
    let mut progressive = false;
    loop {
        rest = match *rest {
            [0xff, END, ..] => return false,
            // Segments state their length. One may hold a thumbnail, with an end of its own.
            [0xff, marker @ (0xc0..=0xcf | 0xda..=0xfe), high, low, ..] => {
                progressive |= marker == PROGRESSIVE;
                rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default()
            }
            [_, ..] => &rest[1..],
            [] => break,
        };
    }
    // Some cameras leave out only the end marker. Then no bytes that follow can change the picture.
    let data = &bytes[..bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    let is_unchanged_by =
        |filling: u8| upright(&[data, &[filling; 64]].concat()).is_ok_and(|other| Some(&other) == decoded);
    progressive || ![0x55, 0xaa].into_iter().all(is_unchanged_by)
}
