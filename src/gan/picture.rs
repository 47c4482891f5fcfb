//! Sample grids.

use std::io::Cursor;

use image::{GrayImage, ImageFormat};

use crate::data::{PIXELS, SIDE};

const GAP: usize = 2;
const GAP_GREY: u8 = 48;

/// A square PNG of images with pixels in [0, 1].
pub fn grid_png(pixels: &[f32]) -> Vec<u8> {
    let count = pixels.len() / PIXELS;
    let columns = (count as f64).sqrt().ceil() as usize;
    let extent = |cells: usize| (cells * (SIDE + GAP) + GAP) as u32;
    let mut grid = GrayImage::from_pixel(extent(columns), extent(count.div_ceil(columns)), [GAP_GREY].into());
    for (index, value) in pixels.iter().enumerate() {
        let (image, pixel) = (index / PIXELS, index % PIXELS);
        let (x, y) = (extent(image % columns) + (pixel % SIDE) as u32, extent(image / columns) + (pixel / SIDE) as u32);
        grid.put_pixel(x, y, [(value * 255.0).round() as u8].into());
    }
    let mut png = Cursor::new(Vec::new());
    grid.write_to(&mut png, ImageFormat::Png).expect("writing to memory");
    png.into_inner()
}
