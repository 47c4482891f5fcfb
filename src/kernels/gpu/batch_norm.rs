//! Batch normalisation fused with a leaky ReLU, on images in the kernels' order.
//!
//! A workgroup takes one part of one channel. A channel of one part is summed and written in one
//! launch. A longer one takes two: the first leaves each part's sums for the second.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::activation::leak;
use super::launch::{THREADS, Work, place};
use super::reduction::{Fold, GROUP_LOOPS, across_group};
use super::storage::{buffer, dims, empty, empty_image, len};
use crate::kernels::NORM_EPSILON;

const EPSILON: f32 = NORM_EPSILON as f32;
/// The most values of one part.
const PART: usize = 64 * THREADS;

type Pair = Vector<f32, Const<2>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Whole,
    Sums,
    Finish,
}

#[derive(CubeLaunch, CubeType)]
struct Parts {
    channels: usize,
    /// The values of one channel.
    run: usize,
    /// The parts of one channel.
    count: usize,
}

impl Parts {
    fn of(image: &CubeTensor) -> Self {
        let channels = dims::<4>(image)[1];
        let run = len(image) / channels;
        Self { channels, run, count: run.div_ceil(PART) }
    }

    /// Calls `launch` for each stage, with the buffer in which the stages pass on their sums.
    fn each_stage(&self, like: &CubeTensor, launch: impl Fn(CubeCount, CubeDim, BufferArg, PartsLaunch, Stage)) {
        let groups = self.channels * self.count;
        let sums = empty([groups, 2], like);
        let loops = 2 * self.run.min(PART).div_ceil(THREADS) + self.count.div_ceil(THREADS) + GROUP_LOOPS;
        for &stage in if self.count == 1 { &[Stage::Whole][..] } else { &[Stage::Sums, Stage::Finish] } {
            let (grid, group) = Work { groups, threads_a_group: THREADS, loops, numbers: 3 * len(like) }.start();
            launch(grid, group, buffer(&sums), PartsLaunch::new(self.channels, self.run, self.count), stage);
        }
    }
}

pub struct Normalised {
    pub output: CubeTensor,
    /// Four rows of one number a channel: mean, biased variance, scale and shift.
    pub statistics: CubeTensor,
}

pub struct Gradients {
    pub input: CubeTensor,
    pub gamma: CubeTensor,
    pub beta: CubeTensor,
}

pub fn forward(input: &CubeTensor, gamma: &CubeTensor, beta: &CubeTensor, slope: f32) -> Normalised {
    let parts = Parts::of(input);
    assert!(len(gamma) == parts.channels && len(beta) == parts.channels);
    let (output, statistics) = (empty_image(dims(input), input), empty([4 * parts.channels], input));
    parts.each_stage(input, |grid, group, sums, parts, stage| {
        let [x, gamma, beta, out, statistics] = [input, gamma, beta, &output, &statistics].map(buffer);
        // SAFETY: each workgroup stays within its part, and the per-channel buffers fit the channels.
        unsafe {
            normalise::launch_unchecked(
                &input.client,
                grid,
                group,
                x,
                gamma,
                beta,
                sums,
                out,
                statistics,
                parts,
                slope,
                stage,
            );
        }
    });
    Normalised { output, statistics }
}

/// The gradients, given the statistics that [`forward`] found for this input.
pub fn backward(input: &CubeTensor, statistics: &CubeTensor, gradient: &CubeTensor, slope: f32) -> Gradients {
    let parts = Parts::of(input);
    assert!(len(gradient) == len(input) && len(statistics) == 4 * parts.channels);
    let per_channel = || empty([1, parts.channels, 1, 1], input);
    let of = Gradients { input: empty_image(dims(input), input), gamma: per_channel(), beta: per_channel() };
    parts.each_stage(input, |grid, group, sums, parts, stage| {
        let [x, gradient, statistics] = [input, gradient, statistics].map(buffer);
        let [of_x, of_gamma, of_beta] = [&of.input, &of.gamma, &of.beta].map(buffer);
        // SAFETY: each workgroup stays within its part, and the per-channel buffers fit the channels.
        unsafe {
            normalise_backward::launch_unchecked(
                &input.client,
                grid,
                group,
                x,
                gradient,
                statistics,
                sums,
                of_x,
                of_gamma,
                of_beta,
                parts,
                slope,
                stage,
            );
        }
    });
    of
}

/// With a given `[mean, variance, γ, β]`.
pub fn fixed(input: &CubeTensor, coefficients: [&CubeTensor; 4], slope: f32) -> CubeTensor {
    let (Parts { channels, run, .. }, output) = (Parts::of(input), empty_image(dims(input), input));
    assert!(coefficients.iter().all(|vector| len(vector) == channels));
    let ([mean, variance, gamma, beta], x, out) = (coefficients.map(buffer), buffer(input), buffer(&output));
    let (grid, group) = Work::element_wise(len(input), 2).start();
    // SAFETY: no thread goes beyond `channels · run`, and the per-channel buffers fit the channels.
    unsafe {
        normalise_fixed::launch_unchecked(
            &input.client,
            grid,
            group,
            x,
            mean,
            variance,
            gamma,
            beta,
            out,
            channels,
            run,
            slope,
        );
    }
    output
}

/// The places of one thread: `first`, and every [`THREADS`]th after it, before `end`.
#[derive(CubeType)]
struct Share {
    channel: usize,
    first: usize,
    end: usize,
    /// Whether this is the one thread that speaks for its channel.
    leads: bool,
}

#[cube]
fn share(parts: &Parts) -> Share {
    let (channel, part) = (CUBE_POS / parts.count, CUBE_POS % parts.count);
    Share {
        channel,
        first: channel * parts.run + part * PART + UNIT_POS as usize,
        end: channel * parts.run + min(parts.run, (part + 1) * PART),
        leads: part == 0 && UNIT_POS == 0,
    }
}

/// The sums of the whole channel from this thread's `own`; at [`Stage::Sums`], only those of the part.
#[cube]
fn gather(own: Pair, sums: &mut [Pair], channel: usize, parts: &Parts, #[comptime] stage: Stage) -> Pair {
    let mut own = own;
    if comptime!(stage == Stage::Finish) {
        for part in range_stepped(UNIT_POS as usize, parts.count, THREADS) {
            own += sums[channel * parts.count + part];
        }
    }
    let all = across_group(own, Fold::Sum);
    if comptime!(stage == Stage::Sums) && UNIT_POS == 0 {
        sums[CUBE_POS] = all;
    }
    all
}

#[cube]
fn pair(first: f32, second: f32) -> Pair {
    let mut both = Pair::new(first);
    both.insert(1usize, second);
    both
}

#[cube(launch_unchecked)]
fn normalise(
    x: &[f32],
    gamma: &[f32],
    beta: &[f32],
    sums: &mut [Pair],
    out: &mut [f32],
    statistics: &mut [f32],
    parts: &Parts,
    slope: f32,
    #[comptime] stage: Stage,
) {
    if CUBE_POS < parts.channels * parts.count {
        let share = share(parts);
        // Sums about the first value do not cancel when the mean is large.
        let origin = x[share.channel * parts.run];
        let mut own = Pair::new(0.0);
        if comptime!(stage != Stage::Finish) {
            for at in range_stepped(share.first, share.end, THREADS) {
                let offset = x[at] - origin;
                own += pair(offset, offset * offset);
            }
        }
        let all = gather(own, sums, share.channel, parts, stage);
        if comptime!(stage != Stage::Sums) {
            let offset = all.extract(0usize) / parts.run as f32;
            let (mean, variance) = (origin + offset, (all.extract(1usize) / parts.run as f32 - offset * offset).abs());
            let (scale, shift) = (gamma[share.channel] / (variance + EPSILON).sqrt(), beta[share.channel]);
            for at in range_stepped(share.first, share.end, THREADS) {
                let y = fma(x[at] - mean, scale, shift);
                out[at] = leak(y, y, slope);
            }
            if share.leads {
                statistics[share.channel] = mean;
                statistics[parts.channels + share.channel] = variance;
                statistics[2 * parts.channels + share.channel] = scale;
                statistics[3 * parts.channels + share.channel] = shift;
            }
        }
    }
}

#[cube(launch_unchecked)]
fn normalise_backward(
    x: &[f32],
    gradient: &[f32],
    statistics: &[f32],
    sums: &mut [Pair],
    of_x: &mut [f32],
    of_gamma: &mut [f32],
    of_beta: &mut [f32],
    parts: &Parts,
    slope: f32,
    #[comptime] stage: Stage,
) {
    if CUBE_POS < parts.channels * parts.count {
        let share = share(parts);
        let mean = statistics[share.channel];
        let variance = statistics[parts.channels + share.channel] + EPSILON;
        let scale = statistics[2 * parts.channels + share.channel];
        let shift = statistics[3 * parts.channels + share.channel];
        let mut own = Pair::new(0.0);
        if comptime!(stage != Stage::Finish) {
            for at in range_stepped(share.first, share.end, THREADS) {
                let centred = x[at] - mean;
                let passed = leak(fma(centred, scale, shift), gradient[at], slope);
                own += pair(passed, passed * centred);
            }
        }
        let all = gather(own, sums, share.channel, parts, stage);
        if comptime!(stage != Stage::Sums) {
            let (sum, weighted) = (all.extract(0usize), all.extract(1usize));
            let (offset, tilt) = (sum / parts.run as f32, weighted / (variance * parts.run as f32));
            for at in range_stepped(share.first, share.end, THREADS) {
                let centred = x[at] - mean;
                let passed = leak(fma(centred, scale, shift), gradient[at], slope);
                of_x[at] = scale * (passed - offset - centred * tilt);
            }
            if share.leads {
                of_gamma[share.channel] = weighted / variance.sqrt();
                of_beta[share.channel] = sum;
            }
        }
    }
}

#[cube(launch_unchecked)]
fn normalise_fixed(
    x: &[f32],
    mean: &[f32],
    variance: &[f32],
    gamma: &[f32],
    beta: &[f32],
    out: &mut [f32],
    channels: usize,
    run: usize,
    slope: f32,
) {
    let at = place();
    if at < channels * run {
        let channel = at / run;
        let y = fma(x[at] - mean[channel], gamma[channel] / (variance[channel] + EPSILON).sqrt(), beta[channel]);
        out[at] = leak(y, y, slope);
    }
}
