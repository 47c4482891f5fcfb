//! The vector jobs as GPU kernels.

use burn::tensor::{Int, Tensor};
use burn_cubecl::tensor::CubeTensor;

use super::reduction::Fold;
use super::storage::{dense, raw, raw_integers, tensor};
use super::{Gpu, adam, copies, reduction, rows};
use crate::device::packed::PackedBytes;
use crate::device::transfer::{read, read_scalar, upload_integers, upload_like};
use crate::kernels::adam::{Moments, Step};
use crate::kernels::reference::Reference;
use crate::kernels::rows::Matrix;
use crate::kernels::{Blend, Vectors};

fn vector(x: Tensor<1>) -> CubeTensor {
    dense(raw(x))
}

/// A vector that a kernel may overwrite.
fn owned(x: Tensor<1>) -> CubeTensor {
    let x = vector(x);
    if x.handle.can_mut() { x } else { copies::concatenate(&[x]) }
}

impl Vectors for Gpu {
    fn adam(&self, step: Step, gradient: Tensor<1>, moments: Moments) -> (Tensor<1>, Moments) {
        let [gradient, mean, square] = [gradient, moments.mean, moments.square].map(owned);
        let pull = step.pull.map(|pull| adam::Pull {
            strength: pull.strength as f32,
            at: vector(pull.at.clone()),
            anchor: vector(pull.anchor.clone()),
        });
        adam::step(step.coefficients, &vector(step.from.clone()), &gradient, [&mean, &square], pull);
        (tensor(gradient), Moments { mean: tensor(mean), square: tensor(square) })
    }

    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        read_scalar(&tensor(reduction::dot(&vector(a), &vector(b))))
    }

    fn sum(&self, x: Tensor<1>) -> Tensor<1> {
        tensor(reduction::fold(&vector(x), 1, Fold::Sum))
    }

    fn max(&self, x: Tensor<1>) -> Tensor<1> {
        tensor(reduction::fold(&vector(x), 1, Fold::Max))
    }

    fn concatenate(&self, parts: Vec<Tensor<1>>) -> Tensor<1> {
        let filled = parts.into_iter().filter(|part| part.dims() != [0]);
        tensor(copies::concatenate(&filled.map(vector).collect::<Vec<_>>()))
    }

    fn blend(&self, a: Tensor<1>, b: Tensor<1>, blend: Blend) -> Tensor<1> {
        Reference.blend(a, b, blend)
    }

    fn gram(&self, matrix: Tensor<2>) -> Vec<f64> {
        Reference.gram(matrix)
    }

    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2> {
        Reference.mix_rows(mixing, matrix)
    }

    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>) -> Tensor<2> {
        tensor(copies::unpack_rows(&raw_integers(bytes.words().clone()), &raw_integers(rows)))
    }

    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        read::<f64, 1>(&tensor(rows::apply(&matrix.pieces(&x), &vector(x))))
    }

    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        let (numbers, weights) = terms.iter().map(|&(row, weight)| (row as i32, weight)).unzip();
        let numbers = raw_integers(upload_integers(numbers, [terms.len()], &x.device()));
        let weights = vector(upload_like(weights, &x));
        tensor(rows::add(&matrix.pieces(&x), &vector(x), &numbers, &weights))
    }
}
