//! Loops over `[row][channel]` values that treat each channel in its own way.

use super::{SUMMED_AT_A_TIME, output_buffer, tasks, vectorised};

/// Fewer lanes would not keep the vector units busy.
const FEWEST_LANES: usize = 64;

/// Several rows are taken as one stripe, so that even a narrow layer has long inner loops.
#[derive(Clone, Copy)]
pub(super) struct Stripes {
    pub channels: usize,
    width: usize,
}

impl Stripes {
    pub(super) fn new(channels: usize) -> Self {
        Self { channels, width: channels * 256_usize.div_ceil(channels) }
    }

    /// A value for each lane of a stripe.
    pub(super) fn spread(&self, value: impl Fn(usize) -> f32) -> Vec<f32> {
        (0..self.channels).map(value).collect::<Vec<_>>().repeat(self.width / self.channels)
    }

    /// Two sums for each channel: in f32 within a run of stripes, and in f64 across runs. `add` is given
    /// the place of its first value, that value's lane, and the sums from that lane on.
    pub(super) fn sums(&self, len: usize, add: impl Fn(usize, usize, &mut [f32], &mut [f32]) + Sync) -> Vec<[f64; 2]> {
        let run = SUMMED_AT_A_TIME.next_multiple_of(self.width);
        let runs = len.div_ceil(run);
        // Lanes are independent, so a few runs make more tasks without a change to any sum.
        let lanes = self.width.div_ceil(tasks::ENOUGH.div_ceil(runs)).next_multiple_of(FEWEST_LANES);
        let mut partials = [(); 2].map(|()| output_buffer::<f32>(runs * self.width));
        let [firsts, seconds] =
            partials.each_mut().map(|sums| sums.chunks_mut(self.width).flat_map(|run| run.chunks_mut(lanes)));
        let parts = firsts.zip(seconds).collect::<Vec<_>>();
        let parts_a_run = self.width.div_ceil(lanes);
        tasks::each(parts.into_iter().enumerate(), |(task, (first, second))| {
            let begin = task / parts_a_run * run;
            let lane = task % parts_a_run * lanes;
            vectorised!(|| {
                first.fill(0.0);
                second.fill(0.0);
                for start in (begin + lane..len.min(begin + run)).step_by(self.width) {
                    let count = first.len().min(len - start);
                    add(start, lane, &mut first[..count], &mut second[..count]);
                }
            });
        });
        let [firsts, seconds] = partials.map(|sums| self.total(&sums));
        firsts.into_iter().zip(seconds).map(Into::into).collect()
    }

    fn total(&self, rows: &[f32]) -> Vec<f64> {
        let mut totals = vec![0.0; self.channels];
        vectorised!(|| {
            for row in rows.chunks(self.channels) {
                totals.iter_mut().zip(row).for_each(|(total, value)| *total += f64::from(*value));
            }
        });
        totals
    }

    pub(super) fn fill(&self, len: usize, write_stripe: impl Fn(usize, &mut [f32]) + Sync) -> Vec<f32> {
        let mut result = output_buffer(len);
        let size = tasks::size_for(len).next_multiple_of(self.width);
        tasks::each(result.chunks_mut(size).enumerate(), |(task, out)| {
            vectorised!(|| {
                for (stripe, out) in out.chunks_mut(self.width).enumerate() {
                    write_stripe(task * size + stripe * self.width, out);
                }
            });
        });
        result
    }
}
