//! What every part of a run is given.

use burn::tensor::Device;

use super::Config;
use crate::Progress;

/// A checked config, the device that it runs on, and who hears how it goes.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub config: &'a Config,
    pub device: &'a Device,
    pub progress: &'a dyn Progress,
}
