//! From bytes to a model's input, bit for bit as `transformers` does it through torchvision.
//!
//! The features move by a hundred times their tolerance if one pixel in a hundred rounds the other way, so no other
//! bicubic filter will do: the weights are 16-bit, and each axis is rounded to bytes.

use itertools::iproduct;
use rayon::prelude::*;

use super::settings::Preprocessing;
use crate::data::{Images, Shape};

/// Where the bicubic filter ends, in pixels.
const SUPPORT: f64 = 2.0;

/// The filter along one axis, for the places that the crop keeps.
struct Axis {
    /// The first source of each place, and the weights from there on.
    places: Vec<(usize, Vec<i32>)>,
    /// The weights' bits after the point.
    bits: u32,
}

impl Axis {
    fn new(from: usize, to: usize, kept: usize) -> Self {
        let scale = from as f64 / to as f64;
        let stretch = scale.max(1.0);
        let of_place = |place: usize| {
            let centre = scale * (place as f64 + 0.5);
            let first = (centre - SUPPORT * stretch + 0.5) as usize;
            let end = from.min((centre + SUPPORT * stretch + 0.5) as usize);
            let weights: Vec<f64> =
                (first..end).map(|source| cubic((source as f64 - centre + 0.5) / stretch)).collect();
            let total: f64 = weights.iter().sum();
            (first, weights.into_iter().map(|weight| weight / total).collect())
        };
        let exact: Vec<(usize, Vec<f64>)> = (0..to).map(of_place).collect();
        let largest = exact.iter().flat_map(|(_, weights)| weights).copied().fold(0.0, f64::max);
        let fixed = |weight: f64, bits: u32| (weight * f64::from(1 << bits)).round() as i32;
        let bits = (0..22).find(|bits| fixed(largest, bits + 1) > i16::MAX.into()).unwrap_or(22);
        let rounded = |(first, weights): &(usize, Vec<f64>)| {
            (*first, weights.iter().map(|weight| fixed(*weight, bits)).collect())
        };
        Self { places: exact[(to - kept) / 2..][..kept].iter().map(rounded).collect(), bits }
    }

    fn at(&self, place: usize, source: impl Fn(usize) -> u8) -> u8 {
        let (first, weights) = &self.places[place];
        let sum: i32 = (*first..).zip(weights).map(|(at, weight)| i32::from(source(at)) * weight).sum();
        ((sum + (1 << (self.bits - 1))) >> self.bits).clamp(0, 255) as u8
    }
}

/// Keys' kernel with a = −0.5.
fn cubic(distance: f64) -> f64 {
    match distance.abs() {
        x if x < 1.0 => (1.5 * x - 2.5) * x * x + 1.0,
        x if x < SUPPORT => ((2.5 - 0.5 * x) * x - 4.0) * x + 2.0,
        _ => 0.0,
    }
}

impl Preprocessing {
    /// As `[image, 3, row, column]`.
    pub(super) fn apply(&self, images: &Images) -> Vec<f32> {
        let Shape { channels, height, width } = images.shape();
        let resized = |side: usize| side * self.size.shortest_edge / height.min(width);
        let [rows, columns] = [self.crop_size.height, self.crop_size.width];
        let down = Axis::new(height, resized(height), rows);
        let across = Axis::new(width, resized(width), columns);
        let plane = |image: &[u8], colour: usize| {
            let pixel = |row: usize, column: usize| image[(row * width + column) * channels + colour % channels];
            let widen = |(row, column)| across.at(column, |source| pixel(row, source));
            let widened: Vec<u8> = iproduct!(0..height, 0..columns).map(widen).collect();
            let heighten = |(row, column)| down.at(row, |source| widened[source * columns + column]);
            let normalise =
                |byte: u8| (f32::from(byte) * self.rescale_factor - self.image_mean[colour]) / self.image_std[colour];
            Vec::from_iter(iproduct!(0..rows, 0..columns).map(heighten).map(normalise))
        };
        let each = images.pixels().par_chunks(images.shape().size());
        each.flat_map_iter(|image| (0..3).flat_map(move |colour| plane(image, colour))).collect()
    }
}
