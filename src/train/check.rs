//! Checking a GPU before a run is trusted to it.

use std::time::Instant;

use burn::tensor::Device;
use serde::Serialize;

use super::Config;
use super::networks::{self, Subject};
use crate::constraint::On;
use crate::data::Images;
use crate::kernels::check::{Sizes, compare_with_cpu};
use crate::kernels::multiplies_bf16;
use crate::kernels::precision::Precision;
use crate::{Progress, Result};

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
/// Training, resuming and benchmarks do this themselves.
pub fn check_device(config: &Config, device: &Device) -> Result<Option<DeviceCheck>> {
    check_for(config, &networks::stand_in(config, &())?, device)
}

fn check_for(config: &Config, images: &Images, device: &Device) -> Result<Option<DeviceCheck>> {
    let [discriminator, generator] = networks::blueprint(config, &Subject::of(images, config)?)?.networks;
    let (mut sizes, started) = (Sizes::default(), Instant::now());
    generator.add_sizes(config.batch, &mut sizes);
    discriminator.add_sizes(if config.model.joint_batches { 2 * config.batch } else { config.batch }, &mut sizes);
    let is_projected = config.constraints.iter().any(|spec| spec.target() == On::EachSample);
    sizes.projected = is_projected.then(|| images.shape().dims());
    let results = compare_with_cpu(device, &sizes)?;
    Ok(results.map(|results| DeviceCheck { results, seconds: started.elapsed().as_secs_f64() }))
}

pub(super) fn check_and_tell(config: &Config, images: &Images, device: &Device, progress: &dyn Progress) -> Result<()> {
    if let Some(check) = check_for(config, images, device)? {
        progress.notice(&format!("the GPU's kernels agree with the CPU's (checked in {:.1} s)", check.seconds));
    }
    if config.model.precision == Precision::Bf16 && !multiplies_bf16(device) {
        progress.notice(
            "acvi has no bf16 instruction on this device, so it rounds to bf16 and multiplies in f32; \
             that is slower than `model.precision = \"f32\"`",
        );
    }
    Ok(())
}
