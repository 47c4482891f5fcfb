//! Byte matrices on a device. WGSL has no 8-bit type, so four bytes share a word.

use burn::tensor::{Device, Int, Tensor};

use super::transfer::upload_integers;

/// The most bytes in one buffer: half of what every wgpu adapter can bind.
pub(crate) const BUFFER_BYTES: usize = 64 << 20;

/// Byte `k` of word `j` is column `k·words + j`, so each byte position unpacks to a run of columns.
#[derive(Clone)]
pub(crate) struct PackedBytes(Tensor<2, Int>);

impl PackedBytes {
    /// Rows are padded with zeros to a multiple of four columns.
    pub(crate) fn upload(bytes: &[u8], columns: usize, device: &Device) -> Self {
        let words = columns.div_ceil(4);
        let mut packed = Vec::with_capacity(bytes.len() / columns * words);
        for row in bytes.chunks_exact(columns) {
            let byte = |column: usize| row.get(column).copied().unwrap_or(0);
            let word = |at: usize| [byte(at), byte(words + at), byte(2 * words + at), byte(3 * words + at)];
            packed.extend((0..words).map(|at| i32::from_le_bytes(word(at))));
        }
        Self(upload_integers(packed, [bytes.len() / columns, words], device))
    }

    #[cfg(feature = "gpu-kernels")]
    pub(crate) fn words(&self) -> &Tensor<2, Int> {
        &self.0
    }

    pub(crate) fn select_rows(&self, rows: Tensor<1, Int>) -> Self {
        Self(self.0.clone().select(0, rows))
    }

    /// The four runs of columns, as floats in `0..=255`.
    pub(crate) fn quarters(&self) -> [Tensor<2>; 4] {
        [0, 8, 16, 24].map(|shift| self.0.clone().bitwise_right_shift_scalar(shift).bitwise_and_scalar(255).float())
    }
}
