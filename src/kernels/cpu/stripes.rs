//! Loops over `[row][channel]` values that treat each channel in its own way.

use rayon::prelude::*;

use super::{TASK, output_buffer, vectorised};

/// Several rows are taken as one, so that even a narrow layer has long inner loops.
#[derive(Clone, Copy)]
pub struct Stripes {
    pub channels: usize,
    width: usize,
    task: usize,
}

impl Stripes {
    pub fn new(channels: usize) -> Self {
        let width = channels * 256_usize.div_ceil(channels);
        Self { channels, width, task: width * TASK.div_ceil(width) }
    }

    pub fn spread(&self, value: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..self.channels).map(value).collect::<Vec<_>>().repeat(self.width / self.channels)
    }

    /// Two sums for each channel: f32 within a task, f64 across tasks.
    pub fn sums(&self, len: usize, add_stripe: impl Fn(usize, &mut [f32], &mut [f32]) + Sync) -> Vec<[f64; 2]> {
        let partial = |task: usize| {
            let (mut first, mut second) = (vec![0.0; self.width], vec![0.0; self.width]);
            vectorised(
                #[inline(always)]
                || {
                    for start in (task * self.task..len.min((task + 1) * self.task)).step_by(self.width) {
                        let width = self.width.min(len - start);
                        add_stripe(start, &mut first[..width], &mut second[..width]);
                    }
                },
            );
            (first, second)
        };
        let partials: Vec<_> = (0..len.div_ceil(self.task)).into_par_iter().map(partial).collect();
        let mut totals = vec![[0.0; 2]; self.channels];
        for (first, second) in &partials {
            for (first, second) in first.chunks(self.channels).zip(second.chunks(self.channels)) {
                for ((total, first), second) in totals.iter_mut().zip(first).zip(second) {
                    *total = [total[0] + f64::from(*first), total[1] + f64::from(*second)];
                }
            }
        }
        totals
    }

    pub fn fill(&self, len: usize, write_stripe: impl Fn(usize, &mut [f32]) + Sync) -> Vec<f32> {
        let mut result = output_buffer(len);
        result.par_chunks_mut(self.task).enumerate().for_each(|(task, out)| {
            vectorised(
                #[inline(always)]
                || {
                    for (stripe, out) in out.chunks_mut(self.width).enumerate() {
                        write_stripe(task * self.task + stripe * self.width, out);
                    }
                },
            );
        });
        result
    }
}
