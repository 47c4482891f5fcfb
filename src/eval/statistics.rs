//! The real side of an FID as a file: the mean `mu` and the covariance `sigma` that pytorch-fid saves.

use std::path::Path;

use nalgebra::{DMatrix, DVector};

use super::frechet::Gaussian;
use crate::files::arrays::{Arrays, STATISTICS};
use crate::files::npy::Array;
use crate::{Result, require_file};

const MOST_FEATURES: usize = 4096;

pub(super) fn read(path: &Path, features: usize) -> Result<Gaussian> {
    let mut arrays = Arrays::open(path)?;
    let [mean, covariance] =
        STATISTICS.map(|name| arrays.read(name, |array: Array| array.into_values(MOST_FEATURES.pow(2))));
    let mean = DVector::from_vec(mean?);
    let covariance = covariance?;
    let size = mean.len();
    let of_whom = if size == 2048 { "pytorch-fid's Inception weights" } else { "the one that they were made with" };
    require_file!(
        path,
        size == features,
        "these FID statistics are of {size} features, and the classifier has {features}; give {of_whom} as <classifier>"
    );
    let covariance = (covariance.len() == size * size).then(|| DMatrix::from_vec(size, size, covariance));
    let is_covariance = |matrix: &DMatrix<f64>| {
        matrix.sum().is_finite()
            && matrix.diagonal().min() >= 0.0
            && (matrix - matrix.transpose()).amax() <= 1e-4 * matrix.amax()
    };
    let covariance = covariance.filter(|matrix| is_covariance(matrix) && mean.sum().is_finite());
    let unfit =
        || crate::Error::file(path, "`mu` and `sigma` are not a finite mean and its covariance; save them again");
    Ok(Gaussian { mean, covariance: covariance.ok_or_else(unfit)?, count: usize::MAX })
}
