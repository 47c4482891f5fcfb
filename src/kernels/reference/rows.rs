//! Products with constraint rows in Burn's own operators.

use burn::tensor::Tensor;

use crate::backend::{read, upload_integers, upload_like};
use crate::kernels::rows::{BYTE_OFFSET, Piece};

/// The terms that one stage of a sum adds up.
const STAGE: usize = 1024;

/// Equally wide runs of columns, left to right, in the precision of `like`.
fn runs(piece: &Piece, like: &Tensor<1>) -> Vec<Tensor<2>> {
    match piece {
        Piece::Bytes(bytes) => bytes.quarters().map(|run| run.cast(like.dtype()) - f64::from(BYTE_OFFSET)).into(),
        Piece::Floats(floats) => vec![floats.clone()],
    }
}

pub(crate) fn apply(pieces: &[Piece], x: &Tensor<1>) -> Vec<f64> {
    let len = x.dims()[0];
    let mut start = 0;
    let mut weighted = |run: Tensor<2>| {
        let width = run.dims()[1];
        let held = start.min(len)..len.min(start + width);
        start += width;
        // Packing pads the last columns; zeros of `x` cancel them.
        let padding = (held.len() < width).then(|| Tensor::zeros([width - held.len()], (&x.device(), x.dtype())));
        let values = (!held.is_empty()).then(|| x.clone().slice(held));
        run * Tensor::cat(values.into_iter().chain(padding).collect(), 0).reshape([1, width])
    };
    let terms = pieces.iter().filter_map(|piece| runs(piece, x).into_iter().map(&mut weighted).reduce(Tensor::add));
    terms.map(row_sums).reduce(Tensor::add).map_or_else(Vec::new, |products| read(&products))
}

pub(crate) fn add(pieces: &[Piece], x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
    let (rows, weights): (Vec<i32>, Vec<f64>) = terms.iter().map(|&(row, weight)| (row as i32, weight)).unzip();
    let rows = upload_integers(rows, [terms.len()], &x.device());
    let weights = upload_like(weights, &x).reshape([terms.len(), 1]);
    let selected = pieces.iter().map(|piece| match piece {
        Piece::Bytes(bytes) => Piece::Bytes(bytes.select_rows(rows.clone())),
        Piece::Floats(floats) => Piece::Floats(floats.clone().select(0, rows.clone())),
    });
    let sums = selected.flat_map(|piece| runs(&piece, &x)).map(|run| (run * weights.clone()).sum_dim(0).flatten(0, 1));
    let correction: Tensor<1> = Tensor::cat(sums.collect(), 0);
    correction.slice(0..x.dims()[0]) + x
}

/// On a GPU, Burn's `sum` adds in the order of arrival and its `sum_dim` on one thread, so a long
/// sum is taken in stages.
pub(crate) fn row_sums(terms: Tensor<2>) -> Tensor<1> {
    let [rows, len] = terms.dims();
    if len <= STAGE {
        return terms.sum_dim(1).reshape([rows]);
    }
    let runs = len.div_ceil(STAGE);
    let padding = Tensor::zeros([rows, runs * STAGE - len], (&terms.device(), terms.dtype()));
    row_sums(Tensor::cat(vec![terms, padding], 1).reshape([rows * runs, STAGE]).sum_dim(1).reshape([rows, runs]))
}
