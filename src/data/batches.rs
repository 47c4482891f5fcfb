//! Shuffled batches of images that stay on the device.

use std::cell::RefCell;

use burn::tensor::{DType, Device, Tensor};

use super::conversion::transpose_each;
use super::{Images, Shape};
use crate::Stream;
use crate::backend::{BUFFER_BYTES, PackedBytes, is_cpu, upload, upload_integers};
use crate::kernels::{ToPixels, vectors_on};

enum Store {
    /// The CPU reads the loaded images where they lie.
    Shared(Images),
    /// A row is an image, one channel after the other.
    Packed(Vec<PackedBytes>),
}

/// Batch `k` is a pure function of the seed and `k`: a run of positions in a chain of shuffles.
/// With weights, each shuffle is of a [`resample`].
pub(crate) struct Batches {
    store: Store,
    shape: Shape,
    count: usize,
    size: usize,
    seed: u64,
    device: Device,
    weights: Option<Vec<f64>>,
    /// The latest epoch and its order.
    shuffle: RefCell<Option<(u64, Vec<usize>)>>,
}

impl Batches {
    pub(crate) fn new(images: &Images, size: usize, seed: u64, device: &Device) -> Self {
        let shape = images.shape;
        let pack = |pixels: &[u8]| PackedBytes::upload(&channels_first(pixels.to_vec(), shape), shape.size(), device);
        let store = if is_cpu(device) {
            Store::Shared(images.clone())
        } else {
            Store::Packed(images.pixels.chunks(images_a_buffer(shape) * shape.size()).map(pack).collect())
        };
        Self {
            store,
            shape,
            count: images.count(),
            size,
            seed,
            device: device.clone(),
            weights: None,
            shuffle: RefCell::default(),
        }
    }

    /// `weights` are the chances of the images, and sum to 1.
    pub(crate) fn weighted(self, weights: Option<Vec<f64>>) -> Self {
        Self { weights, ..self }
    }

    /// Which images a batch has, in rising order.
    pub(crate) fn chosen(&self, batch: u64) -> Vec<usize> {
        let first = batch * self.size as u64;
        let mut chosen: Vec<usize> =
            (first..first + self.size as u64).map(|position| self.image_at(position)).collect();
        chosen.sort_unstable();
        chosen
    }

    /// Those images as `[size, channels, height, width]`, in the numbers that `range` turns into pixels in [0, 1].
    pub(crate) fn images(&self, chosen: &[usize], range: ToPixels) -> Tensor<4> {
        let rows = match &self.store {
            Store::Shared(images) => range.of_bytes(images.rows_of(chosen, &self.device)),
            Store::Packed(buffers) => self.unpack(buffers, chosen, range),
        };
        rows.reshape(self.shape.batch(chosen.len()))
    }

    fn unpack(&self, buffers: &[PackedBytes], chosen: &[usize], range: ToPixels) -> Tensor<2> {
        let size = self.shape.size();
        let capacity = images_a_buffer(self.shape);
        let gather = |indices: &[usize]| {
            let rows = indices.iter().map(|index| (index % capacity) as i32).collect();
            let buffer = indices[0] / capacity;
            let rows = upload_integers(rows, [indices.len()], &self.device);
            vectors_on(&self.device, DType::F32).unpack_rows(&buffers[buffer], rows, range)
        };
        let mut parts: Vec<_> = chosen.chunk_by(|a, b| a / capacity == b / capacity).map(gather).collect();
        let padded = if parts.len() == 1 { parts.swap_remove(0) } else { Tensor::cat(parts, 0) };
        if padded.dims()[1] == size { padded } else { padded.narrow(1, 0, size) }
    }

    fn image_at(&self, position: u64) -> usize {
        let epoch = position / self.count as u64;
        let mut shuffle = self.shuffle.borrow_mut();
        shuffle.take_if(|(shuffled, _)| *shuffled != epoch);
        let (_, order) = shuffle.get_or_insert_with(|| (epoch, self.order(epoch)));
        order[(position % self.count as u64) as usize]
    }

    fn order(&self, epoch: u64) -> Vec<usize> {
        let order = Stream::new(self.seed, "data order", epoch).permutation(self.count);
        let Some(weights) = &self.weights else { return order };
        let drawn = resample(weights, Stream::new(self.seed, "data weights", epoch).uniform(0.0, 1.0));
        order.into_iter().map(|place| drawn[place]).collect()
    }
}

/// As many images as there are weights, each as often as its weight says, rounded up or down. `offset`,
/// in [0, 1), decides the rounding.
pub(crate) fn resample(weights: &[f64], offset: f64) -> Vec<usize> {
    let count = weights.len();
    let mut drawn = Vec::new();
    let mut reached = 0.0;
    for (image, weight) in weights.iter().enumerate() {
        reached += weight * count as f64;
        while drawn.len() < count && drawn.len() as f64 + offset < reached {
            drawn.push(image);
        }
    }
    // The weights' sum may round to just under 1.
    drawn.resize(count, drawn.last().copied().unwrap_or(0));
    drawn
}

fn images_a_buffer(shape: Shape) -> usize {
    BUFFER_BYTES / shape.size().next_multiple_of(4)
}

fn channels_first(mut pixels: Vec<u8>, shape: Shape) -> Vec<u8> {
    if shape.channels > 1 {
        transpose_each(&mut pixels, shape.height * shape.width, shape.channels, 1);
    }
    pixels
}

impl Images {
    /// The chosen images as `[count, channels, height, width]` in [0, 1].
    pub(crate) fn tensor_of(&self, chosen: &[usize], device: &Device) -> Tensor<4> {
        ToPixels::SAME.of_bytes(self.rows_of(chosen, device)).reshape(self.shape.batch(chosen.len()))
    }

    /// A row for each chosen image, in `0..=255`.
    fn rows_of(&self, chosen: &[usize], device: &Device) -> Tensor<2> {
        let size = self.shape.size();
        let images: Vec<&[u8]> = chosen.iter().map(|index| &self.pixels[index * size..][..size]).collect();
        let values = channels_first(images.concat(), self.shape).into_iter().map(f32::from).collect();
        upload(values, [chosen.len(), size], device)
    }

    /// The first `count` images, `chunk` at a time, as `[chunk, channels, height, width]` in [0, 1].
    pub(crate) fn tensors(&self, count: usize, chunk: usize, device: &Device) -> impl Iterator<Item = Tensor<4>> {
        let size = self.shape.size();
        self.pixels[..count * size].chunks(chunk * size).map(move |pixels| {
            let values = channels_first(pixels.to_vec(), self.shape).into_iter().map(|pixel| f32::from(pixel) / 255.0);
            upload(values.collect(), self.shape.batch(pixels.len() / size), device)
        })
    }
}
