//! Finding the card that a scheduler granted.
//!
//! Slurm names it in `CUDA_VISIBLE_DEVICES`, which Vulkan ignores. Where no cgroup hides the other
//! cards, every task on a node would otherwise take the first.

use super::{DeviceChoice, DeviceInfo};
use crate::{Result, failed};

impl DeviceChoice {
    /// The card among `devices` that `grant` names: by its PCI address, or by its number in the order
    /// of those addresses. It is an error if there is no hardware GPU, or no telling which is meant.
    pub fn granted(self, grant: &str, devices: &[DeviceInfo]) -> Result<Self> {
        if !matches!(self, Self::Auto | Self::Gpu(_)) {
            return Ok(self);
        }
        let of_card =
            |device: &DeviceInfo| Some((device.choice_of_card()?, device.pci_address.as_deref().and_then(slot)));
        let mut cards: Vec<(Self, Option<Slot>)> = devices.iter().filter_map(of_card).collect();
        // CUDA itself shows only what was granted.
        if self == Self::Auto && cards.iter().any(|(card, _)| *card == Self::Cuda(0)) {
            return Ok(Self::Cuda(0));
        }
        cards.retain(|(card, _)| matches!(card, Self::Gpu(_)));
        cards.sort_by_key(|(_, place)| *place);
        let are_all_placed = cards.iter().all(|(_, place)| place.is_some());
        let found = match (&cards[..], slot(grant)) {
            ([], _) => {
                let advice = "install its Vulkan driver, or ask for no GPU";
                return Err(failed!("a GPU was granted, but this node has no driver for it; {advice}"));
            }
            (_, Some(wanted)) if are_all_placed => cards.iter().find(|(_, place)| *place == Some(wanted)),
            ([only], _) => Some(only),
            _ => grant.trim().parse().ok().filter(|_| are_all_placed).and_then(|number: usize| cards.get(number)),
        };
        let advice = "ask the site to hide the others (ConstrainDevices), or use CUDA";
        let lost = || failed!("the granted GPU `{grant}` cannot be found among this node's {}; {advice}", cards.len());
        found.map(|(card, _)| *card).ok_or_else(lost)
    }
}

impl DeviceInfo {
    fn choice_of_card(&self) -> Option<DeviceChoice> {
        self.name.parse().ok().filter(|_| self.hardware_gpu)
    }
}

/// Domain, bus, device and function.
pub(super) type Slot = [u32; 4];

/// Drivers differ in case and in leading zeros.
pub(super) fn slot(address: &str) -> Option<Slot> {
    let parts = address.trim().split([':', '.']).map(|part| u32::from_str_radix(part, 16).ok());
    parts.collect::<Option<Vec<u32>>>()?.try_into().ok()
}
