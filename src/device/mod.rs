//! Where tensors live: choosing a device, and moving values to and from it.

#[cfg(feature = "wgpu")]
mod adapters;
mod auto;

mod granted;
mod nvidia;

mod visible;

use std::fmt;
use std::str::FromStr;

use burn::tensor::Device;
use serde::Serialize;

pub use crate::backend::{Traffic, guarded, read, upload};
pub use crate::kernels::cpu::memory::keep_freed_memory;
pub use crate::kernels::cpu::tasks::lead_threads;
pub use crate::kernels::launches::Launches;
use crate::{Error, Result};

/// A device as the user names it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceChoice {
    /// A hardware GPU if there is one, else the CPU. It keeps to `CUDA_VISIBLE_DEVICES`.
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
    /// A wgpu adapter through DX12, where [`Gpu`](Self::Gpu) would go through Vulkan.
    Dx12(usize),
    /// The same through OpenGL.
    OpenGl(usize),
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
    /// The name and version of a GPU's driver, if it says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub driver: Option<String>,
    #[serde(skip)]
    is_nvidia: bool,
    #[serde(skip)]
    is_address_sure: bool,
}

impl DeviceInfo {
    fn new(choice: DeviceChoice, description: String, hardware_gpu: bool) -> Self {
        Self {
            name: choice.to_string(),
            description,
            hardware_gpu,
            pci_address: None,
            driver: None,
            is_nvidia: false,
            is_address_sure: false,
        }
    }
}

/// Every usable device, GPUs first.
pub fn available() -> Vec<DeviceInfo> {
    let mut devices = [cuda_cards(), wgpu_adapters(), cards_of_later_apis(), vec![cpu()]].concat();
    devices.extend(cfg!(feature = "ndarray").then(reference));
    devices
}

fn cuda_cards() -> Vec<DeviceInfo> {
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

fn cards_of_first_api() -> Vec<DeviceInfo> {
    wgpu_adapters().into_iter().filter(|adapter| adapter.hardware_gpu).collect()
}

fn cards_of_later_apis() -> Vec<DeviceInfo> {
    cfg_select! {
        feature = "wgpu" => adapters::of_later_apis(),
        _ => Vec::new(),
    }
}

fn cpu() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Cpu, format!("{} threads", rayon::current_num_threads()), false)
}

fn reference() -> DeviceInfo {
    DeviceInfo::new(DeviceChoice::Ndarray, "the slow reference back end".into(), false)
}

impl DeviceChoice {
    /// Opens the device and says which one it is. Unlike [`DeviceChoice::run`], it cannot pass over a GPU that
    /// fails its check.
    pub fn open(self) -> Result<(Device, DeviceInfo)> {
        match self {
            Self::Auto => auto::open(),
            Self::Cpu => Ok((Device::flex(), cpu())),
            #[cfg(feature = "wgpu")]
            Self::Gpu(_) | Self::Dx12(_) | Self::OpenGl(_) => adapters::open(self),
            #[cfg(feature = "cuda")]
            Self::Cuda(index) => match (cuda_cards().into_iter().nth(index), nvidia::missing_toolkit()) {
                (None, _) => Err(self.missing()),
                (_, Some(advice)) => Err(Error::Failed(format!("cannot compile kernels for {self}; {advice}"))),
                (Some(info), None) => Ok((Device::cuda(index), info)),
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
            ("dx12", _, Ok(index)) => Ok(Self::Dx12(index)),
            ("opengl", _, Ok(index)) => Ok(Self::OpenGl(index)),
            _ => Err(Error::Input(format!(
                "unknown device `{text}`; use auto, cpu, gpu[:N], cuda[:N], dx12[:N], opengl[:N] or ndarray"
            ))),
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
            Self::Dx12(index) => write!(f, "dx12:{index}"),
            Self::OpenGl(index) => write!(f, "opengl:{index}"),
        }
    }
}

impl fmt::Display for DeviceInfo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.description)
    }
}
