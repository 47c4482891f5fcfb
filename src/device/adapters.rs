//! Finding and opening wgpu adapters.

use std::collections::BTreeMap;
use std::sync::{Mutex, OnceLock, PoisonError};

use burn::tensor::Device;
use cubecl::wgpu::{AutoGraphicsApi, RuntimeOptions, WgpuDevice, WgpuDeviceKind, try_init_setup};
use wgpu::{Adapter, AdapterInfo, DeviceType, Instance, InstanceDescriptor};

use super::{DeviceChoice, DeviceInfo};
use crate::{Error, Result};

/// As in Burn: the adapters of the first graphics API that has hardware, or else of the first that
/// has any. Listing the other APIs too would count a card twice.
fn of_first_api() -> Vec<AdapterInfo> {
    let mut software = Vec::new();
    for api in AutoGraphicsApi::chain() {
        let descriptor =
            InstanceDescriptor { backends: api.into(), ..InstanceDescriptor::new_without_display_handle() };
        let adapters = pollster::block_on(Instance::new(descriptor).enumerate_adapters(api.into()));
        let found: Vec<AdapterInfo> = adapters.iter().map(Adapter::get_info).collect();
        if found.iter().any(|info| info.device_type != DeviceType::Cpu) {
            return found;
        }
        if software.is_empty() {
            software = found;
        }
    }
    software
}

/// Discrete cards first, software last.
fn adapters() -> &'static [(WgpuDeviceKind, AdapterInfo)] {
    static FOUND: OnceLock<Vec<(WgpuDeviceKind, AdapterInfo)>> = OnceLock::new();
    FOUND.get_or_init(|| {
        let found = of_first_api();
        let of_type = |wanted: DeviceType, kind: fn(usize) -> WgpuDeviceKind| {
            let infos = found.iter().filter(move |info| info.device_type == wanted);
            infos.enumerate().map(move |(index, info)| (kind(index), info.clone()))
        };
        of_type(DeviceType::DiscreteGpu, WgpuDeviceKind::DiscreteGpu)
            .chain(of_type(DeviceType::IntegratedGpu, WgpuDeviceKind::IntegratedGpu))
            .chain(of_type(DeviceType::VirtualGpu, WgpuDeviceKind::VirtualGpu))
            .chain(of_type(DeviceType::Other, WgpuDeviceKind::Other))
            .chain(of_type(DeviceType::Cpu, |_| WgpuDeviceKind::Cpu).take(1))
            .collect()
    })
}

pub fn list() -> Vec<DeviceInfo> {
    let describe = |(index, (_, info)): (usize, &(WgpuDeviceKind, AdapterInfo))| {
        let hardware = info.device_type != DeviceType::Cpu;
        let warning = if hardware { "" } else { "; a software adapter, far slower than cpu" };
        let description = format!("{}, {}{warning}", info.name, info.backend);
        DeviceInfo {
            pci_address: Some(info.device_pci_bus_id.clone()).filter(|address| !address.is_empty()),
            ..DeviceInfo::new(DeviceChoice::Gpu(index), description, hardware)
        }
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
        None => {
            // Burn's own builder has no name for the kind `Other`, which OpenGL drivers report.
            let adapter = WgpuDevice::new(kind.clone());
            RuntimeOptions::try_default()
                .and_then(|options| try_init_setup::<AutoGraphicsApi>(&adapter, options))
                .map_err(|cause| Error::Failed(format!("cannot open gpu:{index}: {cause}; try --device cpu")))?;
            Device::new(adapter)
        }
    };
    opened.insert(index, device.clone());
    Ok((device, list().swap_remove(index)))
}
