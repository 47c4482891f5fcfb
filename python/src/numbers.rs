//! Values on their way between the two languages.

use bytemuck::Pod;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

/// Numbers that arrive in Python as a `bytearray`, which NumPy can wrap and write to.
pub(crate) struct Numbers(Box<dyn Fn(Python) -> Bound<PyByteArray> + Send>);

impl<T: Pod + Send> From<Vec<T>> for Numbers {
    fn from(values: Vec<T>) -> Self {
        Self(Box::new(move |py| PyByteArray::new(py, bytemuck::cast_slice(&values))))
    }
}

impl<'py> IntoPyObject<'py> for Numbers {
    type Target = PyByteArray;
    type Output = Bound<'py, PyByteArray>;
    type Error = std::convert::Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Self::Error> {
        Ok(self.0(py))
    }
}

/// A copy, since the bytes need not be aligned.
pub(crate) fn of_bytes<T: Pod>(bytes: &[u8]) -> Vec<T> {
    bytemuck::pod_collect_to_vec(bytes)
}

pub(crate) fn json(value: &impl serde::Serialize) -> acvi::Result<String> {
    serde_json::to_string(value).map_err(|cause| acvi::Error::Failed(format!("cannot return the result: {cause}")))
}
