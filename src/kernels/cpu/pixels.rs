//! Kernels that move or mask whole pixels of `[pixel][sample][channel]` values.

use super::{output_buffer, tasks, vectorised};
use crate::kernels::geometry::Link;
use crate::kernels::{Change, Direction, Dropout, Geometry, Resampling, dropout};

/// An image whose every pixel is filled by `write`, several to a task.
pub(super) fn by_pixel(pixels: usize, values_a_pixel: usize, write: impl Fn(usize, &mut [f32]) + Sync) -> Vec<f32> {
    let mut image = output_buffer(pixels * values_a_pixel);
    let pixels_a_task = tasks::size_for(image.len()).div_ceil(values_a_pixel);
    tasks::each(image.chunks_mut(pixels_a_task * values_a_pixel).enumerate(), |(task, pixels)| {
        (task * pixels_a_task..)
            .zip(pixels.chunks_mut(values_a_pixel))
            .for_each(|(pixel, values)| write(pixel, values));
    });
    image
}

/// The layer's output, or in the reverse direction the gradient of its input.
pub(super) fn resample(layer: Resampling, geometry: &Geometry, direction: Direction, input: &[f32]) -> Vec<f32> {
    let [from, to] = direction.fine_and_coarse(geometry.fine, geometry.coarse);
    let size = geometry.batch * to.channels;
    by_pixel(to.pixels(), size, |pixel, out| {
        out.fill(0.0);
        let add = |link: Link| {
            let places = [[link.pixel / from.width, pixel / to.width], [link.pixel % from.width, pixel % to.width]];
            let along = |axis: usize| {
                let [fine, coarse] = direction.fine_and_coarse(places[axis][0], places[axis][1]);
                layer.weight(geometry, axis, fine, coarse)
            };
            let weight = (layer.gain() * along(0) * along(1)) as f32;
            let values = &input[link.pixel * size..][..size];
            vectorised!(|| out.iter_mut().zip(values).for_each(|(out, value)| *out += weight * value));
        };
        match direction {
            Direction::Down => geometry.fine_links(pixel).for_each(add),
            Direction::Up => geometry.coarse_links(pixel).for_each(add),
        }
    })
}

/// It is its own gradient.
pub(super) fn drop_out(layer: Dropout, key: u32, shape: [usize; 4], input: &[f32]) -> Vec<f32> {
    let [samples, channels, height, width] = shape;
    let threshold = layer.threshold();
    let gain = layer.gain();
    by_pixel(height * width, samples * channels, |pixel, out| {
        let values = &input[pixel * out.len()..][..out.len()];
        vectorised!(|| {
            for (sample, (out, values)) in out.chunks_mut(channels).zip(values.chunks(channels)).enumerate() {
                let first = layer.place(shape, sample, pixel);
                for (channel, (out, value)) in out.iter_mut().zip(values).enumerate() {
                    let is_dropped = dropout::hash(key, first.wrapping_add(channel as u32)) < threshold;
                    *out = value * if is_dropped { 0.0 } else { gain };
                }
            }
        });
    })
}

/// The changed images, or if it `is_gradient` that of the input.
pub(super) fn augment(changes: &[Change], shape: [usize; 4], input: &[f32], is_gradient: bool) -> Vec<f32> {
    let [samples, channels, height, width] = shape;
    assert_eq!(changes.len(), samples);
    let sides = [height as f32, width as f32];
    by_pixel(height * width, samples * channels, |pixel, out| {
        let place = [(pixel / width) as f32, (pixel % width) as f32];
        for (sample, (out, change)) in out.chunks_exact_mut(channels).zip(changes).enumerate() {
            let other = if is_gradient { change.target(place, sides) } else { change.source(place, sides) };
            let values = &input[(other.unwrap_or(pixel) * samples + sample) * channels..][..channels];
            let offset = if is_gradient { 0.0 } else { change.offset };
            let shared = change.grey_gain * values.iter().sum::<f32>() / channels as f32 + offset;
            let is_shown = f32::from(other.is_some());
            out.iter_mut().zip(values).for_each(|(out, value)| *out = is_shown * (change.gain * value + shared));
        }
    })
}
