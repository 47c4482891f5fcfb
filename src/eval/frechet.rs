//! The Fréchet distance between Gaussians fitted to features.

use nalgebra::{DMatrix, DVector};

/// Running sums of features, one column an image.
pub struct Moments {
    /// Sums are taken about this, so that a large mean does not cancel in the covariance.
    origin: DVector<f64>,
    sum: DVector<f64>,
    products: DMatrix<f64>,
    count: usize,
}

#[derive(PartialEq)]
pub struct Gaussian {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    pub count: usize,
}

impl Moments {
    pub fn about(features: &DMatrix<f64>) -> Self {
        let n = features.nrows();
        Self { origin: features.column_mean(), sum: DVector::zeros(n), products: DMatrix::zeros(n, n), count: 0 }
    }

    pub fn add(&mut self, mut features: DMatrix<f64>) {
        features.column_iter_mut().for_each(|mut column| column -= &self.origin);
        self.sum += features.column_sum();
        self.products.gemm(1.0, &features, &features.transpose(), 1.0);
        self.count += features.ncols();
    }

    pub fn gaussian(&self) -> Gaussian {
        let (count, shift) = (self.count as f64, &self.sum / self.count as f64);
        let covariance = (&self.products - &shift * shift.transpose() * count) / (count - 1.0);
        Gaussian { mean: &self.origin + shift, covariance, count: self.count }
    }
}

impl Gaussian {
    pub fn total_variance(&self) -> f64 {
        self.covariance.trace()
    }

    /// `‖μ₁ − μ₂‖² + tr(Σ₁ + Σ₂ − 2(Σ₁^½ Σ₂ Σ₁^½)^½)`. Both roots are of symmetric matrices, so a
    /// singular covariance does no harm.
    pub fn distance(&self, other: &Self) -> f64 {
        if self == other {
            return 0.0;
        }
        let root_of = |value: f64| value.max(0.0).sqrt();
        let mut eigen = self.covariance.clone().symmetric_eigen();
        eigen.eigenvalues = eigen.eigenvalues.map(root_of);
        let root = eigen.recompose();
        let cross = (&root * &other.covariance * &root).symmetric_eigenvalues().map(root_of).sum();
        ((&self.mean - &other.mean).norm_squared() + self.covariance.trace() + other.covariance.trace() - 2.0 * cross)
            .max(0.0)
    }
}
