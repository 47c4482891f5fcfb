//! Finding and opening wgpu adapters.

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};

use burn::tensor::{Device, DeviceKind};
use wgpu::{AdapterInfo, Backends, DeviceType};

use super::{DeviceChoice, DeviceInfo};
use crate::{Error, Result};

/// The graphics API that Burn takes on this system. Listing others would count a card twice.
const API: Backends = if cfg!(target_vendor = "apple") { Backends::METAL } else { Backends::VULKAN };

/// Discrete cards first, software last.
fn adapters() -> &'static [(DeviceKind, AdapterInfo)] {
    static FOUND: OnceLock<Vec<(DeviceKind, AdapterInfo)>> = OnceLock::new();
    FOUND.get_or_init(|| {
        let descriptor =
            wgpu::InstanceDescriptor { backends: API, ..wgpu::InstanceDescriptor::new_without_display_handle() };
        let found = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(API));
        let of_type = |wanted: DeviceType, kind: fn(usize) -> DeviceKind| {
            let infos = found.iter().map(wgpu::Adapter::get_info).filter(move |info| info.device_type == wanted);
            infos.enumerate().map(move |(index, info)| (kind(index), info))
        };
        of_type(DeviceType::DiscreteGpu, DeviceKind::DiscreteGpu)
            .chain(of_type(DeviceType::IntegratedGpu, DeviceKind::IntegratedGpu))
            .chain(of_type(DeviceType::VirtualGpu, DeviceKind::VirtualGpu))
            .chain(of_type(DeviceType::Cpu, |_| DeviceKind::Cpu).take(1))
            .collect()
    })
}

pub fn list() -> Vec<DeviceInfo> {
    let describe = |(index, (_, info)): (usize, &(DeviceKind, AdapterInfo))| {
        let hardware = info.device_type != DeviceType::Cpu;
        let warning = if hardware { "" } else { "; a software adapter, far slower than cpu" };
        DeviceInfo::new(DeviceChoice::Gpu(index), format!("{}, {}{warning}", info.name, info.backend), hardware)
    };
    adapters().iter().enumerate().map(describe).collect()
}

pub fn open(index: usize) -> Result<(Device, DeviceInfo)> {
    // Burn sets an adapter up once a process.
    static OPENED: Mutex<BTreeMap<usize, Device>> = Mutex::new(BTreeMap::new());
    let (kind, _) = adapters().get(index).ok_or_else(|| DeviceChoice::Gpu(index).missing())?;
    let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
    let device = match opened.get(&index) {
        Some(device) => device.clone(),
        None => Device::wgpu_options()
            .device_kind(kind.clone())
            .init()
            .map_err(|cause| Error::Failed(format!("cannot open gpu:{index}: {cause}; try --device cpu")))?,
    };
    opened.insert(index, device.clone());
    Ok((device, list().swap_remove(index)))
}
