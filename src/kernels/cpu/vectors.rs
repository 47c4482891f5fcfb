//! The vector jobs as CPU kernels.

use burn::backend::flex::FlexTensor;
use burn::tensor::{DType, Int, Tensor};

use super::storage::{contiguous, tensor};
use super::{Cpu, adam, reduction};
use crate::device::packed::PackedBytes;
use crate::kernels::Vectors;
use crate::kernels::adam::{Moments, Step};
use crate::kernels::reference::Reference;
use crate::kernels::rows::{Entries, Matrix};

impl Vectors for Cpu {
    fn adam(&self, step: Step, gradient: Tensor<1>, moments: Moments) -> (Tensor<1>, Moments) {
        if gradient.dtype() != DType::F32 {
            return Reference.adam(step, gradient, moments);
        }
        let [mut gradient, mut mean, mut square] = [gradient, moments.mean, moments.square].map(contiguous);
        let pulled = step.pull.map(|pull| (pull.strength, [pull.at, pull.anchor].map(|x| contiguous(x.clone()))));
        let pull = pulled.as_ref().map(|(strength, [at, anchor])| adam::Pull {
            strength: *strength as f32,
            at: at.storage(),
            anchor: anchor.storage(),
        });
        let from = contiguous(step.from.clone());
        let moments = [mean.storage_mut(), square.storage_mut()];
        adam::step(step.coefficients, from.storage(), gradient.storage_mut(), moments, pull);
        (tensor(gradient), Moments { mean: tensor(mean), square: tensor(square) })
    }

    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        let (dtype, a, b) = (a.dtype(), contiguous(a), contiguous(b));
        match dtype {
            DType::F32 => reduction::dot::<f32>(a.storage(), b.storage()),
            _ => reduction::dot::<f64>(a.storage(), b.storage()),
        }
    }

    fn sum(&self, x: Tensor<1>) -> Tensor<1> {
        x.sum()
    }

    fn max(&self, x: Tensor<1>) -> Tensor<1> {
        Reference.max(x)
    }

    fn concatenate(&self, parts: Vec<Tensor<1>>) -> Tensor<1> {
        Reference.concatenate(parts)
    }

    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>) -> Tensor<2> {
        Reference.unpack_rows(bytes, rows)
    }

    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        let (dtype, x) = widened(matrix, x);
        match (matrix.entries(), dtype) {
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
        match (matrix.entries(), dtype) {
            (Entries::Bytes(rows), DType::F32) => rows.add_transposed::<f32>(x.storage_mut(), terms),
            (Entries::Singles(rows), DType::F32) => rows.add_transposed::<f32>(x.storage_mut(), terms),
            (Entries::Bytes(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
            (Entries::Singles(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
            (Entries::Doubles(rows), _) => rows.add_transposed::<f64>(x.storage_mut(), terms),
        }
        tensor(x).cast(given)
    }
}

/// `x` in a precision that holds the matrix's entries too.
fn widened(matrix: &Matrix, x: Tensor<1>) -> (DType, FlexTensor) {
    let x = if matches!(matrix.entries(), Entries::Doubles(_)) { x.cast(DType::F64) } else { x };
    (x.dtype(), contiguous(x))
}
