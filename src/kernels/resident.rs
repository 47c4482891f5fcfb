//! A table of numbers that goes to each device once.

use burn::tensor::{Device, Tensor};
use parking_lot::Mutex;

use crate::backend::upload;

#[derive(Default)]
pub(super) struct Resident(Mutex<Vec<Tensor<1>>>);

impl Resident {
    /// `values` is called only for a device that has no copy yet.
    pub(super) fn on(&self, device: &Device, values: impl FnOnce() -> Vec<f32>) -> Tensor<1> {
        let mut copies = self.0.lock();
        if let Some(copy) = copies.iter().find(|copy| copy.device() == *device) {
            return copy.clone();
        }
        let values = values();
        let shape = [values.len()];
        copies.push_mut(upload(values, shape, device)).clone()
    }
}
