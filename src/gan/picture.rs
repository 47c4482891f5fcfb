//! Samples as pictures.

use std::io::Cursor;

use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, ExtendedColorType, Frame, ImageFormat, Rgba, RgbaImage};

use crate::data::{Shape, to_byte};

const GAP: usize = 2;
const GAP_GREY: u8 = 48;
const FRAME_MS: u32 = 60;

/// A PNG of images with pixels in [0, 1]. It is square and fills row by row, or else has so many
/// `rows` and fills column by column.
pub(super) fn grid_png(pixels: &[f32], shape: Shape, rows: Option<usize>) -> Vec<u8> {
    let count = pixels.len() / shape.size();
    let [channels, height, width] = shape.dims();
    let columns = rows.map_or((count as f64).sqrt().ceil() as usize, |rows| count.div_ceil(rows));
    let cell = |image: usize| rows.map_or((image / columns, image % columns), |rows| (image % rows, image / rows));
    let top = |row: usize| row * (height + GAP) + GAP;
    let left = |column: usize| column * (width + GAP) + GAP;
    let across = left(columns);
    let down = top(rows.map_or(count.div_ceil(columns), |rows| rows.min(count)));
    let mut grid = vec![GAP_GREY; down * across * channels];
    for (index, image) in pixels.chunks(shape.size()).enumerate() {
        let (row, column) = cell(index);
        for (y, line) in (top(row)..).zip(image.chunks(width * channels)) {
            let out = &mut grid[(y * across + left(column)) * channels..];
            out.iter_mut().zip(line).for_each(|(out, value)| *out = to_byte(*value));
        }
    }
    png(&grid, Shape { channels, height: down, width: across })
}

pub(super) fn strip_png(pixels: &[f32], shape: Shape) -> Vec<u8> {
    grid_png(pixels, shape, Some(1))
}

pub(super) fn single_png(pixels: &[f32], shape: Shape) -> Vec<u8> {
    png(&Vec::from_iter(pixels.iter().copied().map(to_byte)), shape)
}

fn png(bytes: &[u8], Shape { channels, height, width }: Shape) -> Vec<u8> {
    let colour = if channels == 1 { ExtendedColorType::L8 } else { ExtendedColorType::Rgb8 };
    let mut png = Cursor::new(Vec::new());
    image::write_buffer_with_format(&mut png, bytes, width as u32, height as u32, colour, ImageFormat::Png)
        .expect("writing to memory");
    png.into_inner()
}

/// The images in turn and back again, without end. A frame has at most 256 colours.
pub(super) fn animation_gif(pixels: &[f32], shape: Shape) -> Vec<u8> {
    let Shape { channels, height, width } = shape;
    let frame = |image: &[f32]| {
        let pixel = |x: u32, y: u32| {
            let own = &image[(y as usize * width + x as usize) * channels..];
            Rgba([own[0], own[1 % channels], own[2 % channels], 1.0].map(to_byte))
        };
        let picture = RgbaImage::from_fn(width as u32, height as u32, pixel);
        Frame::from_parts(picture, 0, 0, Delay::from_numer_denom_ms(FRAME_MS, 1))
    };
    let there = pixels.chunks(shape.size());
    let back = there.clone().skip(1).rev().skip(1);
    let mut gif = Vec::new();
    let mut encoder = GifEncoder::new(&mut gif);
    let written =
        encoder.set_repeat(Repeat::Infinite).and_then(|()| encoder.encode_frames(there.chain(back).map(frame)));
    written.expect("writing to memory");
    drop(encoder);
    gif
}
