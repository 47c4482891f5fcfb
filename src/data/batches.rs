//! Shuffled batches of images that stay on the device.

use std::cell::RefCell;
use std::sync::Arc;

use burn::tensor::{DType, Device, Tensor};

use super::conversion::transpose_each;
use super::{Images, Shape};
use crate::Stream;
use crate::device::packed::{BUFFER_BYTES, PackedBytes};
use crate::device::transfer::{is_cpu, upload, upload_integers};
use crate::kernels::vectors_on;

enum Store {
    /// The CPU reads the loaded images where they lie.
    Shared(Arc<Vec<u8>>),
    /// A row is an image, one channel after the other.
    Packed(Vec<PackedBytes>),
}

/// Batch `k` is a pure function of the seed and `k`: a run of positions in a chain of shuffles.
pub struct Batches {
    store: Store,
    shape: Shape,
    count: usize,
    size: usize,
    seed: u64,
    device: Device,
    /// The latest epoch and its order.
    shuffle: RefCell<Option<(u64, Vec<usize>)>>,
}

impl Batches {
    pub fn new(images: &Images, size: usize, seed: u64, device: &Device) -> Self {
        let shape = images.shape;
        let pack = |pixels: &[u8]| PackedBytes::upload(&channels_first(pixels.to_vec(), shape), shape.size(), device);
        let store = if is_cpu(device) {
            Store::Shared(images.pixels.clone())
        } else {
            Store::Packed(images.pixels.chunks(images_a_buffer(shape) * shape.size()).map(pack).collect())
        };
        Self { store, shape, count: images.count(), size, seed, device: device.clone(), shuffle: RefCell::default() }
    }

    /// Which images a batch has, in rising order.
    pub fn chosen(&self, batch: u64) -> Vec<usize> {
        let first = batch * self.size as u64;
        let mut chosen: Vec<usize> =
            (first..first + self.size as u64).map(|position| self.image_at(position)).collect();
        chosen.sort_unstable();
        chosen
    }

    /// Those images as `[size, channels, height, width]` in [0, 1].
    pub fn images(&self, chosen: &[usize]) -> Tensor<4> {
        let size = self.shape.size();
        let bytes = match &self.store {
            Store::Shared(pixels) => {
                let images: Vec<&[u8]> = chosen.iter().map(|index| &pixels[index * size..][..size]).collect();
                let values = channels_first(images.concat(), self.shape).into_iter().map(f32::from).collect();
                upload(values, [chosen.len(), size], &self.device)
            }
            Store::Packed(buffers) => self.unpack(buffers, chosen),
        };
        (bytes / 255.0).reshape(self.shape.batch(chosen.len()))
    }

    fn unpack(&self, buffers: &[PackedBytes], chosen: &[usize]) -> Tensor<2> {
        let (size, capacity) = (self.shape.size(), images_a_buffer(self.shape));
        let gather = |indices: &[usize]| {
            let rows = indices.iter().map(|index| (index % capacity) as i32).collect();
            let (buffer, rows) = (indices[0] / capacity, upload_integers(rows, [indices.len()], &self.device));
            vectors_on(&self.device, DType::F32).unpack_rows(&buffers[buffer], rows)
        };
        let mut parts: Vec<_> = chosen.chunk_by(|a, b| a / capacity == b / capacity).map(gather).collect();
        let padded = if parts.len() == 1 { parts.swap_remove(0) } else { Tensor::cat(parts, 0) };
        if padded.dims()[1] == size { padded } else { padded.narrow(1, 0, size) }
    }

    fn image_at(&self, position: u64) -> usize {
        let (epoch, mut shuffle) = (position / self.count as u64, self.shuffle.borrow_mut());
        shuffle.take_if(|(shuffled, _)| *shuffled != epoch);
        let (_, order) =
            shuffle.get_or_insert_with(|| (epoch, Stream::new(self.seed, "data order", epoch).permutation(self.count)));
        order[(position % self.count as u64) as usize]
    }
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
    /// The first `count` images, `chunk` at a time, as `[chunk, channels, height, width]` in [0, 1].
    pub(crate) fn tensors(&self, count: usize, chunk: usize, device: &Device) -> impl Iterator<Item = Tensor<4>> {
        let size = self.shape.size();
        self.pixels[..count * size].chunks(chunk * size).map(move |pixels| {
            let values = channels_first(pixels.to_vec(), self.shape).into_iter().map(|pixel| f32::from(pixel) / 255.0);
            upload(values.collect(), self.shape.batch(pixels.len() / size), device)
        })
    }
}
