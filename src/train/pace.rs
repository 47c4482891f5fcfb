//! How fast a config trains on a device, found within a given time.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use burn::tensor::Device;
use serde::Serialize;

use super::bench::{confirm_computed, flop_a_sample, prepare};
use super::session::{Prepared, Start};
use super::setup::Setup;
use super::{Config, Job};
use crate::backend::{Traffic, guarded, wait_for};
use crate::gan::Model;
use crate::kernels::Launches;
use crate::method::Driver;
use crate::{Progress, Result};

/// Means over the timed updates.
#[derive(Serialize)]
pub(crate) struct Pace {
    pub updates: u64,
    pub update_ms: f64,
    pub gflops: f64,
    pub launches: f64,
    pub read_backs: f64,
}

/// Unlike a benchmark, it is given a time, and not a number of updates. It times at least one update.
pub(crate) fn pace(config: &Config, allowed: Duration, device: &Device, progress: &dyn Progress) -> Result<Pace> {
    let (config, images) = prepare(config, device, progress)?;
    guarded(device, || {
        let Setup { mut driver, blueprint } = Setup::standing_in(Job { config: &config, device, progress }, &images)?;
        run_for(&mut driver, allowed / 4, device)?;
        let calls = driver.problem().operator_calls();
        Traffic::take();
        let (timed, launches) = Launches::during(|| run_for(&mut driver, allowed, device));
        let (updates, seconds) = timed?;
        let flop =
            (driver.problem().operator_calls() - calls) as f64 * (config.batch * flop_a_sample(&blueprint)) as f64;
        let read_backs = Traffic::take().read_backs;
        confirm_computed(&driver);
        Ok(Pace {
            updates,
            update_ms: 1e3 * seconds / updates as f64,
            gflops: flop / seconds / 1e9,
            launches: launches.count as f64 / updates as f64,
            read_backs: read_backs as f64 / updates as f64,
        })
    })
}

/// The seconds that a run spends beside its updates.
#[derive(Clone, Copy)]
pub(crate) struct Overheads {
    /// Reading the data and preparing to score against it.
    pub start: f64,
    pub score: f64,
    /// It adds the scores whose cost is quadratic.
    pub last_score: f64,
}

/// Measured on the config's own data.
pub(crate) fn overheads(config: &Config, device: &Device) -> Result<Overheads> {
    let started = Instant::now();
    let job = Job { config, device, progress: &() };
    let Prepared { driver, blueprint, scorer, .. } = Prepared::new(job, config.data.load(&())?, Start::Fresh)?;
    let start = started.elapsed().as_secs_f64();
    let time_score = |is_last: bool| {
        let Some(scorer) = &scorer else { return Ok(0.0) };
        let started = Instant::now();
        let model = Model::new(&blueprint, &driver.deliver()?, Vec::new(), device);
        let sightings = model.sightings(scorer, config.eval.samples, config.eval.clamp);
        model.tally(scorer, config.eval.samples, sightings, is_last, &()).map(|_| started.elapsed().as_secs_f64())
    };
    guarded(device, || Ok(Overheads { start, last_score: time_score(true)?, score: time_score(false)? }))
}

/// The updates and the seconds. The device is waited for each time that their number has doubled.
fn run_for(driver: &mut Driver, allowed: Duration, device: &Device) -> Result<(u64, f64)> {
    let started = Instant::now();
    let mut updates = 0_u64;
    driver.run(u64::MAX, &mut |_: &Driver| {
        updates += 1;
        if !updates.is_power_of_two() {
            return Ok(ControlFlow::Continue(()));
        }
        wait_for(device);
        Ok(if 2 * started.elapsed() > allowed { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok((updates, started.elapsed().as_secs_f64()))
}
