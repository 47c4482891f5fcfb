//! The jobs of methods, sets and data, each written in Burn's own operators, as the [layers](super::layers) are.

use burn::tensor::{Int, Tensor};

use super::adam::{Moments, Pull, Step};
use super::reference::rows::{self, row_sums};
use super::region::ToPixels;
use super::rows::Matrix;
use crate::backend::{PackedBytes, read, read_scalar};

/// No gradient passes through these.
pub(crate) trait Vectors {
    /// One step of Adam from `from`, and the new moments.
    fn adam(&self, step: Step, gradient: Tensor<1>, moments: Moments) -> (Tensor<1>, Moments) {
        let c = step.coefficients;
        let gradient = Pull::added_to(step.pull, gradient);
        let mean = moments.mean * c.beta1 + gradient.clone() * (1.0 - c.beta1);
        let square = moments.square * c.beta2 + gradient.clone() * gradient * (1.0 - c.beta2);
        let change = mean.clone() * -c.rate / (square.clone().sqrt() * c.root_correction + c.epsilon);
        (change + step.from.clone(), Moments { mean, square })
    }

    /// The dot product, on the host.
    fn dot(&self, a: Tensor<1>, b: Tensor<1>) -> f64 {
        read_scalar(&self.sum(a * b))
    }

    /// Each vector's product with itself. The device is waited for once.
    fn squared_norms(&self, vectors: Vec<Tensor<1>>) -> Vec<f64> {
        vectors.into_iter().map(|x| self.dot(x.clone(), x)).collect()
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

    /// `matrix · matrixᵀ`, on the host.
    fn gram(&self, matrix: Tensor<2>) -> Vec<f64> {
        read(&self.mix_rows(matrix.clone(), matrix.transpose()))
    }

    /// `mixing · matrix`, for a matrix of long rows.
    fn mix_rows(&self, mixing: Tensor<2>, matrix: Tensor<2>) -> Tensor<2> {
        mixing.matmul(matrix)
    }

    /// The chosen rows of pixels, as the numbers that `range` turns into pixels in [0, 1].
    fn unpack_rows(&self, bytes: &PackedBytes, rows: Tensor<1, Int>, range: ToPixels) -> Tensor<2> {
        range.of_bytes(Tensor::cat(bytes.select_rows(rows).quarters().into(), 1))
    }

    /// `A·x`, on the host.
    fn apply_rows(&self, matrix: &Matrix, x: Tensor<1>) -> Vec<f64> {
        rows::apply(&matrix.pieces(&x), &x)
    }

    /// `x` plus each listed row times its weight.
    fn add_rows(&self, matrix: &Matrix, x: Tensor<1>, terms: &[(usize, f64)]) -> Tensor<1> {
        rows::add(&matrix.pieces(&x), x, terms)
    }

    /// `A·W⁻¹·Aᵀ` of the chosen rows, on the host.
    fn weighted_gram(&self, matrix: &Matrix, chosen: &[usize], weights: Tensor<1>) -> Vec<f64> {
        gram_row_by_row(self, matrix, chosen, &weights)
    }

    /// The sums of `y = x·w/(w + multiplier)`, on the host.
    fn shrunk(&self, x: Tensor<1>, weights: Tensor<1>, multiplier: f64) -> Shrunk {
        let raised = weights.clone() + multiplier;
        let y = weights / raised.clone() * x;
        Shrunk { square: self.dot(y.clone(), y.clone()), slope: self.dot(y.clone(), y / raised) }
    }
}

/// [`Vectors::weighted_gram`] by one pass over the matrix for each chosen row.
pub(super) fn gram_row_by_row(
    jobs: &(impl Vectors + ?Sized),
    matrix: &Matrix,
    chosen: &[usize],
    weights: &Tensor<1>,
) -> Vec<f64> {
    let of_row = |&row: &usize| {
        let direction = jobs.add_rows(matrix, weights.zeros_like(), &[(row, 1.0)]) / weights.clone();
        let products = jobs.apply_rows(matrix, direction);
        chosen.iter().map(move |&other| products[other])
    };
    chosen.iter().flat_map(of_row).collect()
}

/// What Newton's method needs to bring a vector `y` into a ball.
pub(crate) struct Shrunk {
    /// `Σ yᵢ²`.
    pub square: f64,
    /// `Σ yᵢ²/(wᵢ + multiplier)`, which is half the rate at which that falls.
    pub slope: f64,
}

/// How two vectors `a` and `b` are combined.
#[derive(Clone, Copy)]
pub(crate) enum Blend {
    /// `a + factor · b`.
    AddScaled(f64),
    /// `a + share · (b − a)`.
    Towards(f64),
}
