//! Shuffled batches of images that stay on the device.

use std::cell::RefCell;

use burn::tensor::{DType, Device, Tensor};

use super::{Images, PIXELS};
use crate::Stream;
use crate::device::packed::{BUFFER_BYTES, PackedBytes};
use crate::device::transfer::{upload, upload_integers};
use crate::kernels::vectors_on;

const IMAGES_A_BUFFER: usize = BUFFER_BYTES / PIXELS;

/// Batch `k` is a pure function of the seed and `k`: a run of positions in a chain of shuffles.
pub struct Batches {
    buffers: Vec<PackedBytes>,
    count: usize,
    size: usize,
    seed: u64,
    device: Device,
    /// The latest epoch and its order.
    shuffle: RefCell<Option<(u64, Vec<usize>)>>,
}

impl Batches {
    pub fn new(images: &Images, size: usize, seed: u64, device: &Device) -> Self {
        let buffers =
            images.pixels.chunks(IMAGES_A_BUFFER * PIXELS).map(|bytes| PackedBytes::upload(bytes, PIXELS, device));
        Self {
            buffers: buffers.collect(),
            count: images.count(),
            size,
            seed,
            device: device.clone(),
            shuffle: RefCell::default(),
        }
    }

    /// The images of a batch as `[size, 784]` in [0, 1], and which they are.
    pub fn draw(&self, batch: u64) -> (Tensor<2>, Vec<usize>) {
        let first = batch * self.size as u64;
        let mut chosen: Vec<usize> =
            (first..first + self.size as u64).map(|position| self.image_at(position)).collect();
        chosen.sort_unstable();
        let gather = |indices: &[usize]| {
            let rows = indices.iter().map(|index| (index % IMAGES_A_BUFFER) as i32).collect();
            let (buffer, rows) = (indices[0] / IMAGES_A_BUFFER, upload_integers(rows, [indices.len()], &self.device));
            vectors_on(&self.device, DType::F32).unpack_rows(&self.buffers[buffer], rows)
        };
        let mut parts: Vec<_> =
            chosen.chunk_by(|a, b| a / IMAGES_A_BUFFER == b / IMAGES_A_BUFFER).map(gather).collect();
        let bytes = if parts.len() == 1 { parts.swap_remove(0) } else { Tensor::cat(parts, 0) };
        (bytes / 255.0, chosen)
    }

    fn image_at(&self, position: u64) -> usize {
        let (epoch, mut shuffle) = (position / self.count as u64, self.shuffle.borrow_mut());
        shuffle.take_if(|(shuffled, _)| *shuffled != epoch);
        let (_, order) =
            shuffle.get_or_insert_with(|| (epoch, Stream::new(self.seed, "data order", epoch).permutation(self.count)));
        order[(position % self.count as u64) as usize]
    }
}

/// Whole images as `[count, 784]` in [0, 1].
pub fn to_tensor(pixels: &[u8], device: &Device) -> Tensor<2> {
    upload(pixels.iter().map(|&pixel| f32::from(pixel) / 255.0).collect(), [pixels.len() / PIXELS, PIXELS], device)
}
