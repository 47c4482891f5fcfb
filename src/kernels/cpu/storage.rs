//! Burn's CPU tensors as slices.
//!
//! An image has the usual shape but is stored pixel by pixel, as the kernels like it, so a chain
//! of layers never copies an activation.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{Tensor, TensorData};

use crate::kernels::operation::{self, Storage};

/// Swaps `[sample, channel]` with `[row, column]`; it is its own inverse.
const PIXEL_MAJOR: [usize; 4] = [2, 3, 0, 1];

impl Storage for Flex {
    type Raw = FlexTensor;

    fn open(tensor: FlexTensor) -> FlexTensor {
        tensor
    }

    fn close(raw: FlexTensor) -> FlexTensor {
        raw
    }
}

pub(super) fn raw<const D: usize>(tensor: Tensor<D>) -> FlexTensor {
    operation::raw::<Flex, D>(tensor)
}

pub(super) fn tensor<const D: usize>(raw: FlexTensor) -> Tensor<D> {
    operation::tensor::<Flex, D>(raw)
}

/// A vector that fills its storage, without a copy where possible.
pub(super) fn contiguous(vector: Tensor<1>) -> FlexTensor {
    raw(vector).to_contiguous()
}

/// Values that are known to be contiguous.
#[derive(Clone)]
pub(super) struct Dense(FlexTensor);

impl Dense {
    pub(super) fn new(tensor: FlexTensor) -> Self {
        Self(if tensor.is_contiguous() { tensor } else { tensor.to_contiguous() })
    }

    pub(super) fn pixel_major(tensor: FlexTensor) -> Self {
        let layout = tensor.layout().permute(&PIXEL_MAJOR);
        Self::new(tensor.with_layout(layout))
    }

    pub(super) fn values(&self) -> &[f32] {
        self.0.as_slice().expect("contiguous f32 values")
    }
}

pub(super) fn plain<const D: usize>(values: Vec<f32>, shape: [usize; D]) -> FlexTensor {
    FlexTensor::from_data(TensorData::new(values, shape))
}

pub(super) fn from_pixel_major(values: Vec<f32>, shape: [usize; 4]) -> FlexTensor {
    let stored = plain(values, PIXEL_MAJOR.map(|axis| shape[axis]));
    let layout = stored.layout().permute(&PIXEL_MAJOR);
    stored.with_layout(layout)
}
