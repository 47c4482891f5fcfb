//! A matrix of a few very long constraint rows, on the host and on each device that needs it.

use std::sync::Arc;

use burn::tensor::{DType, Device, Tensor};
use parking_lot::Mutex;

pub(crate) use super::cpu::rows::{BLOCK, BlockedRows};
use crate::backend::{BUFFER_BYTES, PackedBytes, upload_like};

/// On a device, signed bytes are stored with this added.
pub(super) const BYTE_OFFSET: u8 = 128;

/// The narrowest type that holds the entries exactly. Reading them is the cost of a projection.
pub(crate) enum Entries {
    Bytes(BlockedRows<i8>),
    Singles(BlockedRows<f32>),
    Doubles(BlockedRows<f64>),
}

pub(crate) struct Matrix {
    pub entries: Entries,
    copies: Mutex<Vec<Uploaded>>,
}

struct Uploaded {
    device: Device,
    dtype: DType,
    pieces: Arc<[Piece]>,
}

/// All rows of some columns, in one buffer of a device.
#[derive(Clone)]
pub(super) enum Piece {
    Bytes(PackedBytes),
    Floats(Tensor<2>),
}

impl Matrix {
    pub(crate) fn new(entries: Entries) -> Self {
        Self { entries, copies: Mutex::default() }
    }

    /// The pieces from left to right, on the device of `like`. They go there once.
    pub(super) fn pieces(&self, like: &Tensor<1>) -> Arc<[Piece]> {
        let device = like.device();
        let dtype = like.dtype();
        let mut copies = self.copies.lock();
        if let Some(copy) = copies.iter().find(|copy| copy.device == device && copy.dtype == dtype) {
            return copy.pieces.clone();
        }
        let floats = |values: Vec<f64>, columns: usize| {
            let shape = [values.len() / columns, columns];
            Piece::Floats(upload_like(values, like).reshape(shape))
        };
        let bytes = |values: Vec<u8>, columns: usize| Piece::Bytes(PackedBytes::upload(&values, columns, &device));
        let pieces = match &self.entries {
            Entries::Bytes(rows) => cut(rows, |value| BYTE_OFFSET.wrapping_add_signed(value), bytes),
            Entries::Singles(rows) => cut(rows, f64::from, floats),
            Entries::Doubles(rows) => cut(rows, f64::from, floats),
        };
        copies.push(Uploaded { device, dtype, pieces: pieces.clone() });
        pieces
    }
}

fn cut<T: Clone, U>(rows: &BlockedRows<T>, convert: fn(T) -> U, make: impl Fn(Vec<U>, usize) -> Piece) -> Arc<[Piece]> {
    let blocks_a_piece = (BUFFER_BYTES / (rows.rows * BLOCK * size_of::<U>())).max(1);
    let piece = |blocks: &[Vec<T>]| {
        let mut values = Vec::with_capacity(blocks.iter().map(Vec::len).sum());
        for row in 0..rows.rows {
            for block in blocks {
                let width = block.len() / rows.rows;
                values.extend(block[row * width..][..width].iter().cloned().map(convert));
            }
        }
        let columns = values.len() / rows.rows;
        make(values, columns)
    };
    rows.blocks.chunks(blocks_a_piece).map(piece).collect()
}
