//! One picture, as pixels of a wanted shape.

use std::io::{self, Cursor};

use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
use image::imageops::FilterType;
use image::metadata::Orientation;
use image::{AnimationDecoder, DynamicImage, GrayAlphaImage, GrayImage};
use image::{ImageDecoder, ImageFormat, ImageReader, ImageResult, Limits};

use super::depth::Levels;
use super::{jpeg, tiff};
use crate::data::conversion::{convert, on_black};
use crate::data::limits::LONGEST_STORED_SIDE;
use crate::data::{Edition, SIDE, Shape, Sizing};
use crate::files::picture_format;

/// Above a picture of the longest sides in four uncompressed bytes a pixel.
pub(in crate::data) const LARGEST_FILE: u64 = 512 << 20;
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
    FirstFrame,
    /// It holds light of any strength.
    Clipped,
}

pub(super) struct Picture {
    pub pixels: Vec<u8>,
    pub changes: Vec<Change>,
    /// Its brightest values, if it is deep.
    pub levels: Levels,
}

#[derive(Clone, Copy)]
pub(super) struct Decoding {
    pub sizing: Sizing,
    pub edition: Edition,
    pub white: Levels,
}

/// The shape of the upright picture, from its header.
pub(in crate::data) fn measure(bytes: &[u8], edition: Edition) -> io::Result<Shape> {
    use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
    let mut decoder = match decoder(bytes, format_of(bytes, edition)?) {
        Ok(decoder) => decoder,
        Err(cause) => {
            return tiff::measure_grey(bytes).map(|sides| shape_of(sides, false)).ok_or(io::Error::other(cause));
        }
    };
    let stored = shape_of(decoder.dimensions(), decoder.color_type().has_color());
    let orientation = decoder.orientation().map_err(io::Error::other)?;
    let is_sideways = matches!(orientation, Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH);
    Ok(if is_sideways { stored.transposed() } else { stored })
}

fn format_of(bytes: &[u8], edition: Edition) -> io::Result<ImageFormat> {
    let is_read = |format: &ImageFormat| match edition {
        Edition::First => matches!(format, ImageFormat::Png | ImageFormat::Jpeg),
        Edition::Second => *format != ImageFormat::Avif,
    };
    picture_format(bytes).filter(is_read).ok_or_else(|| io::Error::other("its format is not one that is read"))
}

impl Decoding {
    pub(super) fn decode(self, bytes: &[u8]) -> io::Result<Picture> {
        let format = format_of(bytes, self.edition)?;
        let (picture, has_colour) = whole(bytes, format)?;
        let is_light = matches!(format, ImageFormat::Hdr | ImageFormat::OpenExr);
        let is_nominal = is_light || self.edition == Edition::First;
        let levels = if is_nominal { Levels::default() } else { Levels::of(&picture)? };
        let picture = if is_nominal { picture } else { self.white.scaled(picture) };
        let (pixels, mut changes) = self.fitted(picture, has_colour);
        changes.extend(has_more_frames(bytes, format).then_some(Change::FirstFrame));
        changes.extend(is_light.then_some(Change::Clipped));
        Ok(Picture { pixels, changes, levels })
    }

    fn fitted(self, picture: DynamicImage, has_colour: bool) -> (Vec<u8>, Vec<Change>) {
        let sides = (picture.width(), picture.height());
        let has_alpha = picture.color().has_alpha();
        let stored = shape_of(sides, has_colour);
        let wanted = self.sizing.target(stored);
        let (opaque, of_alpha) = without_alpha(picture, stored.channels.min(wanted.channels));
        let is_resized = (stored.height, stored.width) != (wanted.height, wanted.width);
        if self.sizing == Sizing::Digits {
            let changes = [(stored != wanted || has_alpha).then_some(Change::Squeezed), of_alpha];
            let changes = changes.into_iter().flatten().filter(|change| *change != Change::LaidOnBlack).collect();
            return (if is_resized { squeeze(opaque, sides) } else { opaque }, changes);
        }
        let changes = [
            is_resized.then_some(Change::Resized),
            (stored.channels != wanted.channels).then_some(Change::Recoloured),
            of_alpha,
        ];
        let channels = opaque.len() / (stored.height * stored.width);
        (convert(&opaque, Shape { channels, ..stored }, wanted), changes.into_iter().flatten().collect())
    }
}

/// The upright picture, and whether its file has colour.
fn whole(bytes: &[u8], format: ImageFormat) -> io::Result<(DynamicImage, bool)> {
    let picture = upright(bytes, format);
    let decodes_the_same =
        |other: &[u8]| upright(other, format).is_ok_and(|other| picture.as_ref().ok() == Some(&other));
    if format == ImageFormat::Jpeg && jpeg::is_cut(bytes, decodes_the_same) {
        return Err(io::Error::other("it is truncated"));
    }
    match picture {
        Ok(picture) if picture.as_bytes().is_empty() => Err(io::Error::other("it has no pixels")),
        Ok(picture) => {
            let has_colour = picture.color().has_color();
            Ok((picture, has_colour))
        }
        Err(cause) => tiff::decode_grey(bytes).map(|grey| (grey, false)).ok_or(io::Error::other(cause)),
    }
}

fn has_more_frames(bytes: &[u8], format: ImageFormat) -> bool {
    let source = Cursor::new(bytes);
    match format {
        ImageFormat::Tiff => tiff::has_more_pages(bytes),
        ImageFormat::Gif => GifDecoder::new(source)
            .is_ok_and(|mut gif| gif.set_limits(limits()).is_ok() && gif.into_frames().nth(1).is_some()),
        ImageFormat::WebP => WebPDecoder::new(source).is_ok_and(|webp| webp.has_animation()),
        // Its mark comes before the pixels, and looking for it is cheaper than a second decoder.
        ImageFormat::Png if bytes[..bytes.len().min(256)].array_windows().any(|name| name == b"acTL") => {
            PngDecoder::new(source).and_then(|png| png.is_apng()).unwrap_or(false)
        }
        _ => false,
    }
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

fn decoder(bytes: &[u8], format: ImageFormat) -> ImageResult<impl ImageDecoder> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.limits(limits());
    reader.into_decoder()
}

fn limits() -> Limits {
    let mut limits = Limits::default();
    limits.max_image_width = Some(LONGEST_STORED_SIDE as u32);
    limits.max_image_height = Some(LONGEST_STORED_SIDE as u32);
    limits
}

fn upright(bytes: &[u8], format: ImageFormat) -> ImageResult<DynamicImage> {
    let mut decoder = decoder(bytes, format)?;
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
