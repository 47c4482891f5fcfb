//! Upsampling and pooling, with a thread for each number that is made.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{dims, empty_image, launch, len};
use crate::kernels::{Direction, Geometry, Resampling};

#[derive(CubeLaunch, CubeType)]
struct Axis {
    /// Its length in the input and in the output.
    from: usize,
    to: usize,
    kernel: usize,
    stride: usize,
    padding: usize,
}

/// The layer's output, or in the reverse direction the gradient of its input. Both are in the kernels' order.
pub(super) fn resample(layer: Resampling, geometry: &Geometry, direction: Direction, input: &CubeTensor) -> CubeTensor {
    assert_eq!(dims(input), geometry.output_shape(direction.reversed()));
    let out = empty_image(geometry.output_shape(direction), input);
    let [from, to] = direction.fine_and_coarse(geometry.fine.sides(), geometry.coarse.sides());
    let Geometry { batch, kernel, stride, padding, .. } = *geometry;
    let [down, across] =
        [0, 1].map(|axis| AxisLaunch::new(from[axis], to[axis], kernel[axis], stride[axis], padding[axis]));
    let work = Work { loops: geometry.taps() + kernel[0], ..Work::element_wise(len(&out), 2) };
    let gain = layer.gain() as f32;
    let is_down = direction == Direction::Down;
    // SAFETY: no thread goes beyond `out`, and each keeps its places below the lengths of the input's axes.
    unsafe { launch!(blur, work, [input, &out], down, across, batch, len(&out), gain, is_down, layer.is_bilinear) };
    out
}

#[cube(launch_unchecked)]
fn blur(
    input: &[f32],
    out: &mut [f32],
    down: &Axis,
    across: &Axis,
    batch: usize,
    len: usize,
    gain: f32,
    #[comptime] is_down: bool,
    #[comptime] is_bilinear: bool,
) {
    let at = place();
    if at < len {
        let column = at / batch % across.to;
        let row = at / (batch * across.to) % down.to;
        let channel = at / (batch * across.to * down.to);
        let mut sum = 0.0f32;
        for from_row in first(down, row, is_down)..end(down, row, is_down) {
            let row_weight = gain * weight(down, from_row, row, is_down, is_bilinear);
            for from_column in first(across, column, is_down)..end(across, column, is_down) {
                let pixel = (channel * down.from + from_row) * across.from + from_column;
                let column_weight = weight(across, from_column, column, is_down, is_bilinear);
                sum += row_weight * column_weight * input[pixel * batch + at % batch];
            }
        }
        out[at] = sum;
    }
}

/// The first place of the input that is linked to this one of the output.
#[cube]
fn first(axis: &Axis, to: usize, #[comptime] is_down: bool) -> usize {
    if is_down {
        max(to * axis.stride, axis.padding) - axis.padding
    } else {
        (max(to + axis.padding + 1, axis.kernel) - axis.kernel).div_ceil(axis.stride)
    }
}

/// The first beyond those.
#[cube]
fn end(axis: &Axis, to: usize, #[comptime] is_down: bool) -> usize {
    if is_down {
        min(to * axis.stride + axis.kernel - axis.padding, axis.from)
    } else {
        min((to + axis.padding) / axis.stride + 1, axis.from)
    }
}

#[cube]
fn weight(axis: &Axis, from: usize, to: usize, #[comptime] is_down: bool, #[comptime] is_bilinear: bool) -> f32 {
    let mut weight = 1.0f32;
    if is_bilinear {
        let fine = if is_down { from } else { to };
        let coarse = if is_down { to } else { from };
        let last = min(axis.from, axis.to) - 1;
        let centre = (fine as f32 + 0.5) / axis.stride as f32 - 0.5;
        weight = max(1.0 - (min(max(centre, 0.0), last as f32) - coarse as f32).abs(), 0.0);
    }
    weight
}
