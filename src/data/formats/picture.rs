//! One PNG or JPEG picture, as 28×28 grey pixels.

use std::io::{self, Cursor};

use image::imageops::FilterType;
use image::{DynamicImage, GrayAlphaImage, GrayImage, ImageDecoder, ImageReader, ImageResult, Limits};

use crate::data::SIDE;

const LONGEST_SIDE: u32 = 8192;
/// Above a picture of the longest sides in four uncompressed bytes a pixel.
pub const LARGEST_FILE: u64 = 512 << 20;
/// Ink of one colour that is darker than this would vanish on black.
const DARK_INK: u8 = 64;

pub struct Picture {
    pub pixels: Vec<u8>,
    /// Whether size or colour had to change.
    pub converted: bool,
    /// Whether it was dark on transparent, so that its opacity became the ink.
    pub drawn_in_alpha: bool,
}

pub fn decode(bytes: &[u8]) -> io::Result<Picture> {
    let picture = upright(bytes).map_err(io::Error::other);
    if bytes.starts_with(&[0xff, 0xd8]) && is_cut_jpeg(bytes, picture.as_ref().ok()) {
        return Err(io::Error::other("it is truncated"));
    }
    let picture = picture?;
    let (side, coloured) = (SIDE as u32, picture.color().has_color() || picture.color().has_alpha());
    let with_alpha = picture.into_luma_alpha8();
    let drawn_in_alpha = is_dark_on_transparent(&with_alpha);
    let grey = GrayImage::from_fn(with_alpha.width(), with_alpha.height(), |x, y| {
        let [value, alpha] = with_alpha.get_pixel(x, y).0.map(u16::from);
        [if drawn_in_alpha { alpha } else { (value * alpha + 127) / 255 } as u8].into()
    });
    let fits = grey.dimensions() == (side, side);
    let grey = if fits { grey } else { image::imageops::resize(&grey, side, side, FilterType::Triangle) };
    Ok(Picture { pixels: grey.into_raw(), converted: coloured || !fits, drawn_in_alpha })
}

fn upright(bytes: &[u8]) -> ImageResult<DynamicImage> {
    let mut reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let mut limits = Limits::default();
    (limits.max_image_width, limits.max_image_height) = (Some(LONGEST_SIDE), Some(LONGEST_SIDE));
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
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
    let (mut rest, mut progressive) = (bytes, false);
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
