//! What a device is.

use burn::backend::DispatchDevice;
use burn::tensor::Device;

/// Whether tensors on `device` live in host memory, where our CPU kernels can reach them.
pub(crate) fn is_cpu(device: &Device) -> bool {
    matches!(device.clone().without_autodiff().as_dispatch(), DispatchDevice::Flex(_))
}

/// Whether `device` is one of CubeCL's, where our GPU kernels run.
pub(crate) fn is_gpu(device: &Device) -> bool {
    match device.clone().without_autodiff().as_dispatch() {
        #[cfg(feature = "gpu-kernels")]
        DispatchDevice::Cube(_) => true,
        _ => false,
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
    pub(crate) fn of(device: &Device) -> Option<Self> {
        device.identity().map(|identity| Self { name: identity.name, is_card: identity.physical.is_some() })
    }

    #[cfg(not(feature = "gpu-kernels"))]
    pub(crate) fn of(_: &Device) -> Option<Self> {
        None
    }
}
