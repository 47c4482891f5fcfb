//! What NVIDIA's driver says of itself and of its cards.

use std::ffi::CStr;
use std::sync::LazyLock;

use cudarc::driver::sys::CUdevice_attribute::{
    CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
};
use cudarc::driver::{DriverError, result, sys};

/// Cargo.toml holds cudarc to the functions of this version.
pub(super) const OLDEST_MAJOR: u32 = 12;

#[derive(derive_more::Display)]
#[display("{}CUDA {major}.{minor}", release.as_ref().map_or_else(String::new, |release| format!("{release}, ")))]
pub(crate) struct Driver {
    /// The newest version of CUDA that it supports.
    pub major: u32,
    pub minor: u32,
    /// As in `580.95.05`. Only Linux tells it.
    release: Option<String>,
    /// Those that `CUDA_VISIBLE_DEVICES` leaves, in its order. There is at least one.
    pub cards: Vec<Card>,
}

pub(crate) struct Card {
    pub name: String,
    pub pci_address: Option<String>,
    /// The compute capability, as in 86 for 8.6.
    pub architecture: u32,
}

/// Why CUDA reaches no card, and what to do about it.
#[derive(derive_more::Display)]
pub(crate) enum NoDriver {
    #[display("NVIDIA's driver is not on the library path; install it, or start the container with `--gpus all`")]
    NotInstalled,
    #[display("NVIDIA's driver is for CUDA {_0}.{_1}; install one for CUDA {OLDEST_MAJOR} or later (release 525)")]
    TooOld(u32, u32),
    #[display("NVIDIA's driver shows no card; check CUDA_VISIBLE_DEVICES, and that `nvidia-smi` lists one")]
    NoCard,
    #[display("NVIDIA's driver does not start ({:?}); check that `nvidia-smi` works", _0.0)]
    Failed(DriverError),
}

impl Driver {
    pub(crate) fn get() -> Result<&'static Self, &'static NoDriver> {
        static DRIVER: LazyLock<Result<Driver, NoDriver>> = LazyLock::new(Driver::start);
        DRIVER.as_ref()
    }

    fn start() -> Result<Self, NoDriver> {
        // SAFETY: it only loads NVIDIA's library, as every program that uses CUDA does.
        if !unsafe { sys::is_culib_present() } {
            return Err(NoDriver::NotInstalled);
        }
        let mut version = 0;
        // SAFETY: the call writes one number. It needs no `cuInit` first.
        unsafe { sys::cuDriverGetVersion(&mut version) }.result().map_err(NoDriver::Failed)?;
        let (major, minor) = (version.unsigned_abs() / 1000, version.unsigned_abs() % 1000 / 10);
        if major < OLDEST_MAJOR {
            return Err(NoDriver::TooOld(major, minor));
        }
        let count = match result::init().and_then(|()| result::device::get_count()) {
            Ok(0) | Err(DriverError(sys::CUresult::CUDA_ERROR_NO_DEVICE)) => Err(NoDriver::NoCard),
            count => count.map_err(NoDriver::Failed),
        };
        let cards = (0..count?).map(Card::at).collect::<Result<_, _>>().map_err(NoDriver::Failed)?;
        let release = std::fs::read_to_string("/sys/module/nvidia/version").ok().map(|text| text.trim().to_owned());
        Ok(Self { major, minor, release, cards })
    }
}

impl Card {
    fn at(index: i32) -> Result<Self, DriverError> {
        let device = result::device::get(index)?;
        // SAFETY: the driver has just handed this device out.
        let attribute = |name| unsafe { result::device::get_attribute(device, name) }.map(i32::unsigned_abs);
        let mut address = [0_u8; 32];
        // SAFETY: the driver is told the buffer's length.
        let told = unsafe { sys::cuDeviceGetPCIBusId(address.as_mut_ptr().cast(), address.len() as i32, device) };
        let address = told.result().ok().and_then(|()| CStr::from_bytes_until_nul(&address).ok());
        Ok(Self {
            name: result::device::get_name(device)?,
            pci_address: address.map(|text| text.to_string_lossy().to_lowercase()),
            architecture: 10 * attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?
                + attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
        })
    }
}
