//! Projections. Numbers come as bytes, in f64 if `is_double` and else in f32, and leave in the same precision.

use std::sync::Arc;

use acvi::burn::tensor::{DType, Device, Tensor};
use acvi::constraint::Set;
use acvi::data::Shape;
use acvi::device::{read, upload};
use acvi::{Error, bindings};
use pyo3::prelude::*;

use crate::numbers::{Numbers, of_bytes};
use crate::watch::watch;

#[pyclass(frozen, module = "acvi._native")]
pub(crate) struct WeightSet(Arc<dyn Set>);

#[pymethods]
impl WeightSet {
    #[new]
    fn new(py: Python, constraints: &str, tensors: Vec<(String, Vec<usize>)>, seed: u64) -> PyResult<Self> {
        watch(py, None, |_| bindings::weight_set(constraints, &tensors, seed).map(Self))
    }

    /// The linear equalities and the rest, if there are any equalities.
    fn split(&self, py: Python) -> PyResult<Option<(Self, Self)>> {
        watch(py, None, |_| Ok(self.0.split().map(|parts| parts.map(Self).into())))
    }

    fn project(&self, py: Python, point: &[u8], is_double: bool) -> PyResult<Numbers> {
        watch(py, None, |_| self.0.project(finite_tensor(point, is_double)?).map(numbers))
    }

    fn deliver(&self, py: Python, point: &[u8], is_double: bool) -> PyResult<Numbers> {
        watch(py, None, |_| bindings::deliver(&self.0, finite_tensor(point, is_double)?).map(numbers))
    }

    fn violation(&self, py: Python, point: &[u8], is_double: bool) -> PyResult<f64> {
        watch(py, None, |_| Ok(self.0.violation(&finite_tensor(point, is_double)?.cast(DType::F64))))
    }
}

/// A clamp would hide a NaN, and a maximum would pass over it.
fn finite_tensor(bytes: &[u8], is_double: bool) -> acvi::Result<Tensor<1>> {
    fn checked<E: acvi::burn::tensor::Element + Into<f64>>(values: Vec<E>) -> Option<Tensor<1>> {
        let shape = [values.len()];
        let is_finite = values.iter().fold(true, |so_far, &value| so_far & f64::is_finite(value.into()));
        is_finite.then(|| upload(values, shape, &Device::flex()))
    }
    let tensor = if is_double { checked(of_bytes::<f64>(bytes)) } else { checked(of_bytes::<f32>(bytes)) };
    tensor.ok_or_else(|| Error::Diverged("the weights are not finite".into()))
}

fn numbers(tensor: Tensor<1>) -> Numbers {
    if tensor.dtype() == DType::F64 { read::<f64, 1>(&tensor).into() } else { read::<f32, 1>(&tensor).into() }
}

#[pyclass(frozen, module = "acvi._native")]
pub(crate) struct EachSample(bindings::EachSample);

#[pymethods]
impl EachSample {
    #[new]
    fn new(py: Python, listener: Py<PyAny>, constraints: &str, shape: [usize; 3]) -> PyResult<Self> {
        watch(py, Some(&listener), |progress| {
            let [channels, height, width] = shape;
            bindings::EachSample::new(constraints, Shape::new(channels, height, width)?, progress).map(Self)
        })
    }

    fn deliver(&self, py: Python, images: &[u8], is_double: bool) -> PyResult<Numbers> {
        watch(py, None, |_| {
            if is_double {
                let mut images = of_bytes(images);
                self.0.deliver_doubles(&mut images).map(|()| images.into())
            } else {
                let mut images = of_bytes(images);
                self.0.deliver_singles(&mut images).map(|()| images.into())
            }
        })
    }

    /// All in f64.
    fn pull_back(&self, py: Python, images: &[u8], gradient: &[u8]) -> PyResult<Numbers> {
        watch(py, None, |_| {
            let mut gradient = of_bytes(gradient);
            self.0.pull_back(&of_bytes(images), &mut gradient);
            Ok(gradient.into())
        })
    }
}
