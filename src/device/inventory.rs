//! The devices that there are, and opening one of them.

use burn::tensor::Device;
use itertools::Itertools;

#[cfg(feature = "wgpu")]
use super::adapters;
use super::{DeviceChoice, DeviceInfo};
use crate::{Error, Result, invalid};

/// Every usable device, GPUs first.
pub fn available() -> Vec<DeviceInfo> {
    let mut devices = [cuda_cards(), wgpu_adapters(), cards_of_later_apis(), vec![cpu()]].concat();
    devices.extend(cfg!(feature = "ndarray").then(reference));
    devices
}

pub(super) fn cuda_cards() -> Vec<DeviceInfo> {
    let count = cfg_select! {
        feature = "cuda" => Device::enumerate(burn::tensor::DeviceType::Cuda).len(),
        _ => 0,
    };
    (0..count).map(|index| DeviceInfo::new(DeviceChoice::Cuda(index), "CUDA".into(), true)).collect()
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
    match choice {
        DeviceChoice::Cpu => Ok((Device::flex(), cpu())),
        #[cfg(feature = "wgpu")]
        DeviceChoice::Gpu(_) | DeviceChoice::Dx12(_) | DeviceChoice::OpenGl(_) => {
            adapters::open(choice)?.ok_or_else(|| missing(choice))
        }
        #[cfg(feature = "cuda")]
        DeviceChoice::Cuda(index) => match (cuda_cards().into_iter().nth(index), super::nvidia::missing_toolkit()) {
            (None, _) => Err(missing(choice)),
            (_, Some(advice)) => Err(failed!("cannot compile kernels for {choice}; {advice}")),
            (Some(info), None) => Ok((Device::cuda(index), info)),
        },
        #[cfg(feature = "ndarray")]
        #[allow(deprecated)]
        DeviceChoice::Ndarray => Ok((Device::ndarray(), reference())),
        #[allow(unreachable_patterns)]
        _ => Err(missing(choice)),
    }
}

fn missing(choice: DeviceChoice) -> Error {
    let names = available().into_iter().map(|device| device.name).join(", ");
    let cause = "its driver is missing, or this build lacks its cargo feature";
    invalid!("there is no device {choice}: {cause}; use one of {names}")
}
