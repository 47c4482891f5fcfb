//! Burn's GPU tensors as buffers.

use std::ops::Range;

use burn::backend::tensor::{FloatTensor, IntTensor};
use burn::backend::{Backend, TensorMetadata};
use burn::tensor::{DType, Int, Shape, Tensor};
use burn_cubecl::kernel::{into_contiguous, slice, untile};
use burn_cubecl::ops::permute;
use burn_cubecl::tensor::CubeTensor;
use burn_cubecl::{Cube, CubeBackend};
use burn_fusion::stream::StreamId;
use burn_fusion::{Fusion, FusionBackend, NoOp, get_client};
use burn_ir::{InitOperationIr, OperationIr, OperationOutput};
use cubecl::prelude::BufferArg;
use cubecl::server::Handle;
use cubecl::zspace::metadata::Metadata;

use super::launch::make_room;
use crate::backend::fault;
use crate::kernels::operation::{self, Storage};

/// From `[sample, channel, row, column]` to the order in memory, and back.
const TO_STORED: [usize; 4] = [1, 2, 3, 0];
const FROM_STORED: [usize; 4] = [3, 0, 1, 2];

/// Burn's GPU back end is wrapped in its kernel fusion if any crate of a program asks for that, so
/// both forms are served.
pub(super) trait GpuBackend: Backend + Storage<Raw = CubeTensor> {
    fn open_integers(tensor: IntTensor<Self>) -> CubeTensor;
}

impl Storage for CubeBackend {
    type Raw = CubeTensor;

    fn open(tensor: CubeTensor) -> CubeTensor {
        untile(tensor)
    }

    fn close(raw: CubeTensor) -> CubeTensor {
        raw
    }
}

impl GpuBackend for CubeBackend {
    fn open_integers(tensor: CubeTensor) -> CubeTensor {
        tensor
    }
}

impl<B: FusionBackend + Storage> Storage for Fusion<B> {
    type Raw = B::Raw;

    fn open(tensor: FloatTensor<Self>) -> B::Raw {
        B::open(tensor.client.clone().resolve_tensor_float::<B>(tensor))
    }

    fn close(raw: B::Raw) -> FloatTensor<Self> {
        let inner = B::close(raw);
        let client = get_client::<B>(&inner.device());
        let shape = inner.shape();
        let dtype = inner.dtype();
        let init =
            InitOperationIr::create(shape, dtype, || client.register_tensor_handle(B::float_tensor_handle(inner)));
        client.register(StreamId::current(), OperationIr::Init(init), NoOp::<B>::new()).output()
    }
}

impl<B: FusionBackend + GpuBackend> GpuBackend for Fusion<B> {
    fn open_integers(tensor: IntTensor<Self>) -> CubeTensor {
        B::open_integers(tensor.client.clone().resolve_tensor_int::<B>(tensor))
    }
}

/// The numbers of a vector from `start` on. A kernel binds the whole vector and adds `start` itself,
/// since a binding may begin only at a multiple of up to 512 bytes.
#[derive(Clone)]
pub(super) struct Slice {
    pub vector: CubeTensor,
    pub start: usize,
}

impl Slice {
    /// `tensor` must have no gaps.
    pub(super) fn whole(tensor: &CubeTensor) -> Self {
        Self { vector: tensor.clone(), start: 0 }
    }

    pub(super) fn skipping(&self, count: usize) -> Self {
        Self { vector: self.vector.clone(), start: self.start + count }
    }

    pub(super) fn holds(&self, count: usize) -> bool {
        self.start + count <= len(&self.vector)
    }
}

pub(super) fn raw<const D: usize>(tensor: Tensor<D>) -> CubeTensor {
    operation::raw::<Cube, D>(tensor)
}

pub(super) fn raw_integers<const D: usize>(tensor: Tensor<D, Int>) -> CubeTensor {
    Cube::open_integers(tensor.without_autodiff().try_into_primitive::<Cube>().expect("a tensor of a GPU"))
}

pub(super) fn tensor<const D: usize>(raw: CubeTensor) -> Tensor<D> {
    operation::tensor::<Cube, D>(raw)
}

pub(super) fn len(x: &CubeTensor) -> usize {
    x.meta.num_elements()
}

pub(super) fn dims<const D: usize>(x: &CubeTensor) -> [usize; D] {
    x.meta.shape().dims()
}

pub(super) fn strides<const D: usize>(x: &CubeTensor) -> [usize; D] {
    std::array::from_fn(|axis| x.meta.strides()[axis])
}

/// The kernels' addresses are 32-bit, so a larger buffer is refused here.
pub(super) fn buffer(x: &CubeTensor) -> BufferArg {
    let bytes = x.handle.size_in_used();
    if i32::try_from(bytes / size_of::<f32>() as u64).is_err() {
        fault::raise(format!("a buffer of {bytes} bytes is too large for the kernels"));
    }
    // SAFETY: the handle holds so many floats or words.
    unsafe { BufferArg::from_raw_parts(x.handle.clone(), bytes as usize / size_of::<f32>()) }
}

/// Starts a kernel on some `Work`, with these tensors as its first arguments. The call is `unsafe`.
macro_rules! launch {
    ($($kernel:ident)::+, $work:expr, [$first:expr $(, $tensor:expr)* $(,)?] $(, $argument:expr)* $(,)?) => {{
        use $crate::kernels::gpu::storage::buffer;
        let client = &$first.client;
        let (grid, group) = $work.start(client);
        $($kernel)::+::launch_unchecked(client, grid, group, buffer($first) $(, buffer($tensor))* $(, $argument)*)
    }};
}
pub(super) use launch;

fn allocate(floats: usize, like: &CubeTensor) -> Handle {
    make_room(&like.client);
    like.client.empty(floats * size_of::<f32>())
}

/// Unwritten row-major floats on the device of `like`.
pub(super) fn empty(shape: impl Into<Shape>, like: &CubeTensor) -> CubeTensor {
    let shape = shape.into();
    let handle = allocate(shape.num_elements(), like);
    CubeTensor::new_contiguous(like.client.clone(), like.device.clone(), shape, handle, DType::F32)
}

/// Unwritten floats with the shape and the order of `like`, which has no gaps.
pub(super) fn empty_like(like: &CubeTensor) -> CubeTensor {
    let handle = allocate(len(like), like);
    CubeTensor::new(like.client.clone(), handle, (*like.meta).clone(), like.device.clone(), DType::F32)
}

/// An unwritten image in the kernels' order.
pub(super) fn empty_image(shape: [usize; 4], like: &CubeTensor) -> CubeTensor {
    as_image(empty(shape, like), shape)
}

/// The first numbers in the buffer of `x`, as a row-major tensor.
pub(super) fn relabelled(x: CubeTensor, shape: impl Into<Shape>) -> CubeTensor {
    CubeTensor::new_contiguous(x.client, x.device, shape.into(), x.handle, DType::F32)
}

/// The first numbers in the buffer of `x`, as an image in the kernels' order.
pub(super) fn as_image(mut x: CubeTensor, shape: [usize; 4]) -> CubeTensor {
    *x.meta = Metadata::new(shape, image_strides(shape));
    x
}

pub(super) fn image_strides(shape: [usize; 4]) -> [usize; 4] {
    let stored = TO_STORED.map(|axis| shape[axis]);
    FROM_STORED.map(|place| stored[place + 1..].iter().product())
}

/// Some samples of an image. They are copied unless they are aligned as the device needs.
pub(super) fn samples(image: CubeTensor, range: Range<usize>) -> CubeTensor {
    let [_, channels, height, width] = dims(&image);
    permute(slice(permute(image, &TO_STORED), &[0..channels, 0..height, 0..width, range]), &FROM_STORED)
}

/// `x` in row-major order without gaps. It is copied only if need be.
pub(super) fn dense(x: CubeTensor) -> CubeTensor {
    // The stride of an axis of length one says nothing.
    let mut axes = x.meta.shape().iter().zip(x.meta.strides().iter()).rev().filter(|(size, _)| **size > 1);
    let fits = axes.try_fold(1, |below, (size, stride)| (*stride == below).then_some(below * size)).is_some();
    if fits { x } else { into_contiguous(x) }
}

/// An image in the kernels' order. It is copied only if need be.
pub(super) fn dense_image(x: CubeTensor) -> CubeTensor {
    if strides(&x) == image_strides(dims(&x)) { x } else { permute(dense(permute(x, &TO_STORED)), &FROM_STORED) }
}

pub(super) fn transposed(matrix: CubeTensor) -> CubeTensor {
    permute(matrix, &[1, 0])
}
