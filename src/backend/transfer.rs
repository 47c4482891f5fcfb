//! Copies between host and device. Those to and from a GPU are counted.
#![allow(clippy::disallowed_methods)]

use std::cell::Cell;

use burn::tensor::{DType, Device, Element, Int, Tensor, TensorData};
use serde::Serialize;

use super::fault;
use super::kind::{is_cpu, is_gpu};

/// What this thread has moved to and from devices that do not share the host's memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// How often the host waited for values.
    pub read_backs: u64,
    /// How many numbers those reads brought.
    pub numbers_read: u64,
    /// How many bytes went to the device.
    pub bytes_uploaded: u64,
}

thread_local! {
    static TRAFFIC: Cell<Traffic> = Cell::default();
}

impl Traffic {
    /// Returns the counts since the last call, and starts again from zero.
    pub fn take() -> Self {
        TRAFFIC.take()
    }
}

fn count(device: &Device, change: impl FnOnce(&mut Traffic)) {
    if !is_cpu(device) {
        let mut traffic = TRAFFIC.get();
        change(&mut traffic);
        TRAFFIC.set(traffic);
    }
}

/// Makes a tensor of the values' own precision.
pub fn upload<const D: usize, E: Element>(values: Vec<E>, shape: [usize; D], device: &Device) -> Tensor<D> {
    count(device, |traffic| traffic.bytes_uploaded += size_of_val(&values[..]) as u64);
    let len = values.len();
    if len == 0 || !is_gpu(device) {
        return Tensor::from_data(TensorData::new(values, shape), (device, E::dtype()));
    }
    // CUDA would pad each row of a matrix, and a kernel would have to copy it to close the gaps.
    Tensor::<1>::from_data(TensorData::new(values, [len]), (device, E::dtype())).reshape(shape)
}

pub(crate) fn upload_integers<const D: usize>(values: Vec<i32>, shape: [usize; D], device: &Device) -> Tensor<D, Int> {
    count(device, |traffic| traffic.bytes_uploaded += size_of_val(&values[..]) as u64);
    Tensor::from_data(TensorData::new(values, shape), (device, DType::I32))
}

/// Makes a vector on the device, and in the precision, of `like`.
pub(crate) fn upload_like(values: Vec<f64>, like: &Tensor<1>) -> Tensor<1> {
    let shape = [values.len()];
    match like.dtype() {
        DType::F64 => upload(values, shape, &like.device()),
        _ => upload(values.into_iter().map(|value| value as f32).collect(), shape, &like.device()),
    }
}

/// Copies a tensor to the host, in row-major order.
///
/// # Panics
/// If the device has failed, unless this runs within [`guarded`](crate::device::guarded).
pub fn read<E: Element, const D: usize>(tensor: &Tensor<D>) -> Vec<E> {
    count(&tensor.device(), |traffic| {
        traffic.read_backs += 1;
        traffic.numbers_read += tensor.shape().num_elements() as u64;
    });
    tensor.try_to_vec_as().unwrap_or_else(|cause| fault::raise(cause.to_string()))
}

pub(crate) fn read_scalar(tensor: &Tensor<1>) -> f64 {
    read(tensor)[0]
}

pub(crate) fn move_to(tensor: &Tensor<1>, device: &Device) -> Tensor<1> {
    match tensor.dtype() {
        _ if tensor.device() == *device => tensor.clone(),
        DType::F64 => upload(read::<f64, 1>(tensor), tensor.dims(), device),
        _ => upload(read::<f32, 1>(tensor), tensor.dims(), device),
    }
}

/// `x` in f64. That is on the CPU, since many GPUs have no f64.
pub(crate) fn exact(x: &Tensor<1>) -> Tensor<1> {
    if is_gpu(&x.device()) { move_to(x, &Device::flex()) } else { x.clone() }.cast(DType::F64)
}

/// Undoes [`exact`].
pub(crate) fn rounded_like(x: Tensor<1>, like: &Tensor<1>) -> Tensor<1> {
    move_to(&x.cast(like.dtype()), &like.device())
}

/// Waits until the device has done all that it was given.
pub(crate) fn wait_for(device: &Device) {
    device.sync().unwrap_or_else(|cause| fault::raise(cause.to_string()));
}
