//! `CUDA_VISIBLE_DEVICES`, which graphics drivers ignore. Users of a shared server rely on it.

use super::granted::{Slot, slot};
use super::{DeviceInfo, nvidia};

pub(super) const VARIABLE: &str = "CUDA_VISIBLE_DEVICES";

/// The variable's value.
#[derive(derive_more::Display)]
#[display("{VARIABLE}={_0:?}")]
pub(super) struct Visible(String);

impl Visible {
    pub(super) fn from_environment() -> Option<Self> {
        std::env::var_os(VARIABLE).map(|value| Self(value.to_string_lossy().into_owned()))
    }

    /// An empty value, `-1` and Slurm's `NoDevFiles` all do.
    pub(super) fn hides_all(&self) -> bool {
        self.entries().next().is_none()
    }

    /// As in CUDA, the list ends before the first entry that is neither a number nor a UUID.
    fn entries(&self) -> impl Iterator<Item = &str> {
        let is_valid =
            |entry: &&str| entry.parse::<usize>().is_ok() || entry.starts_with("GPU-") || entry.starts_with("MIG-");
        self.0.split(',').map(str::trim).take_while(is_valid)
    }

    /// Where `adapter` stands in the list, if it surely does. `hardware` is what the first graphics API has.
    pub(super) fn rank(&self, adapter: &DeviceInfo, hardware: &[DeviceInfo]) -> Option<usize> {
        let known = nvidia::cards();
        // The numbers are NVIDIA's. Where it has no card, AMD's software reads them too.
        let counts_nvidia = !known.is_empty() || hardware.iter().any(|card| card.is_nvidia);
        let is_numbered = |card: &&DeviceInfo| card.is_nvidia == counts_nvidia;
        let mut slots: Vec<Option<Slot>> = known.iter().map(|card| slot(&card.pci_address)).collect();
        if known.is_empty() {
            slots = hardware.iter().filter(is_numbered).map(DeviceInfo::sure_slot).collect();
            slots.sort();
        }
        let number =
            |entry: &str| entry.parse().ok().or_else(|| known.iter().position(|card| card.uuid.starts_with(entry)));
        let are_all_placed = slots.iter().all(Option::is_some);
        let is_it = |slot: &Option<Slot>| slots.len() == 1 || (are_all_placed && *slot == adapter.sure_slot());
        self.entries().map_while(|entry| slots.get(number(entry)?)).position(is_it).filter(|_| is_numbered(&adapter))
    }
}

impl DeviceInfo {
    fn sure_slot(&self) -> Option<Slot> {
        self.pci_address.as_deref().filter(|_| self.is_address_sure).and_then(slot)
    }
}
