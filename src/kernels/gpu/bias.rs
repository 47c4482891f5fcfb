//! One number added to each channel of an image in the kernels' order.

use burn_cubecl::ops::reshape;
use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::reduction::{self, Fold};
use super::storage::{dims, empty_image, launch, len};

pub(super) fn add(input: &CubeTensor, bias: &CubeTensor) -> CubeTensor {
    let channels = dims::<4>(input)[1];
    let output = empty_image(dims(input), input);
    assert_eq!(len(bias), channels);
    // SAFETY: no thread goes beyond `channels · run`, and the bias has a number for each channel.
    unsafe {
        launch!(shift, Work::element_wise(len(input), 2), [input, bias, &output], channels, len(input) / channels)
    };
    output
}

/// As `[1, channels, 1, 1]`.
pub(super) fn gradient(of_output: &CubeTensor) -> CubeTensor {
    let channels = dims::<4>(of_output)[1];
    reshape(reduction::fold(of_output, channels, Fold::Sum), [1, channels, 1, 1].into())
}

#[cube(launch_unchecked)]
fn shift(x: &[f32], bias: &[f32], out: &mut [f32], channels: usize, run: usize) {
    let at = place();
    if at < channels * run {
        out[at] = x[at] + bias[at / run];
    }
}
