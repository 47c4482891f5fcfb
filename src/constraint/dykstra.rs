//! Dykstra's iteration, which turns the proximal maps of several sets into that of their intersection.

use std::sync::Arc;

use burn::tensor::{DType, Tensor};

use super::{Set, finite};
use crate::Result;
use crate::game::vector;

pub(super) struct Dykstra<'a, M> {
    members: &'a [Arc<dyn Set>],
    map: M,
    pub x: Tensor<1>,
    corrections: Vec<Tensor<1>>,
    tolerance: f64,
    sweeps: usize,
    most_sweeps: usize,
}

impl<'a, M: Fn(&dyn Set, Tensor<1>) -> Result<Tensor<1>>> Dykstra<'a, M> {
    pub(super) fn new(members: &'a [Arc<dyn Set>], x: Tensor<1>, map: M) -> Result<Self> {
        let (most_sweeps, precision) = if x.dtype() == DType::F64 { (5000, 1e-14) } else { (100, 1e-6) };
        let tolerance = precision * (1.0 + finite(vector::norm(&x))?);
        let corrections = vec![x.zeros_like(); members.len()];
        Ok(Self { members, map, x, corrections, tolerance, sweeps: 0, most_sweeps })
    }

    /// Goes on to `sweeps` in all, then asks `shortcut`, which is given the iterate, then goes on to the
    /// end. Returns the result, and whether it is final.
    pub(super) fn finish(
        mut self,
        sweeps: usize,
        shortcut: impl FnOnce(&Tensor<1>) -> Option<Tensor<1>>,
    ) -> Result<(Tensor<1>, bool)> {
        if self.settles_within(sweeps)? {
            return Ok((self.x, true));
        }
        if let Some(found) = shortcut(&self.x) {
            return Ok((found, true));
        }
        let settled = self.settles_within(usize::MAX)?;
        Ok((self.x, settled))
    }

    /// Goes on to `sweeps` in all, unless the iterate stops moving before.
    pub(super) fn settles_within(&mut self, sweeps: usize) -> Result<bool> {
        while self.sweeps < sweeps.min(self.most_sweeps) {
            self.sweeps += 1;
            let mut moved = 0.0;
            for (member, correction) in self.members.iter().zip(&mut self.corrections) {
                let restored = self.x.clone() + correction.clone();
                let next = (self.map)(&**member, restored.clone())?;
                moved += vector::norm(&(next.clone() - self.x.clone()));
                *correction = restored - next.clone();
                self.x = next;
            }
            if moved <= self.tolerance {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
