//! All of an image's augmentation in one launch, with a thread for each pixel.

use std::mem::offset_of;

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{dims, empty_like, launch, len};
use crate::kernels::Change;

const NUMBERS: usize = Change::NUMBERS;
const GAIN: usize = offset_of!(Change, gain) / size_of::<f32>();
const GREY_GAIN: usize = offset_of!(Change, grey_gain) / size_of::<f32>();
const OFFSET: usize = offset_of!(Change, offset) / size_of::<f32>();
const MIRRORS: usize = offset_of!(Change, mirrors) / size_of::<f32>();
const SHIFT: usize = offset_of!(Change, shift) / size_of::<f32>();
const CUT_START: usize = offset_of!(Change, cut_start) / size_of::<f32>();
const CUT_END: usize = offset_of!(Change, cut_end) / size_of::<f32>();

/// The changed images, or if it `is_gradient` that of the input. Both are in the kernels' order.
pub(super) fn augment(changes: &CubeTensor, input: &CubeTensor, is_gradient: bool) -> CubeTensor {
    let [batch, channels, height, width] = dims(input);
    assert_eq!(len(changes), batch * NUMBERS);
    let out = empty_like(input);
    let work = Work { loops: 2 * channels, ..Work::element_wise(batch * height * width, 2 * channels) };
    // SAFETY: there is a change for each sample, and a thread reads only a pixel that it found inside the image.
    unsafe { launch!(change, work, [input, changes, &out], batch, channels, height, width, is_gradient) };
    out
}

#[cube(launch_unchecked)]
fn change(
    input: &[f32],
    changes: &[f32],
    out: &mut [f32],
    batch: usize,
    channels: usize,
    height: usize,
    width: usize,
    #[comptime] is_gradient: bool,
) {
    let at = place();
    let plane = batch * height * width;
    if at < plane {
        let own = at % batch * NUMBERS;
        let row = (at / (batch * width)) as f32;
        let column = (at / batch % width) as f32;
        let down = changes[own + SHIFT];
        let across = changes[own + SHIFT + 1];
        let mirrors = changes[own + MIRRORS] > 0.0;
        let last = (width - 1) as f32;
        let other_row = if is_gradient { row + down } else { row - down };
        let shifted = if is_gradient { column + across } else { column - across };
        let other_column = select(mirrors, last - column + across, shifted);
        let is_inside = other_row >= 0.0 && other_row < height as f32 && other_column >= 0.0 && other_column <= last;
        let is_cut =
            if is_gradient { cuts(changes, own, other_row, other_column) } else { cuts(changes, own, row, column) };
        let is_shown = is_inside && !is_cut;
        let pixel = select(is_shown, other_row * width as f32 + other_column, 0.0f32) as usize;
        let other = pixel * batch + at % batch;
        let mut sum = 0.0f32;
        for channel in 0..channels {
            sum += input[channel * plane + other];
        }
        let mut shared = changes[own + GREY_GAIN] * sum / channels as f32;
        if !is_gradient {
            shared += changes[own + OFFSET];
        }
        for channel in 0..channels {
            let value = changes[own + GAIN] * input[channel * plane + other] + shared;
            out[channel * plane + at] = select(is_shown, value, 0.0f32);
        }
    }
}

#[cube]
fn cuts(changes: &[f32], own: usize, row: f32, column: f32) -> bool {
    let cuts_row = row >= changes[own + CUT_START] && row < changes[own + CUT_END];
    cuts_row && column >= changes[own + CUT_START + 1] && column < changes[own + CUT_END + 1]
}
