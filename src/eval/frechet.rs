//! The Fréchet distance between Gaussians fitted to features.

use nalgebra::{DMatrix, DVector};

/// Running sums of features, one column an image.
pub(super) struct Moments {
    /// Sums are taken about this, so that a large mean does not cancel in the covariance.
    origin: DVector<f64>,
    sum: DVector<f64>,
    products: DMatrix<f64>,
    count: usize,
}

#[derive(PartialEq)]
pub(super) struct Gaussian {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    pub count: usize,
}

impl Moments {
    pub(super) fn about(features: &DMatrix<f64>) -> Self {
        let n = features.nrows();
        Self { origin: features.column_mean(), sum: DVector::zeros(n), products: DMatrix::zeros(n, n), count: 0 }
    }

    pub(super) fn add(&mut self, mut features: DMatrix<f64>) {
        features.column_iter_mut().for_each(|mut column| column -= &self.origin);
        self.sum += features.column_sum();
        self.products.gemm(1.0, &features, &features.transpose(), 1.0);
        self.count += features.ncols();
    }

    pub(super) fn gaussian(&self) -> Gaussian {
        let count = self.count as f64;
        let shift = &self.sum / self.count as f64;
        let covariance = (&self.products - &shift * shift.transpose() * count) / (count - 1.0);
        Gaussian { mean: &self.origin + shift, covariance, count: self.count }
    }
}

impl Gaussian {
    pub(super) fn total_variance(&self) -> f64 {
        self.covariance.trace()
    }

    /// `‖μ₁ − μ₂‖² + tr(Σ₁ + Σ₂ − 2(Σ₁Σ₂)^½)`. With `Σ₂ = LLᵀ`, the root's trace is that of the symmetric
    /// `(LᵀΣ₁L)^½`, so a singular covariance does no harm.
    pub(super) fn distance(&self, other: &Self) -> f64 {
        if self == other {
            return 0.0;
        }
        let factor = pivoted_cholesky(&other.covariance);
        let cross = match factor.ncols() {
            0 => 0.0,
            _ => (factor.transpose() * (&self.covariance * &factor))
                .symmetric_eigenvalues()
                .map(|value| value.max(0.0).sqrt())
                .sum(),
        };
        let [own, others] = [self, other].map(|gaussian| gaussian.covariance.trace());
        let distance = (&self.mean - &other.mean).norm_squared() + own + others - 2.0 * cross;
        // Equal sets whose sums were taken in two orders differ by rounding.
        if distance <= 1e-12 * (own + others) { 0.0 } else { distance }
    }
}

/// `L` with `LLᵀ = matrix`, and as many columns as its rank. At Inception's 2,048 features, nalgebra's
/// eigenvectors would take a minute, and its Cholesky factor needs full rank.
fn pivoted_cholesky(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.nrows();
    let mut unexplained = matrix.diagonal();
    let noise = size as f64 * f64::EPSILON * unexplained.max();
    let mut factor = DMatrix::zeros(size, size);
    for rank in 0..size {
        let (pivot, variance) = unexplained.argmax();
        if variance <= noise {
            return factor.columns(0, rank).into_owned();
        }
        let found = factor.columns(0, rank);
        let column = (matrix.column(pivot) - found * found.row(pivot).transpose()) / variance.sqrt();
        unexplained -= column.component_mul(&column);
        unexplained[pivot] = 0.0;
        factor.set_column(rank, &column);
    }
    factor
}
