//! Bringing an image to another shape. Pixels go row after row, with a pixel's channels together.

use image::imageops::{self, FilterType};
use image::{ImageBuffer, Luma, Pixel, Rgb};
use rayon::prelude::*;

use super::Shape;

/// Changes the channels, then crops about the centre to the wanted proportions, then resizes.
pub(super) fn convert(image: &[u8], from: Shape, to: Shape) -> Vec<u8> {
    match (from.channels, to.channels) {
        (1, 1) => crop_and_resize::<Luma<u8>>(image, from, to),
        (1, _) => crop_and_resize::<Luma<u8>>(image, from, to).into_iter().flat_map(|grey| [grey; 3]).collect(),
        (_, 1) => {
            let grey: Vec<u8> = image.as_chunks().0.iter().map(|colour| Rgb(*colour).to_luma()[0]).collect();
            crop_and_resize::<Luma<u8>>(&grey, from, to)
        }
        _ => crop_and_resize::<Rgb<u8>>(image, from, to),
    }
}

pub(super) fn convert_all(images: &[u8], from: Shape, to: Shape) -> Vec<u8> {
    let mut converted = vec![0; images.len() / from.size() * to.size()];
    let pairs = converted.par_chunks_mut(to.size()).zip(images.par_chunks(from.size()));
    pairs.for_each(|(out, image)| out.copy_from_slice(&convert(image, from, to)));
    converted
}

fn crop_and_resize<P: Pixel<Subpixel = u8> + 'static>(image: &[u8], from: Shape, to: Shape) -> Vec<u8> {
    let width = ((from.height * to.width + to.height / 2) / to.height).clamp(1, from.width);
    let height = ((from.width * to.height + to.width / 2) / to.width).clamp(1, from.height);
    let channels = usize::from(P::CHANNEL_COUNT);
    let rows = image.chunks(from.width * channels).skip((from.height - height) / 2).take(height);
    let kept: Vec<&[u8]> = rows.map(|row| &row[(from.width - width) / 2 * channels..][..width * channels]).collect();
    if (height, width) == (to.height, to.width) {
        return kept.concat();
    }
    let cropped = ImageBuffer::<P, _>::from_raw(width as u32, height as u32, kept.concat()).expect("whole rows");
    imageops::resize(&cropped, to.width as u32, to.height as u32, FilterType::Triangle).into_raw()
}

/// Of a pixel in [0, 1]. Any other is clamped.
pub(crate) fn to_byte(pixel: f32) -> u8 {
    (pixel * 255.0).round() as u8
}

/// A value as it looks on black.
pub(super) fn on_black(value: u8, alpha: u8) -> u8 {
    ((u16::from(value) * u16::from(alpha) + 127) / 255) as u8
}

/// Transposes each `rows × columns` matrix in place, where an entry is `entry` bytes long.
pub(super) fn transpose_each(matrices: &mut [u8], rows: usize, columns: usize, entry: usize) {
    matrices.par_chunks_mut(rows * columns * entry).for_each_init(Vec::new, |copy, matrix| {
        copy.clear();
        copy.extend_from_slice(matrix);
        for (column, out) in matrix.chunks_mut(rows * entry).enumerate() {
            for (row, out) in out.chunks_mut(entry).enumerate() {
                out.iter_mut().zip(&copy[(row * columns + column) * entry..]).for_each(|(out, byte)| *out = *byte);
            }
        }
    });
}
