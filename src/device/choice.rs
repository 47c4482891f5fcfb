//! The names of devices.

use std::str::FromStr;

use serde::Serialize;

use crate::{Error, Result, invalid};

/// A device as the user names it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, derive_more::Display)]
#[display(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DeviceChoice {
    /// A hardware GPU if there is one, else the CPU. It keeps to `CUDA_VISIBLE_DEVICES`.
    #[default]
    Auto,
    /// Burn's Flex back end with this crate's kernels.
    Cpu,
    /// A wgpu adapter, numbered as in [`available`](super::available). It may be a software one.
    #[display("gpu:{_0}")]
    Gpu(usize),
    /// An NVIDIA GPU through CUDA.
    #[display("cuda:{_0}")]
    Cuda(usize),
    /// The slow reference back end.
    Ndarray,
    /// A wgpu adapter through DX12, where [`Gpu`](Self::Gpu) would go through Vulkan.
    #[display("dx12:{_0}")]
    Dx12(usize),
    /// The same through OpenGL.
    #[display("opengl:{_0}")]
    OpenGl(usize),
}

/// A device that this build can use on this machine.
#[derive(Clone, Debug, Serialize, derive_more::Display)]
#[display("{name} ({description})")]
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
    pub(super) is_nvidia: bool,
    #[serde(skip)]
    pub(super) is_address_sure: bool,
}

impl DeviceInfo {
    pub(super) fn new(choice: DeviceChoice, description: String, hardware_gpu: bool) -> Self {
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
            _ => Err(invalid!(
                "unknown device `{text}`; use auto, cpu, gpu[:N], cuda[:N], dx12[:N], opengl[:N] or ndarray"
            )),
        }
    }
}
