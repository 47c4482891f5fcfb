//! The vector jobs as GPU kernels.

use burn::tensor::{DType, Int, Tensor};
use burn_cubecl::tensor::CubeTensor;

use super::reduction::Fold;
use super::storage::{dense, raw, raw_integers, tensor};
use super::{Gpu, adam, balls, blend, copies, reduction, rows, slabs};
use crate::backend::{PackedBytes, read, read_scalar, upload_like};
use crate::kernels::adam::{Moments, Step};
use crate::kernels::rows::Matrix;
use crate::kernels::{Blend, Projections, Reference, Search, Slabs, ToPixels, Vectors, layers};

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
        let pull = step.pull.map(|pull| pull.map(|&x| vector(x.clone())));
        adam::step(step.coefficients, [&vector(step.from.clone()), &gradient, &mean, &square], pull);
        (tensor(gradient), Moments { mean: tensor(mean), square: tensor(square) })
    }

    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        read_scalar(&tensor(reduction::dot(&vector(a), &vector(b))))
    }

    fn squared_norms(&self, vectors: Vec<Tensor<1>>) -> Vec<f64> {
        let sums: Vec<CubeTensor> = vectors.into_iter().map(vector).map(|x| reduction::dot(&x, &x)).collect();
        read::<f64, 1>(&tensor(copies::concatenate(&sums)))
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
        // Only Burn's operators broadcast.
        if a.dims() != b.dims() || b.dtype() != DType::F32 {
            return Reference.blend(a, b, blend);
        }
        tensor(blend::blend(&vector(a), &vector(b), blend))
    }

    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2> {
        layers(&matrix).matmul(mixing, matrix)
    }

    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>, range: ToPixels) -> Tensor<2> {
        tensor(copies::unpack_rows(&raw_integers(bytes.words().clone()), &raw_integers(rows), range))
    }

    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        read::<f64, 1>(&tensor(rows::apply(&matrix.pieces(&x), &vector(x))))
    }

    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        let pairs = terms.iter().flat_map(|&(row, weight)| [row as f64, weight]);
        let listed = std::iter::once(terms.len() as f64).chain(pairs).collect();
        let terms = vector(upload_like(listed, &x));
        tensor(rows::add(&matrix.pieces(&x), &vector(x), &terms))
    }
}

impl Projections for Gpu {
    fn onto_l1_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1> {
        tensor(balls::onto_l1(&vector(x), radius as f32, inward as f32))
    }

    fn onto_l2_ball(&self, x: Tensor<1>, radius: f64, inward: f64) -> Tensor<1> {
        tensor(balls::onto_l2(&vector(x), radius as f32, inward as f32))
    }

    fn onto_slabs(&self, x: Tensor<1>, matrix: &Matrix, slabs: &Slabs, search: Search) -> Tensor<1> {
        let pieces = matrix.pieces(&x);
        let tables = vector(slabs.tables_on(&x.device()));
        let x = vector(x);
        let terms = slabs::terms(slabs, &tables, &rows::apply(&pieces, &x), search);
        tensor(rows::add(&pieces, &x, &terms))
    }
}
