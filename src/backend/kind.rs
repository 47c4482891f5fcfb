//! What a device is.

use burn::backend::DispatchDevice;
use burn::tensor::Device;
use parking_lot::Mutex;

/// The driver of each GPU that this crate has opened. Burn does not tell it.
static DRIVERS: Mutex<Vec<(Device, String)>> = Mutex::new(Vec::new());

pub(crate) fn note_driver(device: &Device, driver: &str) {
    let mut drivers = DRIVERS.lock();
    drivers.retain(|(known, _)| known != device);
    drivers.push((device.clone(), driver.to_owned()));
}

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
    /// What tells this card with this driver from all others, if the driver is known.
    pub identity: Option<String>,
}

impl Adapter {
    #[cfg(feature = "gpu-kernels")]
    pub(crate) fn of(device: &Device) -> Option<Self> {
        let card = device.identity()?;
        let plain = device.clone().without_autodiff();
        let driver = DRIVERS.lock().iter().find(|(known, _)| *known == plain).map(|(_, driver)| driver.clone());
        let identity = driver.map(|driver| format!("{plain:?} {card:?} {driver}"));
        Some(Self { name: card.name, is_card: card.physical.is_some(), identity })
    }

    #[cfg(not(feature = "gpu-kernels"))]
    pub(crate) fn of(_: &Device) -> Option<Self> {
        None
    }
}
