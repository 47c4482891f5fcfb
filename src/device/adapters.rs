//! Finding and opening wgpu adapters.

use std::sync::{LazyLock, OnceLock};

use burn::tensor::Device;
use cubecl::wgpu::{AutoGraphicsApi, RuntimeOptions, WgpuBackend, WgpuDevice, WgpuDeviceKind, try_init_setup};
use parking_lot::Mutex;
use wgpu::{AdapterInfo, Backend, DeviceType, DownlevelFlags, Instance, InstanceDescriptor};

use super::{DeviceChoice, DeviceInfo};
use crate::{Result, failed};

const NVIDIA: u32 = 0x10de;
/// A submission costs the host as much as several launches. A player's step fits in one of these.
const LAUNCHES_A_SUBMISSION: usize = 64;

/// Burn sets an adapter up once a process. The lock is also held while a graphics API is loaded, since Vulkan's loader
/// can crash when two threads start it at once.
static OPENED: Mutex<Vec<WgpuDevice>> = Mutex::new(Vec::new());

struct Found {
    kind: WgpuDeviceKind,
    info: AdapterInfo,
    can_compute: bool,
}

/// Discrete cards first, software last. An API's drivers are loaded when it is first asked about.
fn of_api(api: Backend) -> &'static [Found] {
    static FOUND: LazyLock<Vec<(Backend, OnceLock<Vec<Found>>)>> =
        LazyLock::new(|| AutoGraphicsApi::chain().into_iter().map(|api| (api, OnceLock::new())).collect());
    FOUND.iter().find(|(known, _)| *known == api).map_or(&[], |(_, found)| found.get_or_init(|| search(api)))
}

fn search(api: Backend) -> Vec<Found> {
    let _alone = OPENED.lock();
    let descriptor = InstanceDescriptor { backends: api.into(), ..InstanceDescriptor::new_without_display_handle() };
    let adapters = pollster::block_on(Instance::new(descriptor).enumerate_adapters(api.into()));
    let of_type = |wanted: DeviceType, kind: fn(usize) -> WgpuDeviceKind| {
        let alike = adapters.iter().filter(move |adapter| adapter.get_info().device_type == wanted);
        alike.enumerate().map(move |(index, adapter)| Found {
            kind: kind(index),
            info: adapter.get_info(),
            can_compute: adapter.get_downlevel_capabilities().flags.contains(DownlevelFlags::COMPUTE_SHADERS),
        })
    };
    of_type(DeviceType::DiscreteGpu, WgpuDeviceKind::DiscreteGpu)
        .chain(of_type(DeviceType::IntegratedGpu, WgpuDeviceKind::IntegratedGpu))
        .chain(of_type(DeviceType::VirtualGpu, WgpuDeviceKind::VirtualGpu))
        .chain(of_type(DeviceType::Other, WgpuDeviceKind::Other))
        .chain(of_type(DeviceType::Cpu, |_| WgpuDeviceKind::Cpu).take(1))
        .collect()
}

/// As in Burn: the first graphics API that has hardware, or else the first that has any adapter.
fn first_api() -> Backend {
    let chain = AutoGraphicsApi::chain();
    let has_hardware = |api: &&Backend| of_api(**api).iter().any(|found| found.info.device_type != DeviceType::Cpu);
    let has_any = |api: &&Backend| !of_api(**api).is_empty();
    *chain.iter().find(has_hardware).or_else(|| chain.iter().find(has_any)).unwrap_or(&chain[0])
}

fn usable(api: Backend) -> impl Iterator<Item = &'static Found> {
    of_api(api).iter().filter(|found| found.can_compute)
}

fn describe(choice: DeviceChoice, found: &Found) -> DeviceInfo {
    let info = &found.info;
    let hardware = info.device_type != DeviceType::Cpu;
    let warning = if hardware { "" } else { "; a software adapter, far slower than cpu" };
    let filled = |text: &str| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    DeviceInfo {
        pci_address: filled(&info.device_pci_bus_id),
        driver: filled(&format!("{} {}", info.driver, info.driver_info)),
        is_nvidia: info.vendor == NVIDIA,
        // Under DX12, wgpu gives equal cards the address of the first.
        is_address_sure: info.backend == Backend::Vulkan,
        ..DeviceInfo::new(choice, format!("{}, {}{warning}", info.name, info.backend), hardware)
    }
}

fn listed_as(api: Backend, choice: fn(usize) -> DeviceChoice) -> impl Iterator<Item = DeviceInfo> {
    usable(api).enumerate().map(move |(index, found)| describe(choice(index), found))
}

/// The adapters of the first API.
pub(super) fn list() -> Vec<DeviceInfo> {
    listed_as(first_api(), DeviceChoice::Gpu).collect()
}

/// The other ways to the cards.
pub(super) fn of_later_apis() -> Vec<DeviceInfo> {
    let later =
        |api: Backend, choice| listed_as(api, choice).filter(move |info| info.hardware_gpu && api != first_api());
    later(Backend::Dx12, DeviceChoice::Dx12).chain(later(Backend::Gl, DeviceChoice::OpenGl)).collect()
}

/// The names of the first API's adapters that cannot run a kernel, as under an old OpenGL.
pub(super) fn without_compute() -> Vec<String> {
    let unfit = of_api(first_api()).iter().filter(|found| !found.can_compute);
    unfit.map(|found| format!("{}, {}", found.info.name, found.info.backend)).collect()
}

/// `None` if there is no such adapter.
pub(super) fn open(choice: DeviceChoice) -> Result<Option<(Device, DeviceInfo)>> {
    let (api, pinned, index) = match choice {
        DeviceChoice::Gpu(index) => (first_api(), WgpuBackend::Auto, index),
        DeviceChoice::Dx12(index) => (Backend::Dx12, WgpuBackend::Dx12, index),
        DeviceChoice::OpenGl(index) => (Backend::Gl, WgpuBackend::Gl, index),
        _ => return Ok(None),
    };
    let Some(found) = usable(api).nth(index) else { return Ok(None) };
    // Burn's own builder has no name for the kind `Other`, which OpenGL drivers report.
    let adapter = WgpuDevice::new(found.kind.clone()).on(if api == first_api() { WgpuBackend::Auto } else { pinned });
    let mut opened = OPENED.lock();
    if !opened.contains(&adapter) {
        let unless_set = std::env::var_os("CUBECL_WGPU_MAX_TASKS").is_none().then_some(LAUNCHES_A_SUBMISSION);
        let options = RuntimeOptions::with_tasks_max(unless_set);
        let setup = options.and_then(|options| try_init_setup::<AutoGraphicsApi>(&adapter, options));
        setup.map_err(|cause| failed!("cannot open {choice}: {cause}; try a newer driver, or <device> cpu"))?;
        opened.push(adapter.clone());
    }
    Ok(Some((Device::new(adapter), describe(choice, found))))
}
