//! Timing the updates that training runs.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use burn::tensor::Device;
use serde::Serialize;

use super::check::check_and_tell;
use super::sample_rules::sample_set;
use super::setup::Setup;
use super::{Config, Job, networks};
use crate::backend::{Traffic, guarded, is_cpu, is_gpu, wait_for};
use crate::data::{Dataset, Images};
use crate::game::vector;
use crate::gan::Blueprint;
use crate::kernels::Launches;
use crate::kernels::cpu::{census, tasks};
use crate::method::{Driver, Timings};
use crate::nn::Network;
use crate::{Progress, Result, kernels, settings};

/// One whole round of the papers' PI-ACVI.
const ROUND: u64 = 20;

/// How fast an update is.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Benchmark {
    /// The number of timed updates.
    pub updates: u64,
    /// The median update, with optimizer and projection. A GPU works ahead of the host, as in training, so there each
    /// update counts with the mean of its round of 20.
    pub median_update_ms: f64,
    /// The mean update. Unlike the median, it shows work that is done only now and then.
    pub mean_update_ms: f64,
    /// The mean time in the networks' forward and backward passes.
    pub networks_ms: f64,
    /// The mean time in the method itself.
    pub optimizer_ms: f64,
    /// The mean time in projections, barrier steps and the like.
    pub projection_ms: f64,
    /// The time to draw the constraints and set the method up.
    pub setup_seconds: f64,
    /// The arithmetic of convolutions and linear layers in one update, without products with padding.
    pub gflop_per_update: f64,
    /// On the CPU, what its cores reach on multiply-adds alone.
    pub peak_gflops: Option<f64>,
    /// On the CPU, the share of an update that no parallel loop covers, timed with all of it on one thread.
    pub one_thread_share: Option<f64>,
    /// Likewise, the share in loops of fewer than 16 tasks.
    pub narrow_share: Option<f64>,
    /// All traffic to and from a GPU during the timed updates.
    pub traffic: Traffic,
    /// On a GPU, all launches of the timed updates.
    pub launches: Option<Launches>,
}

/// Times `updates` updates after `warm_up` untimed ones.
///
/// ACVI's long first inner loop is skipped, so that its `y` steps are timed too. The embedded
/// sample stands in for a data set that would need a download; an update costs the same.
pub fn bench(
    config: &Config,
    updates: u64,
    warm_up: u64,
    device: &Device,
    progress: &dyn Progress,
) -> Result<Benchmark> {
    settings::within("<updates>", updates, 1..=1_000_000)?;
    settings::within("<warm_up>", warm_up, 0..=1_000_000)?;
    let (config, images) = prepare(config, device, progress)?;
    guarded(device, || measure(Job { config: &config, device, progress }, &images, updates, warm_up))
}

/// The config and the images to time with, once the device has passed its check.
pub(super) fn prepare(config: &Config, device: &Device, progress: &dyn Progress) -> Result<(Config, Images)> {
    let mut config = super::initial::pinned(config)?;
    // A long first loop would hide the cost of the steps between loops.
    let usual_loop = config.method.own_value("inner_steps").filter(|_| config.method.uses("first_inner_steps"));
    config.method = config.method.with(usual_loop.map(|steps| ("first_inner_steps".to_owned(), steps.clone())))?;
    let images = match Dataset::named(&config.data.source) {
        Some(_) => networks::stand_in(&config, progress)?,
        None => config.data.load(progress)?,
    };
    let samples = sample_set(&config, images.shape(), &())?;
    check_and_tell(Job { config: &config, device, progress }, &images, samples.as_deref())?;
    Ok((config, images))
}

fn measure(job: Job, images: &Images, updates: u64, warm_up: u64) -> Result<Benchmark> {
    let Job { config, device, .. } = job;
    let started = Instant::now();
    let Setup { mut driver, blueprint } = Setup::standing_in(job, images)?;
    let setup_seconds = started.elapsed().as_secs_f64();
    time(&mut driver, warm_up, 1, "warming up", job)?;
    confirm_computed(&driver);

    // Timing the parts makes a GPU wait between them, so there the whole is timed first.
    Traffic::take();
    let (whole, launches) =
        Launches::during(|| (!is_cpu(device)).then(|| time(&mut driver, updates, ROUND, "timing", job)));
    let whole = whole.transpose()?;
    let traffic = Traffic::take();
    let calls = driver.problem().operator_calls();
    driver.problem.timed_device = Some(device.clone());
    let in_parts = time(&mut driver, updates, 1, "timing the parts", job)?;
    confirm_computed(&driver);
    let Timings { operator, sets } = driver.problem.timings.take();
    let calls_an_update = (driver.problem().operator_calls() - calls) as f64 / updates as f64;

    let on_one_thread = || time(&mut driver, updates.min(ROUND), 1, "timing one thread", job);
    let shares = is_cpu(device).then(|| census::take(|| tasks::serially(on_one_thread))).transpose()?;

    let mean_ms = |total: Duration| 1e3 * total.as_secs_f64() / updates as f64;
    let optimizer_ms = mean_ms(in_parts.iter().sum::<Duration>().saturating_sub(operator + sets));
    let mut times = whole.unwrap_or(in_parts);
    times.sort();
    Ok(Benchmark {
        updates,
        median_update_ms: 500.0 * (times[(times.len() - 1) / 2] + times[times.len() / 2]).as_secs_f64(),
        mean_update_ms: mean_ms(times.iter().sum()),
        networks_ms: mean_ms(operator),
        optimizer_ms,
        projection_ms: mean_ms(sets),
        setup_seconds,
        gflop_per_update: calls_an_update * (config.batch * flop_a_sample(&blueprint)) as f64 / 1e9,
        peak_gflops: is_cpu(device).then(kernels::cpu::peak::gflops),
        one_thread_share: shares.map(|shares| shares.one_thread),
        narrow_share: shares.map(|shares| shares.narrow),
        traffic,
        launches: is_gpu(device).then_some(launches),
    })
}

/// The time of each update. The host waits for the device only after each `round` of updates, which share its time.
fn time(driver: &mut Driver, updates: u64, round: u64, task: &str, job: Job) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    let mut done = 0;
    let mut start = Instant::now();
    // The observer ends the run, which keeps the driver's closing check out of the traffic.
    let mut observer = |_: &Driver| {
        done += 1;
        if done % round == 0 || done == updates {
            wait_for(job.device);
            times.resize(done as usize, start.elapsed() / (done as usize - times.len()) as u32);
            job.progress.advance(task, done, updates);
            start = Instant::now();
        }
        Ok(if done == updates { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    };
    driver.run(if updates == 0 { 0 } else { u64::MAX }, &mut observer)?;
    Ok(times)
}

/// Waiting does not report a launch that failed. Reading anything that depends on it does, so this reads from all the state.
pub(super) fn confirm_computed(driver: &Driver) {
    vector::squared_norms(driver.state().all_points().flat_map(|(_, point)| point.iter().cloned()).collect());
}

/// The generator runs forward twice and backward once. The discriminator runs forward three times,
/// backward three times for its inputs and twice for its weights. No gradient goes to data or latents.
pub(super) fn flop_a_sample(blueprint: &Blueprint) -> usize {
    let [discriminator, generator] = blueprint.networks.each_ref().map(Network::multiply_adds);
    2 * (4 * generator.iter().sum::<usize>() - generator[0] + 8 * discriminator.iter().sum::<usize>()
        - 2 * discriminator[0])
}
