//! Finding and opening NVIDIA cards through CUDA.

use burn::tensor::Device;

use super::{DeviceChoice, DeviceInfo, nvidia};
use crate::kernels::cuda::{Card, Driver, NoDriver, prepare};
use crate::{Result, failed, invalid};

/// Each visible card that can be used, or else what is passed over, why, and what would cure it.
pub(super) fn list() -> Vec<Result<DeviceInfo, String>> {
    match Driver::get() {
        Ok(driver) => {
            let with_name = |index, reason| format!("{}: {reason}", DeviceChoice::Cuda(index));
            let cards = driver.cards.iter().enumerate();
            cards
                .map(|(index, card)| describe(index, card, driver).map_err(|reason| with_name(index, reason)))
                .collect()
        }
        // Most machines without the driver have no card of NVIDIA's either.
        Err(NoDriver::NotInstalled) if nvidia::cards().is_empty() => Vec::new(),
        Err(reason) => vec![Err(format!("CUDA: {reason}"))],
    }
}

/// `None` if the driver shows fewer cards.
pub(super) fn open(index: usize) -> Result<Option<(Device, DeviceInfo)>> {
    let choice = DeviceChoice::Cuda(index);
    let driver = Driver::get().map_err(|reason| invalid!("there is no device {choice}: {reason}"))?;
    let Some(card) = driver.cards.get(index) else { return Ok(None) };
    let info = describe(index, card, driver).map_err(|reason| failed!("cannot use {choice}: {reason}"))?;
    Ok(Some((Device::cuda(index), info)))
}

fn describe(index: usize, card: &Card, driver: &Driver) -> Result<DeviceInfo, String> {
    let software = format!("{driver}, {}", prepare(card, driver)?);
    Ok(DeviceInfo {
        pci_address: card.pci_address.clone(),
        is_nvidia: true,
        is_address_sure: true,
        driver: Some(software.clone()),
        ..DeviceInfo::new(DeviceChoice::Cuda(index), format!("{}, driver {software}", card.name), true)
    })
}
