//! Batch normalisation fused with a leaky ReLU, on images in the kernels' order.
//!
//! A workgroup takes one stretch of one channel. A channel of one stretch is summed and written in one
//! launch. A longer one takes two: the first leaves each stretch's sums for the second.
//!
//! The images may be two batches side by side. Each then has statistics of its own.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::activation::leak;
use super::launch::{THREADS, Work, place};
use super::parts::{Parts, Stack, total_at};
use super::reduction::{Fold, GROUP_LOOPS, Pair, across_group, pair};
use super::storage::{Slice, dims, empty, empty_like, launch, len};
use crate::kernels::NORM_EPSILON;

const EPSILON: f32 = NORM_EPSILON as f32;
/// The most values of one stretch.
const STRETCH: usize = 64 * THREADS;

/// The rows of the statistics. Each has the channels of the first batch, then those of the second.
pub(super) const MEAN: usize = 0;
pub(super) const VARIANCE: usize = 1;
const SCALE: usize = 2;
const SHIFT: usize = 3;

/// Two sums for each batch.
type Sums = Vector<f32, Const<4>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Whole,
    Sums,
    Finish,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Mode {
    stage: Stage,
    has_two_batches: bool,
    /// Whether the first thing that it reads is in parts.
    is_split: bool,
}

#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct Extent {
    channels: usize,
    /// The values of one channel.
    run: usize,
    /// The stretches of one channel.
    stretches: usize,
    /// The samples of one batch.
    batch: usize,
    /// The values that one mean is taken over.
    count: f32,
    slope: f32,
    /// Where γ and β start in their buffers, and their gradients in theirs.
    gamma: usize,
    beta: usize,
}

/// A normalised image, with what its gradient needs.
pub(super) struct Normalised {
    input: CubeTensor,
    pub statistics: CubeTensor,
    extent: Extent,
    has_two_batches: bool,
}

impl Normalised {
    /// The output, too. `batches` is 1 or 2.
    pub(super) fn new(input: &Parts, batches: usize, [gamma, beta]: [&Slice; 2], slope: f32) -> (CubeTensor, Self) {
        let [samples, channels, height, width] = dims(&input.first);
        assert!(gamma.holds(channels) && beta.holds(channels));
        let run = samples * height * width;
        let extent = Extent {
            channels,
            run,
            stretches: run.div_ceil(STRETCH),
            batch: samples / batches,
            count: (run / batches) as f32,
            slope,
            gamma: gamma.start,
            beta: beta.start,
        };
        let output = empty_like(&input.first);
        let normalised = Self {
            input: if input.is_split() { empty_like(&input.first) } else { input.first.clone() },
            statistics: empty([8 * channels], &output),
            extent,
            has_two_batches: batches == 2,
        };
        let Self { input: x, statistics, .. } = &normalised;
        let [parts, gamma, beta] = [&input.first, &gamma.vector, &beta.vector];
        normalised.each_stage(input, |work, sums, extent, mode| {
            let stack = input.stack();
            // SAFETY: each workgroup stays within its stretch, and the per-channel buffers fit the channels.
            unsafe {
                launch!(normalise, work, [parts, gamma, beta, sums, x, &output, statistics], stack, extent, mode)
            };
        });
        (output, normalised)
    }

    /// The input's gradient. If there are buffers for those of γ and β, they go where γ and β lay in their own.
    pub(super) fn gradient(&self, of_output: &Parts, of_weights: Option<[&CubeTensor; 2]>) -> CubeTensor {
        let Extent { channels, gamma, beta, .. } = self.extent;
        assert_eq!(len(&of_output.first), len(&self.input));
        assert!(of_weights.is_none_or(|[a, b]| gamma + channels <= len(a) && beta + channels <= len(b)));
        let of_input = empty_like(&self.input);
        let [of_gamma, of_beta] = of_weights.unwrap_or([&self.statistics; 2]);
        self.each_stage(of_output, |work, sums, extent, mode| {
            // SAFETY: as in `new`. The stand-ins for missing buffers are not touched.
            unsafe {
                launch!(
                    normalise_backward,
                    work,
                    [&self.input, &of_output.first, &self.statistics, sums, &of_input, of_gamma, of_beta],
                    of_output.stack(),
                    extent,
                    u32::from(of_weights.is_some()),
                    mode
                )
            };
        });
        of_input
    }

    /// Calls `launch` for each stage, with the buffer in which the stages pass on their sums.
    fn each_stage(&self, read: &Parts, launch: impl Fn(Work, &CubeTensor, ExtentLaunch, Mode)) {
        let Extent { channels, run, stretches, batch, count, slope, gamma, beta } = self.extent;
        let groups = channels * stretches;
        let (stages, sums) = match stretches {
            1 => (&[Stage::Whole][..], self.statistics.clone()),
            _ => (&[Stage::Sums, Stage::Finish][..], empty([groups, 4], &self.input)),
        };
        let loops = (read.count + 1) * run.min(STRETCH).div_ceil(THREADS) + stretches.div_ceil(THREADS) + GROUP_LOOPS;
        let numbers = (read.count + 2) * len(&self.input);
        for &stage in stages {
            let extent = ExtentLaunch::new(channels, run, stretches, batch, count, slope, gamma, beta);
            let mode = Mode { stage, has_two_batches: self.has_two_batches, is_split: read.is_split() };
            launch(Work { groups, threads_a_group: THREADS, loops, numbers }, &sums, extent, mode);
        }
    }
}

/// With a given `[mean, variance, γ, β]`.
pub(super) fn fixed(input: &CubeTensor, coefficients: [&CubeTensor; 4], slope: f32) -> CubeTensor {
    let channels = dims::<4>(input)[1];
    assert!(coefficients.iter().all(|vector| len(vector) == channels));
    let output = empty_like(input);
    let [mean, variance, gamma, beta] = coefficients;
    let work = Work::element_wise(len(input), 2);
    let run = len(input) / channels;
    // SAFETY: no thread goes beyond `channels · run`, and the per-channel buffers fit the channels.
    unsafe { launch!(normalise_fixed, work, [input, mean, variance, gamma, beta, &output], channels, run, slope) };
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
fn share(extent: &Extent) -> Share {
    let channel = CUBE_POS / extent.stretches;
    let stretch = CUBE_POS % extent.stretches;
    Share {
        channel,
        first: channel * extent.run + stretch * STRETCH + UNIT_POS as usize,
        end: channel * extent.run + min(extent.run, (stretch + 1) * STRETCH),
        leads: stretch == 0 && UNIT_POS == 0,
    }
}

#[cube]
fn is_of_second_batch(at: usize, extent: &Extent, #[comptime] mode: Mode) -> bool {
    let mut is_second = false;
    if comptime!(mode.has_two_batches) {
        is_second = !(at / extent.batch).is_multiple_of(2);
    }
    is_second
}

#[cube]
fn of_batch(both: Pair, is_second: bool) -> f32 {
    select(is_second, both.extract(1usize), both.extract(0usize))
}

/// One term of each of a batch's two sums.
#[cube]
fn terms(first: f32, second: f32, is_second: bool) -> Sums {
    let mut terms = Sums::new(select(is_second, 0.0f32, first));
    terms.insert(1usize, select(is_second, first, 0.0f32));
    terms.insert(2usize, select(is_second, 0.0f32, second));
    terms.insert(3usize, select(is_second, second, 0.0f32));
    terms
}

/// Both sums of the whole channel from this thread's `own`; at [`Stage::Sums`], only those of the stretch.
#[cube]
fn gather(own: Sums, sums: &mut [Sums], channel: usize, extent: &Extent, #[comptime] stage: Stage) -> (Pair, Pair) {
    let mut own = own;
    if comptime!(stage == Stage::Finish) {
        for stretch in range_stepped(UNIT_POS as usize, extent.stretches, THREADS) {
            own += sums[channel * extent.stretches + stretch];
        }
    }
    let all = across_group(own, Fold::Sum);
    if comptime!(stage == Stage::Sums) {
        let is_leader = UNIT_POS == 0;
        if is_leader {
            sums[CUBE_POS] = all;
        }
    }
    (pair(all.extract(0usize), all.extract(1usize)), pair(all.extract(2usize), all.extract(3usize)))
}

#[cube]
fn keep(statistics: &mut [f32], row: usize, channel: usize, extent: &Extent, both: Pair) {
    statistics[2 * row * extent.channels + channel] = both.extract(0usize);
    statistics[(2 * row + 1) * extent.channels + channel] = both.extract(1usize);
}

#[cube]
fn recall(statistics: &[f32], row: usize, channel: usize, extent: &Extent) -> Pair {
    pair(statistics[2 * row * extent.channels + channel], statistics[(2 * row + 1) * extent.channels + channel])
}

/// `x` receives the total of the parts. Without a split, it is their buffer.
#[cube(launch_unchecked)]
fn normalise(
    parts: &[f32],
    gamma: &[f32],
    beta: &[f32],
    sums: &mut [Sums],
    x: &mut [f32],
    out: &mut [f32],
    statistics: &mut [f32],
    stack: &Stack,
    extent: &Extent,
    #[comptime] mode: Mode,
) {
    if CUBE_POS < extent.channels * extent.stretches {
        let share = share(extent);
        let is_split = comptime!(mode.is_split);
        // Sums about a batch's first value do not cancel when the mean is large.
        let mut origin = Pair::new(total_at(parts, share.channel * extent.run, stack, is_split));
        if comptime!(mode.has_two_batches) {
            origin.insert(1usize, total_at(parts, share.channel * extent.run + extent.batch, stack, is_split));
        }
        let mut own = Sums::new(0.0);
        if comptime!(mode.stage != Stage::Finish) {
            for at in range_stepped(share.first, share.end, THREADS) {
                let value = total_at(parts, at, stack, is_split);
                if is_split {
                    x[at] = value;
                }
                let is_second = is_of_second_batch(at, extent, mode);
                let offset = value - of_batch(origin, is_second);
                own += terms(offset, offset * offset, is_second);
            }
        }
        let (offsets, squares) = gather(own, sums, share.channel, extent, comptime!(mode.stage));
        if comptime!(mode.stage != Stage::Sums) {
            let offset = offsets / Pair::new(extent.count);
            let mean = origin + offset;
            let variance = (squares / Pair::new(extent.count) - offset * offset).abs();
            let scale = Pair::new(gamma[extent.gamma + share.channel]) / (variance + Pair::new(EPSILON)).sqrt();
            let shift = beta[extent.beta + share.channel];
            for at in range_stepped(share.first, share.end, THREADS) {
                let is_second = is_of_second_batch(at, extent, mode);
                let y = fma(x[at] - of_batch(mean, is_second), of_batch(scale, is_second), shift);
                out[at] = leak(y, y, extent.slope);
            }
            if share.leads {
                keep(statistics, MEAN, share.channel, extent, mean);
                keep(statistics, VARIANCE, share.channel, extent, variance);
                keep(statistics, SCALE, share.channel, extent, scale);
                keep(statistics, SHIFT, share.channel, extent, Pair::new(shift));
            }
        }
    }
}

/// The total of a split gradient waits in `of_x` between the two passes.
#[cube(launch_unchecked)]
fn normalise_backward(
    x: &[f32],
    gradient: &[f32],
    statistics: &[f32],
    sums: &mut [Sums],
    of_x: &mut [f32],
    of_gamma: &mut [f32],
    of_beta: &mut [f32],
    stack: &Stack,
    extent: &Extent,
    weights_wanted: u32,
    #[comptime] mode: Mode,
) {
    if CUBE_POS < extent.channels * extent.stretches {
        let share = share(extent);
        let is_split = comptime!(mode.is_split);
        let mean = recall(statistics, MEAN, share.channel, extent);
        let variance = recall(statistics, VARIANCE, share.channel, extent) + Pair::new(EPSILON);
        let scale = recall(statistics, SCALE, share.channel, extent);
        let shift = recall(statistics, SHIFT, share.channel, extent).extract(0usize);
        let mut own = Sums::new(0.0);
        if comptime!(mode.stage != Stage::Finish) {
            for at in range_stepped(share.first, share.end, THREADS) {
                let of_y = total_at(gradient, at, stack, is_split);
                if is_split {
                    of_x[at] = of_y;
                }
                let is_second = is_of_second_batch(at, extent, mode);
                let centred = x[at] - of_batch(mean, is_second);
                let passed = leak(fma(centred, of_batch(scale, is_second), shift), of_y, extent.slope);
                own += terms(passed, passed * centred, is_second);
            }
        }
        let (sum, weighted) = gather(own, sums, share.channel, extent, comptime!(mode.stage));
        if comptime!(mode.stage != Stage::Sums) {
            let offset = sum / Pair::new(extent.count);
            let tilt = weighted / (variance * Pair::new(extent.count));
            for at in range_stepped(share.first, share.end, THREADS) {
                let of_y = if is_split { of_x[at] } else { gradient[at] };
                let is_second = is_of_second_batch(at, extent, mode);
                let centred = x[at] - of_batch(mean, is_second);
                let own_scale = of_batch(scale, is_second);
                let passed = leak(fma(centred, own_scale, shift), of_y, extent.slope);
                of_x[at] = own_scale * (passed - of_batch(offset, is_second) - centred * of_batch(tilt, is_second));
            }
            if share.leads && weights_wanted != 0 {
                let of_scale = weighted / variance.sqrt();
                of_gamma[extent.gamma + share.channel] = of_scale.extract(0usize) + of_scale.extract(1usize);
                of_beta[extent.beta + share.channel] = sum.extract(0usize) + sum.extract(1usize);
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
