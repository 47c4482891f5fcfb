//! Dropout, with the mask that the CPU has.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{dims, empty_like, launch, len};
use crate::kernels::Dropout;
use crate::kernels::dropout::MULTIPLIERS;

#[derive(CubeLaunch, CubeType)]
struct Mask {
    key: u32,
    threshold: u32,
    gain: f32,
    first_sample: usize,
}

/// Of an image in the kernels' order. It is its own gradient.
pub(super) fn drop_out(layer: Dropout, key: u32, input: &CubeTensor) -> CubeTensor {
    let [batch, channels, height, width] = dims(input);
    let out = empty_like(input);
    let mask = MaskLaunch::new(key, layer.threshold(), layer.gain(), layer.first_sample);
    let work = Work::element_wise(len(input), 2);
    // SAFETY: no thread goes beyond the length of both buffers.
    unsafe { launch!(thin_out, work, [input, &out], mask, batch, channels, height * width, layer.by_channel) };
    out
}

#[cube(launch_unchecked)]
fn thin_out(
    input: &[f32],
    out: &mut [f32],
    mask: &Mask,
    batch: usize,
    channels: usize,
    pixels: usize,
    #[comptime] by_channel: bool,
) {
    let at = place();
    if at < channels * pixels * batch {
        let sample = mask.first_sample + at % batch;
        let row = if by_channel { sample } else { sample * pixels + at / batch % pixels };
        let own = (row * channels + at / (batch * pixels)) as u32;
        out[at] = input[at] * select(scramble(scramble(own) ^ mask.key) < mask.threshold, 0.0f32, mask.gain);
    }
}

#[cube]
fn scramble(bits: u32) -> u32 {
    let once = (bits ^ (bits >> 16)) * comptime!(MULTIPLIERS[0]);
    let twice = (once ^ (once >> 15)) * comptime!(MULTIPLIERS[1]);
    twice ^ (twice >> 16)
}
