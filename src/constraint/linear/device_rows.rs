//! Constraint rows kept on a GPU, in pieces that fit one buffer each.

use burn::tensor::Tensor;

use super::rows::Entries;
use crate::device::packed::{BUFFER_BYTES, PackedBytes};
use crate::device::transfer::{read, upload_integers, upload_like};
use crate::kernels::rows::{BLOCK, BlockedRows};

/// Signed bytes are stored with this added.
const BYTE_OFFSET: f64 = 128.0;

#[derive(Clone)]
enum Piece {
    Bytes(PackedBytes),
    Floats(Tensor<2>),
}

impl Piece {
    /// Equally wide runs of columns, left to right.
    fn runs(&self) -> Vec<Tensor<2>> {
        match self {
            Self::Bytes(bytes) => bytes.quarters().map(|run| run - BYTE_OFFSET).into(),
            Self::Floats(floats) => vec![floats.clone()],
        }
    }
}

/// Each piece holds all rows of some columns.
pub struct DeviceRows(Vec<Piece>);

impl DeviceRows {
    pub fn upload(entries: &Entries, like: &Tensor<1>) -> Self {
        let floats = |values: Vec<f64>, columns: usize| {
            let shape = [values.len() / columns, columns];
            Piece::Floats(upload_like(values, like).reshape(shape))
        };
        let bytes =
            |values: Vec<u8>, columns: usize| Piece::Bytes(PackedBytes::upload(&values, columns, &like.device()));
        Self(match entries {
            Entries::Bytes(rows) => pieces(rows, |value| value.cast_unsigned() ^ 0x80, bytes),
            Entries::Singles(rows) => pieces(rows, f64::from, floats),
            Entries::Doubles(rows) => pieces(rows, f64::from, floats),
        })
    }

    /// `A·x`, with one read-back of one number a row.
    pub fn apply(&self, x: &Tensor<1>) -> Vec<f64> {
        let (len, mut start) = (x.dims()[0], 0);
        let mut weighted = |run: Tensor<2>| {
            let width = run.dims()[1];
            let held = start.min(len)..len.min(start + width);
            start += width;
            // Packing pads the last columns; zeros of `x` cancel them.
            let padding = (held.len() < width).then(|| Tensor::zeros([width - held.len()], (&x.device(), x.dtype())));
            let values = (!held.is_empty()).then(|| x.clone().slice(held));
            run * Tensor::cat(values.into_iter().chain(padding).collect(), 0).reshape([1, width])
        };
        let sums = self.0.iter().filter_map(|piece| piece.runs().into_iter().map(&mut weighted).reduce(Tensor::add));
        sums.map(|terms| terms.sum_dim(1)).reduce(Tensor::add).map_or_else(Vec::new, |products| read(&products))
    }

    /// `x + Aᵀ·weights`, touching only the rows with a weight.
    pub fn add_transposed(&self, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        let (mut rows, mut weights): (Vec<i32>, Vec<f64>) = terms.iter().map(|&(row, w)| (row as i32, w)).unzip();
        // Few distinct shapes mean few kernels to compile and tune.
        let count = terms.len().next_power_of_two();
        rows.resize(count, 0);
        weights.resize(count, 0.0);
        let (rows, weights) =
            (upload_integers(rows, [count], &x.device()), upload_like(weights, &x).reshape([count, 1]));
        let selected = self.0.iter().map(|piece| match piece {
            Piece::Bytes(bytes) => Piece::Bytes(bytes.select_rows(rows.clone())),
            Piece::Floats(floats) => Piece::Floats(floats.clone().select(0, rows.clone())),
        });
        let runs = selected.flat_map(|piece| piece.runs()).map(|run| (run * weights.clone()).sum_dim(0).flatten(0, 1));
        let correction: Tensor<1> = Tensor::cat(runs.collect(), 0);
        correction.slice(0..x.dims()[0]) + x
    }
}

fn pieces<T: Copy, U>(rows: &BlockedRows<T>, convert: fn(T) -> U, make: impl Fn(Vec<U>, usize) -> Piece) -> Vec<Piece> {
    let blocks_a_piece = (BUFFER_BYTES / (rows.rows * BLOCK * size_of::<U>())).max(1);
    let piece = |blocks: &[Vec<T>]| {
        let mut values = Vec::with_capacity(blocks.iter().map(Vec::len).sum());
        for row in 0..rows.rows {
            for block in blocks {
                let width = block.len() / rows.rows;
                values.extend(block[row * width..][..width].iter().copied().map(convert));
            }
        }
        let columns = values.len() / rows.rows;
        make(values, columns)
    };
    rows.blocks.chunks(blocks_a_piece).map(piece).collect()
}
