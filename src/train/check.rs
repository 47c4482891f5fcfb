//! Checking a GPU before a run is trusted to it.

use std::time::Instant;

use burn::tensor::Device;
use serde::Serialize;

use super::networks::{self, Subject};
use super::{Config, Job};
use crate::backend::is_gpu;
use crate::constraint::{Constraint, HalfSpaces, L1Ball, L2Ball, On, Projection, Set};
use crate::data::Images;
use crate::gan::{Blueprint, DISCRIMINATOR, SampleSet};
use crate::kernels::check::{Passed, Sizes, StandIn, check_once, compare_with_cpu};
use crate::kernels::{Precision, multiplies_bf16, slabs};
use crate::{Result, Stream};

/// The length of the vectors that stand-ins for a run's sets project.
const DIMENSION: usize = 1 << 15;

/// A check that a GPU has passed.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct DeviceCheck {
    /// How many outputs and gradients were compared with the CPU's.
    pub results: usize,
    /// How long that took, with compiling the kernels.
    pub seconds: f64,
}

/// Runs each GPU kernel against the CPU, at the sizes of `config` as far as that is cheap. A mismatch
/// is an error that names the kernel and the adapter. A device that is no GPU gives `None`.
///
/// Whatever trains, samples or scores does this itself, once for each binary, card and driver.
pub fn check_device(config: &Config, device: &Device) -> Result<Option<DeviceCheck>> {
    let config = &config.checked()?;
    let images = networks::stand_in(config, &())?;
    let sample_set = super::sample_rules::sample_set(config, images.shape(), &())?;
    let started = Instant::now();
    let results = compare_with_cpu(device, &sizes_of(config, &images, sample_set.as_deref(), device)?)?;
    Ok(results.map(|results| DeviceCheck { results, seconds: started.elapsed().as_secs_f64() }))
}

/// As [`check_device`], unless the cache says that the device has passed.
pub(crate) fn check_device_once(config: &Config, device: &Device) -> Result<()> {
    check_and_tell(Job { config, device, progress: &() }, &networks::stand_in(config, &())?, None)
}

fn sizes_of(config: &Config, images: &Images, sample_set: Option<&SampleSet>, device: &Device) -> Result<Sizes> {
    let blueprint = networks::blueprint(config, &Subject::of(images, config)?)?;
    if !is_gpu(device) {
        return Ok(Sizes::default());
    }
    let generator = blueprint.generator();
    let critic = blueprint.critic();
    let changes = config.data.augmenting().draw(&mut Stream::new(0, "check", 0), 16, blueprint.shape, blueprint.range);
    Ok(Sizes {
        trained: vec![generator.pass(1, config.batch), critic.pass(2, config.batch), critic.pass(1, config.batch)],
        applied: vec![generator.pass(1, blueprint.samples_a_pass())],
        critic: Some((critic.pass(2, config.batch), config.model.loss.terms(DISCRIMINATOR).0)),
        projected: sample_set.map(|set| (blueprint.shape.dims(), set.region.multipliers())),
        augmented: changes.map(|changes| (blueprint.shape.dims(), changes)),
        sets: config.constraints.iter().filter_map(|spec| stand_in_for(spec).transpose()).collect::<Result<_>>()?,
        vector: Some(generator.layout.size().max(critic.layout.size())),
    })
}

/// A set that normal draws lie outside of, if a GPU has kernels of its own for this kind.
fn stand_in_for(spec: &Constraint) -> Result<Option<StandIn>> {
    let (name, set): (_, Box<dyn Set>) = match &*spec.kind {
        _ if spec.target() != On::Weights => return Ok(None),
        "l1-ball" => ("l1 ball".into(), Box::new(L1Ball::new(0.2 * DIMENSION as f64)?)),
        "l2-ball" => ("l2 ball".into(), Box::new(L2Ball::new(0.5 * (DIMENSION as f64).sqrt())?)),
        "halfspaces" | "random-halfspaces" => {
            let count = spec.key("count").filter(|count| (10..=slabs::MOST_ROWS).contains(count)).unwrap_or(10);
            let projection = spec.key("projection").unwrap_or(Projection::Exact);
            let set = HalfSpaces::random(0, "check", count, DIMENSION, projection)?;
            (format!("{projection} projection onto {count} half-spaces"), Box::new(set))
        }
        _ => return Ok(None),
    };
    Ok(Some(StandIn { name, dimension: DIMENSION, project: Box::new(move |x| set.project(x)) }))
}

pub(super) fn check_and_tell(job: Job, images: &Images, sample_set: Option<&SampleSet>) -> Result<()> {
    let Job { config, device, progress } = job;
    let started = Instant::now();
    if let Some(passed) = check_once(device, &sizes_of(config, images, sample_set, device)?)? {
        let when = match passed {
            Passed::Now => format!("in {:.1} s", started.elapsed().as_secs_f64()),
            Passed::Earlier => "earlier".to_owned(),
        };
        progress.notice(&format!("the GPU's kernels agree with the CPU's (checked {when})"));
    }
    if config.model.precision == Precision::Bf16 && !multiplies_bf16(device) {
        progress.notice(
            "acvi has no bf16 instruction on this device, so it rounds to bf16 and multiplies in f32; \
             that is slower than `model.precision = \"f32\"`",
        );
    }
    Ok(())
}

/// Checks the kernels with which a stored run draws its samples and measures its statistics.
pub(super) fn check_for_sampling(blueprint: &Blueprint, device: &Device) -> Result<()> {
    let sizes = Sizes {
        applied: blueprint.networks.iter().rev().map(|network| network.pass(1, blueprint.samples_a_pass())).collect(),
        projected: blueprint.sample_set.as_ref().map(|set| (blueprint.shape.dims(), set.region.multipliers())),
        ..Sizes::default()
    };
    check_once(device, &sizes).map(drop)
}
