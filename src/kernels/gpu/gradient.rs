//! The flat gradient of a network's weights, which the layers' kernels write into.

use burn_cubecl::tensor::CubeTensor;

use super::copies;
use super::parts::Parts;
use super::storage::{Slice, empty_like};

pub(super) struct Gradient {
    pub vector: CubeTensor,
    /// What is not yet in its place, and where that starts.
    waiting: Vec<(Parts, usize)>,
}

impl Gradient {
    /// The caller must fill all of it.
    pub(super) fn of(weights: &CubeTensor) -> Self {
        Self { vector: empty_like(weights), waiting: Vec::new() }
    }

    /// Where a kernel is to write the `count` numbers from `start` on, in so many parts.
    pub(super) fn place_for(&mut self, start: usize, count: usize, parts: usize) -> Slice {
        let own = Slice { vector: self.vector.clone(), start };
        assert!(own.holds(count));
        if parts == 1 {
            return own;
        }
        let apart = Parts::empty([count], parts, &self.vector);
        let place = Slice::whole(&apart.first);
        self.add(apart, start);
        place
    }

    pub(super) fn add(&mut self, parts: Parts, start: usize) {
        self.waiting.push((parts, start));
    }

    pub(super) fn finish(self) -> CubeTensor {
        copies::gather(&self.waiting, &self.vector);
        self.vector
    }
}
