//! Projecting each image of a batch onto a [`Region`], with one workgroup an image.
//!
//! A workgroup leaves as soon as its image is done, so nothing is read back. The steps are spread over
//! a fixed number of launches, which leaves room for some ten times the usual work.

mod newton;

use std::sync::Arc;

use burn::tensor::{Device, Tensor};
use burn_cubecl::Cube;
use burn_cubecl::tensor::CubeTensor;

use super::launch::{THREADS, Work};
use super::storage::{dims, empty, empty_image, launch, len, raw, tensor};
use crate::backend::{read, upload};
use crate::kernels::cpu;
use crate::kernels::operation::apply;
use crate::kernels::region::{Region, TRAINING_STEPS, ToPixels};
use newton::{ExtentLaunch, PIXEL_VECTORS, ROW_VECTORS, STAGED};

/// The loop turns of a thread in one launch. Mesa's software Vulkan ends all loops after 65,535.
const LOOPS: usize = 50_000;
/// Every pass has a dozen barriers, so a workgroup has no more threads than keep a pass this short.
const SHORT_PASS: usize = 600;
/// The passes over the rows that a launch must have room for.
const FEWEST_PASSES: usize = 8;
/// The most restarts of conjugate gradients for a gradient.
const GRADIENT_LAUNCHES: usize = 16;

/// How the work on a region is cut into launches.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    threads: usize,
    /// The threads that share the product of one row.
    lanes: usize,
    /// The loop turns of one product with the rows and one with their transpose.
    pass_loops: usize,
    inner_steps: usize,
}

impl Plan {
    /// `None` if the rows are too many and too long for a workgroup.
    pub(super) fn new(region: &Region) -> Option<Self> {
        let is_short = |plan: &Self| plan.pass_loops <= SHORT_PASS;
        let narrow = [32, 64, 128].into_iter().map(|threads| Self::with_threads(region, threads)).find(is_short);
        let plan = narrow.unwrap_or_else(|| Self::with_threads(region, THREADS));
        (LOOPS / plan.pass_loops >= FEWEST_PASSES && region.multipliers() <= STAGED).then_some(plan)
    }

    fn with_threads(region: &Region, threads: usize) -> Self {
        let size = region.size();
        let rows = region.multipliers();
        let lanes = (threads / rows.max(1)).clamp(1, size.isqrt());
        let rounds = rows.div_ceil(threads);
        // Each loop takes one more turn to find its end.
        let combining = rounds + 1 + size.div_ceil(threads) * (rows + 4);
        let staging = size.div_ceil(threads) + 4 * size.div_ceil(STAGED);
        let multiplying = rounds * (staging + size.div_ceil(lanes) + lanes + 6);
        let summing = threads + 4 * rows.min(threads) + 20;
        let pass_loops = combining + multiplying + summing;
        let inner_steps = region.most_inner_steps().min((LOOPS / pass_loops).saturating_sub(2));
        Self { threads, lanes, pass_loops, inner_steps }
    }

    fn work(self, samples: usize, passes: usize, work: &CubeTensor) -> Work {
        Work { groups: samples, threads_a_group: self.threads, loops: passes * self.pass_loops, numbers: len(work) }
    }
}

/// The lower limits, the upper ones, the rows and the bounds. Pixels go channel by channel, as in the kernels' images.
pub(super) fn tables(region: &Region, channels: usize, device: &Device) -> CubeTensor {
    let build = || {
        let own = &region.singles;
        let images = [&own.min[..], &own.max].into_iter().chain(own.rows.chunks(region.size()));
        let planes =
            images.flat_map(|image| (0..channels).map(move |channel| image[channel..].iter().step_by(channels)));
        planes.flatten().copied().chain(region.bounds.iter().map(|&bound| bound as f32)).collect()
    };
    raw(region.copies.on(device, build))
}

/// Projected images, with what their gradient needs.
pub(super) struct Batch {
    pub output: CubeTensor,
    tables: CubeTensor,
    /// Each image's pixels, multipliers and scratch space.
    work: CubeTensor,
    plan: Plan,
}

impl Batch {
    pub(super) fn project(
        region: &Region,
        plan: Plan,
        tables: CubeTensor,
        input: &CubeTensor,
        range: ToPixels,
    ) -> Self {
        let samples = dims::<4>(input)[0];
        assert_eq!(len(input), samples * region.size());
        let work = empty([samples, PIXEL_VECTORS * region.size() + ROW_VECTORS * region.multipliers() + 1], input);
        let output = empty_image(dims(input), input);
        // A launch takes no step that might not fit, but a step mostly needs far fewer passes than it may.
        let passes = LOOPS / plan.pass_loops;
        let usual_passes = 2 + region.multipliers().isqrt();
        let steps_a_launch = 1 + (passes - plan.inner_steps - 2) / usual_passes;
        for launch in 0..TRAINING_STEPS.div_ceil(steps_a_launch) {
            let size = plan.work(samples, passes, &work);
            let extent = extent(region, plan, samples);
            // SAFETY: a workgroup keeps to its own sample of the images and its own row of `work`, all
            // of which have the sizes of the extent.
            unsafe {
                launch!(
                    newton::ascend,
                    size,
                    [input, &tables, &work, &output],
                    extent,
                    launch,
                    passes,
                    range.scale,
                    range.offset,
                    region.training_tolerance() as f32,
                    region.first_reach() as f32
                )
            };
        }
        Self { output, tables, work, plan }
    }

    /// The input's gradient, from the output's.
    pub(super) fn gradient(&self, region: &Region, of_output: &CubeTensor) -> CubeTensor {
        let samples = dims::<4>(of_output)[0];
        let plan = self.plan;
        assert_eq!(len(of_output), len(&self.output));
        let of_input = empty_image(dims(of_output), of_output);
        for launch in 0..region.most_inner_steps().div_ceil(plan.inner_steps).min(GRADIENT_LAUNCHES) {
            let size = plan.work(samples, plan.inner_steps + 2, &self.work);
            let extent = extent(region, plan, samples);
            // SAFETY: as in `project`.
            unsafe {
                launch!(newton::pull_back, size, [of_output, &self.tables, &self.work, &of_input], extent, launch)
            };
        }
        of_input
    }
}

/// For a region without a [`Plan`]: the images and their gradient go through the CPU's kernel.
pub(super) fn on_host(x: Tensor<4>, region: Arc<Region>, range: ToPixels) -> Tensor<4> {
    const PIXEL_MAJOR: [usize; 4] = [2, 3, 0, 1];
    let shape = x.dims();
    let device = x.device().without_autodiff();
    let fetch = |images: CubeTensor| read::<f32, 4>(&tensor(images).permute(PIXEL_MAJOR));
    let send =
        move |values: Vec<f32>| raw(upload(values, PIXEL_MAJOR.map(|axis| shape[axis]), &device).permute(PIXEL_MAJOR));
    apply::<Cube, 4, 1>([x], |[x]| {
        let batch = cpu::projection::Batch::project(&region, &fetch(x), shape[1], range);
        let output = send(batch.output(range));
        (output, Box::new(move |gradient, _| [Some(send(batch.gradient(&region, &fetch(gradient))))]))
    })
}

fn extent(region: &Region, plan: Plan, samples: usize) -> ExtentLaunch {
    let Plan { threads, lanes, inner_steps, .. } = plan;
    let rows = region.bounds.len();
    let radius = region.radius.unwrap_or(1.0) as f32;
    let size = region.size();
    let multipliers = region.multipliers();
    ExtentLaunch::new(samples, size, rows, multipliers, region.equalities, threads, lanes, inner_steps, radius)
}
