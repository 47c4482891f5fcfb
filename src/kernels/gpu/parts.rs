//! A tensor that is still a sum of parts.
//!
//! A small product fills a card by splitting its depth. The parts are added by the kernel that reads
//! them next, always in the same order, so the split costs no launch and changes no bit between runs.

use burn::tensor::Shape;
use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::storage::{as_image, dense_image, empty, len, relabelled};

pub(super) struct Parts {
    /// The others follow it in its buffer, without gaps.
    pub first: CubeTensor,
    pub count: usize,
}

/// Where the parts lie, for a kernel.
#[derive(CubeLaunch, CubeType)]
pub(super) struct Stack {
    pub count: usize,
    pub stride: usize,
}

impl Parts {
    pub(super) fn whole(tensor: CubeTensor) -> Self {
        Self { first: tensor, count: 1 }
    }

    /// Unwritten row-major parts.
    pub(super) fn empty(shape: impl Into<Shape>, count: usize, like: &CubeTensor) -> Self {
        let shape = shape.into();
        Self { first: relabelled(empty([count * shape.num_elements()], like), shape), count }
    }

    /// Unwritten parts of an image in the kernels' order.
    pub(super) fn empty_image(shape: [usize; 4], count: usize, like: &CubeTensor) -> Self {
        Self { first: as_image(empty([count * shape.iter().product::<usize>()], like), shape), count }
    }

    /// An image's parts in the kernels' order. Only a whole one can be in another.
    pub(super) fn in_order(self) -> Self {
        Self { first: dense_image(self.first), ..self }
    }

    /// The same samples with another shape. In the kernels' order, no number moves.
    pub(super) fn reshaped(self, shape: [usize; 4]) -> Self {
        Self { first: as_image(dense_image(self.first), shape), ..self }
    }

    pub(super) fn is_split(&self) -> bool {
        self.count > 1
    }

    pub(super) fn stack(&self) -> StackLaunch {
        StackLaunch::new(self.count, len(&self.first))
    }
}

#[cube]
pub(super) fn total_at(parts: &[f32], at: usize, stack: &Stack, #[comptime] is_split: bool) -> f32 {
    let mut sum = parts[at];
    if is_split {
        for part in 1..stack.count {
            sum += parts[part * stack.stride + at];
        }
    }
    sum
}
