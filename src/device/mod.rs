//! Where tensors live: choosing a device, and moving values to and from it.

#[cfg(feature = "wgpu")]
mod adapters;
pub(crate) mod fault;
mod granted;
pub(crate) mod packed;
pub(crate) mod transfer;

use std::fmt;
use std::str::FromStr;

use burn::tensor::Device;
use serde::Serialize;

pub use crate::kernels::cpu::memory::keep_freed_memory;
pub use crate::kernels::cpu::tasks::lead_threads;
pub use crate::kernels::launches::Launches;
use crate::{Error, Result};
pub use fault::guarded;
pub use transfer::{Traffic, read, upload};

/// A device as the user names it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// A hardware GPU if there is one, else the CPU.
    #[default]
    Auto,
    /// Burn's Flex back end with this crate's kernels.
    Cpu,
    /// A wgpu adapter, numbered as in [`available`]. It may be a software one.
    Gpu(usize),
    /// An NVIDIA GPU through CUDA.
    Cuda(usize),
    /// The slow reference back end.
    Ndarray,
}

/// A device that this build can use on this machine.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// What to pass to `--device`.
    pub name: String,
    /// What it is.
    pub description: String,
    /// Whether it is a GPU in hardware.
    pub hardware_gpu: bool,
    /// Where a card is plugged in, as in `0000:3b:00.0`, if its driver says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pci_address: Option<String>,
}

impl DeviceInfo {
    fn new(choice: DeviceChoice, description: String, hardware_gpu: bool) -> Self {
        Self { name: choice.to_string(), description, hardware_gpu, pci_address: None }
    }
}

/// What is behind an opened GPU.
pub(crate) struct Adapter {
    pub name: String,
    /// Whether it is hardware.
    pub is_card: bool,
}

impl Adapter {
    #[cfg(feature = "gpu-kernels")]
    pub fn of(device: &Device) -> Option<Self> {
        device.identity().map(|identity| Self { name: identity.name, is_card: identity.physical.is_some() })
    }

    #[cfg(not(feature = "gpu-kernels"))]
    pub fn of(_: &Device) -> Option<Self> {
        None
    }
}

/// Every usable device, GPUs first.
pub fn available() -> Vec<DeviceInfo> {
    let mut devices = gpus();
    devices.push(cpu());
    devices.extend(cfg!(feature = "ndarray").then(reference));
    devices
}

fn gpus() -> Vec<DeviceInfo> {
    let lists: Vec<Vec<DeviceInfo>> = vec![
        #[cfg(feature = "cuda")]
        (0..Device::enumerate(burn::tensor::DeviceType::Cuda).len())
            .map(|index| DeviceInfo::new(DeviceChoice::Cuda(index), "CUDA".into(), true))
            .collect(),
        #[cfg(feature = "wgpu")]
        adapters::list(),
    ];
    lists.concat()
}

/// On Linux a GPU has a device file. Without one, loading the graphics drivers would only take
/// time and print their complaints.
fn may_have_gpu() -> bool {
    let is_gpu = |name: &str| {
        ["dri", "nv", "dxg", "mali", "kgsl"].iter().any(|start| name.starts_with(start))
            && !name.starts_with("nvme")
            && name != "nvram"
    };
    let listed = std::fs::read_dir("/dev")
        .map(|entries| entries.flatten().any(|entry| is_gpu(&entry.file_name().to_string_lossy())));
    !cfg!(target_os = "linux") || listed.unwrap_or(true)
}

fn cpu() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Cpu, format!("{} threads", rayon::current_num_threads()), false)
}

fn reference() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Ndarray, "the slow reference back end".into(), false)
}

impl DeviceChoice {
    /// Opens the device and says which one it is.
    pub fn open(self) -> Result<(Device, DeviceInfo)> {
        match self {
            Self::Auto => {
                let mut hardware = may_have_gpu().then(gpus).into_iter().flatten().filter(|gpu| gpu.hardware_gpu);
                Ok(hardware.find_map(|gpu| gpu.name.parse().and_then(Self::open).ok()).unwrap_or_else(|| {
                    let description = format!("{}; no usable hardware GPU was found", cpu().description);
                    (Device::flex(), DeviceInfo { description, ..cpu() })
                }))
            }
            Self::Cpu => Ok((Device::flex(), cpu())),
            #[cfg(feature = "wgpu")]
            Self::Gpu(index) => adapters::open(index),
            #[cfg(feature = "cuda")]
            Self::Cuda(index) => match gpus().into_iter().find(|gpu| gpu.name == self.to_string()) {
                Some(info) => Ok((Device::cuda(index), info)),
                None => Err(self.missing()),
            },
            #[cfg(feature = "ndarray")]
            #[allow(deprecated)]
            Self::Ndarray => Ok((Device::ndarray(), reference())),
            #[allow(unreachable_patterns)]
            _ => Err(self.missing()),
        }
    }

    fn missing(self) -> Error {
        let names: Vec<String> = available().into_iter().map(|device| device.name).collect();
        Error::Input(format!(
            "there is no device {self}: its driver is missing, or this build lacks its cargo feature; use one of {}",
            names.join(", ")
        ))
    }
}

impl FromStr for DeviceChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_lowercase();
        let (kind, index) = lower.split_once(':').map_or((&*lower, None), |(kind, index)| (kind, Some(index)));
        match (kind, index, index.unwrap_or("0").parse()) {
            ("auto", None, _) => Ok(Self::Auto),
            ("cpu", None, _) => Ok(Self::Cpu),
            ("ndarray", None, _) => Ok(Self::Ndarray),
            ("gpu", _, Ok(index)) => Ok(Self::Gpu(index)),
            ("cuda", _, Ok(index)) => Ok(Self::Cuda(index)),
            _ => Err(Error::Input(format!("unknown device `{text}`; use auto, cpu, gpu[:N], cuda[:N] or ndarray"))),
        }
    }
}

impl fmt::Display for DeviceChoice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Cpu => f.write_str("cpu"),
            Self::Gpu(index) => write!(f, "gpu:{index}"),
            Self::Cuda(index) => write!(f, "cuda:{index}"),
            Self::Ndarray => f.write_str("ndarray"),
        }
    }
}

impl fmt::Display for DeviceInfo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.description)
    }
}
