//! From logits to a loss and its slopes, in one launch.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{THREADS, Work, place};
use super::parts::{Parts, Stack, total_at};
use super::reduction::{self, Fold, GROUP_LOOPS, across_group};
use super::storage::{dims, empty, empty_like, launch, len};
use crate::kernels::Penalty;

pub(super) struct Loss {
    pub value: CubeTensor,
    /// Its gradient by the logits.
    slopes: CubeTensor,
}

#[derive(CubeLaunch, CubeType)]
struct Batches {
    /// The samples of one batch.
    size: usize,
    samples: usize,
    classes: usize,
    first_sign: f32,
    last_sign: f32,
}

impl Loss {
    /// The sum over one or two equal batches of the mean of `penalty(sign · logit)`. A batch whose sign is
    /// zero does not count. `own_classes` is one-hot and row-major, and picks the logit in either batch.
    pub(super) fn new(logits: &Parts, own_classes: Option<&CubeTensor>, signs: &[f64], penalty: Penalty) -> Self {
        let [samples, classes, ..] = dims::<4>(&logits.first);
        let size = samples / signs.len();
        assert_eq!(len(&logits.first), signs.len() * own_classes.map_or(size, len));
        let work = Work {
            loops: 2 * classes + logits.count + GROUP_LOOPS,
            ..Work::element_wise(samples, (logits.count + 2) * classes)
        };
        let sums = empty([work.groups], &logits.first);
        let slopes = empty_like(&logits.first);
        let batches = BatchesLaunch::new(size, samples, classes, signs[0] as f32, signs[signs.len() - 1] as f32);
        let is_conditional = own_classes.is_some();
        let own = own_classes.unwrap_or(&logits.first);
        // SAFETY: a thread keeps to its own sample in buffers that were seen to fit, and a workgroup to its own sum.
        unsafe {
            launch!(judge, work, [&logits.first, own, &sums, &slopes], logits.stack(), batches, is_conditional, penalty)
        };
        Self { value: if len(&sums) == 1 { sums } else { reduction::fold(&sums, 1, Fold::Sum) }, slopes }
    }

    /// The logits' gradient, from that of the loss.
    pub(super) fn gradient(self, of_loss: &CubeTensor) -> CubeTensor {
        // SAFETY: no thread goes beyond the slopes, which are ours alone, and only the first factor is read.
        unsafe { launch!(scale, Work::element_wise(len(&self.slopes), 1), [&self.slopes, of_loss], len(&self.slopes)) };
        self.slopes
    }
}

#[cube(launch_unchecked)]
fn judge(
    logits: &[f32],
    own_classes: &[f32],
    sums: &mut [f32],
    slopes: &mut [f32],
    stack: &Stack,
    batches: &Batches,
    #[comptime] is_conditional: bool,
    #[comptime] penalty: Penalty,
) {
    if CUBE_POS * THREADS < batches.samples {
        let sample = place();
        let mut own = 0.0f32;
        if sample < batches.samples {
            let mut own_class = 0usize;
            if is_conditional {
                for class in 0..batches.classes {
                    let is_own = own_classes[sample % batches.size * batches.classes + class] != 0.0;
                    own_class = select(is_own, class, own_class);
                    slopes[class * batches.samples + sample] = 0.0;
                }
            }
            let at = own_class * batches.samples + sample;
            let sign = select(sample < batches.size, batches.first_sign, batches.last_sign);
            let signed = sign * total_at(logits, at, stack, true);
            own = sign.abs() * penalise(signed, penalty);
            slopes[at] = sign * penalty_slope(signed, penalty) / batches.size as f32;
        }
        let all = across_group(Vector::<f32, Const<1>>::new(own), Fold::Sum);
        if UNIT_POS == 0 {
            sums[CUBE_POS] = all.extract(0usize) / batches.size as f32;
        }
    }
}

#[cube]
fn penalise(x: f32, #[comptime] penalty: Penalty) -> f32 {
    match penalty {
        Penalty::Linear => x,
        Penalty::Hinge => max(x + 1.0, 0.0),
        Penalty::Softplus => max(x, 0.0) + (1.0 + (-x.abs()).exp()).ln(),
    }
}

#[cube]
fn penalty_slope(x: f32, #[comptime] penalty: Penalty) -> f32 {
    let mut slope = 1.0f32;
    match penalty {
        Penalty::Linear => {}
        Penalty::Hinge => slope = select(x + 1.0 > 0.0, 1.0f32, 0.0f32),
        Penalty::Softplus => {
            let small = (-x.abs()).exp();
            slope = select(x > 0.0, 1.0f32, small) / (1.0 + small);
        }
    }
    slope
}

#[cube(launch_unchecked)]
fn scale(values: &mut [f32], factor: &[f32], len: usize) {
    let at = place();
    if at < len {
        values[at] *= factor[0];
    }
}
