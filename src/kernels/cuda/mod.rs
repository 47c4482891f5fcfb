//! Compiling the GPU's kernels for NVIDIA cards. CubeCL writes CUDA C++, and NVRTC turns that into machine code.
//!
//! Machine code loads on every driver of NVRTC's major version or a later one. PTX would need a driver that is at
//! least as new as NVRTC itself.
#![allow(unsafe_code)]

mod compile;
mod driver;
mod nvrtc;
mod search;

pub(crate) use compile::prepare;
pub(crate) use driver::{Card, Driver, NoDriver};
pub(crate) use search::{set_python_path, toolkit};
