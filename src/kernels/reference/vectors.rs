//! The vector jobs in Burn's own operators.

use burn::tensor::{Int, Tensor};

use super::Reference;
use super::rows::{self, row_sums};
use crate::backend::{PackedBytes, read, read_scalar};
use crate::kernels::adam::{Moments, Pull, Step};
use crate::kernels::region::ToPixels;
use crate::kernels::rows::Matrix;
use crate::kernels::{Blend, Vectors, layers};

impl Vectors for Reference {
    fn adam(&self, step: Step, gradient: Tensor<1>, moments: Moments) -> (Tensor<1>, Moments) {
        let (c, gradient) = (step.coefficients, Pull::added_to(step.pull, gradient));
        let mean = moments.mean * c.beta1 + gradient.clone() * (1.0 - c.beta1);
        let square = moments.square * c.beta2 + gradient.clone() * gradient * (1.0 - c.beta2);
        let change = mean.clone() * -c.rate / (square.clone().sqrt() * c.root_correction + c.epsilon);
        (change + step.from.clone(), Moments { mean, square })
    }

    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        read_scalar(&self.sum(a * b))
    }

    fn sum(&self, x: Tensor<1>) -> Tensor<1> {
        row_sums(x.unsqueeze())
    }

    fn max(&self, x: Tensor<1>) -> Tensor<1> {
        x.max()
    }

    fn concatenate(&self, parts: Vec<Tensor<1>>) -> Tensor<1> {
        Tensor::cat(parts, 0)
    }

    fn blend(&self, a: Tensor<1>, b: Tensor<1>, blend: Blend) -> Tensor<1> {
        match blend {
            Blend::AddScaled(factor) => b * factor + a,
            Blend::Towards(share) => (b - a.clone()) * share + a,
        }
    }

    fn gram(&self, matrix: Tensor<2>) -> Vec<f64> {
        read(&self.mix_rows(matrix.clone(), matrix.transpose()))
    }

    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2> {
        layers(&matrix).matmul(mixing, matrix)
    }

    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>, range: ToPixels) -> Tensor<2> {
        range.of_bytes(Tensor::cat(bytes.select_rows(rows).quarters().into(), 1))
    }

    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        rows::apply(&matrix.pieces(&x), &x)
    }

    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        rows::add(&matrix.pieces(&x), x, terms)
    }
}
