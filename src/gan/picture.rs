//! Sample grids.

use std::io::Cursor;

use image::{ExtendedColorType, ImageFormat};

use crate::data::Shape;

const GAP: usize = 2;
const GAP_GREY: u8 = 48;

pub(super) fn to_byte(pixel: f32) -> u8 {
    (pixel * 255.0).round() as u8
}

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
    let colour = if channels == 1 { ExtendedColorType::L8 } else { ExtendedColorType::Rgb8 };
    let mut png = Cursor::new(Vec::new());
    image::write_buffer_with_format(&mut png, &grid, across as u32, down as u32, colour, ImageFormat::Png)
        .expect("writing to memory");
    png.into_inner()
}
