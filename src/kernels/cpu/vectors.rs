//! The vector jobs as CPU kernels.

use burn::backend::flex::FlexTensor;
use burn::tensor::{DType, Tensor};

use super::storage::{Dense, contiguous, plain, raw, tensor};
use super::{Cpu, adam, convolution, element_wise, gram, reduction};
use crate::kernels::adam::{Moments, Step};
use crate::kernels::rows::{Entries, Matrix};
use crate::kernels::vectors::gram_row_by_row;
use crate::kernels::{Blend, Direction, Geometry, Precision, Reference, Shrunk, Stepping, Vectors};

/// The Gram kernel works on whole tiles, which fewer rows than this would leave mostly empty.
const FEWEST_ROWS_FOR_TILES: usize = 8;

impl Vectors for Cpu {
    fn adam(&self, step: Step, gradient: Tensor<1>, moments: Moments) -> (Tensor<1>, Moments) {
        if gradient.dtype() != DType::F32 {
            return Reference.adam(step, gradient, moments);
        }
        let [mut gradient, mut mean, mut square] = [gradient, moments.mean, moments.square].map(contiguous);
        let pulled = step.pull.map(|pull| pull.map(|&x| contiguous(x.clone())));
        let pull = pulled.as_ref().map(|pull| pull.map(FlexTensor::storage));
        let from = contiguous(step.from.clone());
        let moments = [mean.storage_mut(), square.storage_mut()];
        adam::step(step.coefficients, from.storage(), gradient.storage_mut(), moments, pull);
        (tensor(gradient), Moments { mean: tensor(mean), square: tensor(square) })
    }

    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        let dtype = a.dtype();
        let a = contiguous(a);
        let b = contiguous(b);
        match dtype {
            DType::F32 => reduction::dot::<f32>(a.storage(), b.storage()),
            _ => reduction::dot::<f64>(a.storage(), b.storage()),
        }
    }

    fn sum(&self, x: Tensor<1>) -> Tensor<1> {
        x.sum()
    }

    fn concatenate(&self, parts: Vec<Tensor<1>>) -> Tensor<1> {
        if parts.iter().any(|part| part.dtype() != DType::F32) {
            return Reference.concatenate(parts);
        }
        let parts: Vec<Dense> = parts.into_iter().filter(|part| part.dims() != [0]).map(dense).collect();
        vector(element_wise::concatenate(&parts.iter().map(Dense::values).collect::<Vec<_>>()))
    }

    fn blend(&self, a: Tensor<1>, b: Tensor<1>, blend: Blend) -> Tensor<1> {
        if [&a, &b].iter().any(|x| x.dtype() != DType::F32) || a.dims() != b.dims() {
            return Reference.blend(a, b, blend);
        }
        let a = dense(a);
        let b = dense(b);
        vector(match blend {
            Blend::AddScaled(factor) => {
                element_wise::zip_map(a.values(), b.values(), move |a, b| b * factor as f32 + a)
            }
            Blend::Towards(share) => {
                element_wise::zip_map(a.values(), b.values(), move |a, b| (b - a) * share as f32 + a)
            }
        })
    }

    fn gram(&self, matrix: Tensor<2>) -> Vec<f64> {
        if matrix.dtype() != DType::F32 {
            return Reference.gram(matrix);
        }
        let shape @ [_, columns] = matrix.dims();
        let matrix = dense(matrix);
        let values = matrix.values();
        gram::gram(shape, Precision::F32, |row, first, out| {
            out.copy_from_slice(&values[row * columns + first..][..out.len()]);
        })
    }

    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2> {
        if matrix.dtype() != DType::F32 {
            return Reference.mix_rows(mixing, matrix);
        }
        // This is the input gradient of a linear layer whose weights are `matrix`.
        let [mixes, _] = mixing.dims();
        let [rows, columns] = matrix.dims();
        let layer = Geometry::new([mixes, rows, 1, 1], [rows, columns, 1, 1], Stepping::square(1, 0), Direction::Up);
        let mixing = dense(mixing);
        let matrix = dense(matrix);
        let mixed = convolution::convolve(&layer, Direction::Up, mixing.values(), matrix.values(), Precision::F32);
        tensor(plain(mixed, [mixes, columns]))
    }

    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        let (dtype, x) = widened(matrix, x);
        match (&matrix.entries, dtype) {
            (Entries::Bytes(rows), DType::F32) => rows.apply::<f32>(x.storage()),
            (Entries::Singles(rows), DType::F32) => rows.apply::<f32>(x.storage()),
            (Entries::Bytes(rows), _) => rows.apply::<f64>(x.storage()),
            (Entries::Singles(rows), _) => rows.apply::<f64>(x.storage()),
            (Entries::Doubles(rows), _) => rows.apply::<f64>(x.storage()),
        }
    }

    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        let given = x.dtype();
        let (dtype, mut x) = widened(matrix, x);
        match (&matrix.entries, dtype) {
            (Entries::Bytes(rows), DType::F32) => rows.add_transposed::<f32>(x.storage_mut(), terms),
            (Entries::Singles(rows), DType::F32) => rows.add_transposed::<f32>(x.storage_mut(), terms),
            (Entries::Bytes(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
            (Entries::Singles(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
            (Entries::Doubles(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
        }
        tensor(x).cast(given)
    }

    fn weighted_gram(&self, matrix: &Matrix, chosen: &[usize], weights: Tensor<1>) -> Vec<f64> {
        let roots = || dense(weights.clone().sqrt().recip());
        match (&matrix.entries, weights.dtype()) {
            (Entries::Bytes(rows), DType::F32) if rows.rows >= FEWEST_ROWS_FOR_TILES => {
                rows.scaled_gram(chosen, roots().values())
            }
            (Entries::Singles(rows), DType::F32) if rows.rows >= FEWEST_ROWS_FOR_TILES => {
                rows.scaled_gram(chosen, roots().values())
            }
            _ => gram_row_by_row(self, matrix, chosen, &weights),
        }
    }

    fn shrunk(&self, x: Tensor<1>, weights: Tensor<1>, multiplier: f64) -> Shrunk {
        if x.dtype() != DType::F32 {
            return Reference.shrunk(x, weights, multiplier);
        }
        let [square, slope] = reduction::shrunk(dense(x).values(), dense(weights).values(), multiplier as f32);
        Shrunk { square, slope }
    }
}

fn dense<const D: usize>(x: Tensor<D>) -> Dense {
    Dense::new(raw(x))
}

fn vector(values: Vec<f32>) -> Tensor<1> {
    let len = values.len();
    tensor(plain(values, [len]))
}

/// `x` in a precision that holds the matrix's entries too.
fn widened(matrix: &Matrix, x: Tensor<1>) -> (DType, FlexTensor) {
    let x = if matches!(&matrix.entries, Entries::Doubles(_)) { x.cast(DType::F64) } else { x };
    (x.dtype(), contiguous(x))
}
