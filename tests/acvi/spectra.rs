//! The spectral bound on matrices of a network's size, against a singular value decomposition in f64.

use acvi::Stream;
use acvi::burn::tensor::Device;
use acvi::constraint::{Set, SpectralBall};
use acvi::device::{read, upload};
use nalgebra::DMatrix;

use crate::support::assert_close;

#[test]
fn a_projection_clips_the_singular_values() {
    // The bound is a share of the largest value. Near a large matrix's bound, the spectrum is found in f32.
    for (rows, columns, share) in
        [(33, 50, 0.8), (150, 1100, 0.9), (1100, 150, 0.5), (256, 2048, 0.95), (150, 700, 0.02)]
    {
        let values = Stream::new(0, "matrix", 0).normals(rows * columns);
        let mut svd = DMatrix::from_row_slice(rows, columns, &values).cast::<f64>().svd(true, true);
        let (largest, x) = (svd.singular_values.max(), upload(values, [rows * columns], &Device::flex()));
        let ball = SpectralBall::new(rows, share * largest).unwrap();
        assert_close(&[ball.violation(&x) / largest], &[1.0 - share], 1e-6);

        svd.singular_values.apply(|value| *value = value.min(share * largest));
        let wanted = svd.recompose().unwrap().transpose();
        let projected = read(&ball.project(x).unwrap());
        assert_close(&projected, wanted.as_slice(), 1e-4 * share);
        let reached = DMatrix::from_row_slice(rows, columns, &projected).singular_values().max();
        assert_close(&[reached / largest / share], &[1.0], 1e-5);
    }
}
