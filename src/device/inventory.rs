//! The devices that there are, and opening one of them.

use burn::tensor::Device;
use itertools::Itertools;

#[cfg(feature = "wgpu")]
use super::adapters;
#[cfg(feature = "cuda")]
use super::cuda;
use super::{DeviceChoice, DeviceInfo};
use crate::backend::note_driver;
use crate::{Error, Result, invalid};

/// Every usable device, GPUs first.
pub fn available() -> Vec<DeviceInfo> {
    let cuda_cards = through_cuda().into_iter().flatten().collect();
    let mut devices = [cuda_cards, wgpu_adapters(), cards_of_later_apis(), vec![cpu()]].concat();
    devices.extend(cfg!(feature = "ndarray").then(reference));
    devices
}

/// Each visible card that CUDA can use, or else what is passed over, why, and what would cure it.
pub(crate) fn through_cuda() -> Vec<Result<DeviceInfo, String>> {
    cfg_select! {
        feature = "cuda" => cuda::list(),
        _ => {
            let lack = |_| Err("CUDA: this build lacks it; build with `--features cuda`".to_owned());
            super::nvidia::cards().first().map(lack).into_iter().collect()
        }
    }
}

fn wgpu_adapters() -> Vec<DeviceInfo> {
    cfg_select! {
        feature = "wgpu" => adapters::list(),
        _ => Vec::new(),
    }
}

pub(super) fn cards_of_first_api() -> Vec<DeviceInfo> {
    wgpu_adapters().into_iter().filter(|adapter| adapter.hardware_gpu).collect()
}

pub(super) fn cards_of_later_apis() -> Vec<DeviceInfo> {
    cfg_select! {
        feature = "wgpu" => adapters::of_later_apis(),
        _ => Vec::new(),
    }
}

pub(super) fn cpu() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Cpu, format!("{} threads", rayon::current_num_threads()), false)
}

fn reference() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Ndarray, "the slow reference back end".into(), false)
}

/// `auto` names none.
pub(super) fn open(choice: DeviceChoice) -> Result<(Device, DeviceInfo)> {
    let (device, info) = match choice {
        DeviceChoice::Cpu => Ok((Device::flex(), cpu())),
        #[cfg(feature = "wgpu")]
        DeviceChoice::Gpu(_) | DeviceChoice::Dx12(_) | DeviceChoice::OpenGl(_) => {
            adapters::open(choice)?.ok_or_else(|| missing(choice))
        }
        #[cfg(feature = "cuda")]
        DeviceChoice::Cuda(index) => cuda::open(index)?.ok_or_else(|| missing(choice)),
        #[cfg(feature = "ndarray")]
        #[allow(deprecated)]
        DeviceChoice::Ndarray => Ok((Device::ndarray(), reference())),
        #[allow(unreachable_patterns)]
        _ => Err(missing(choice)),
    }?;
    if let Some(driver) = &info.driver {
        note_driver(&device, driver);
    }
    Ok((device, info))
}

fn missing(choice: DeviceChoice) -> Error {
    let names = available().into_iter().map(|device| device.name).join(", ");
    let cause = "its driver is missing, or this build lacks its cargo feature";
    invalid!("there is no device {choice}: {cause}; use one of {names}")
}
