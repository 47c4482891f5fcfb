//! The names that `cubecl-cuda` imports from its LLVM compiler. Each kernel goes to the function in [`COMPILE`] instead.
//!
//! CubeCL's own way to NVRTC would need a toolkit and `CUDA_PATH`, write PTX that an older driver refuses, and
//! cache it only in an SQL database.

use std::sync::OnceLock;

use cubecl_core::ir::nvidia::SmArch;
use cubecl_core::prelude::KernelDefinition;
pub use cubecl_server::compiler::{CompilationError, Compiler};
pub use cubecl_server::kernel::BufferIOAttr;

/// Turns a kernel into something that the driver loads.
pub type Compile = fn(KernelDefinition, &PlironOptions) -> Result<NvptxModule, CompilationError>;

/// `acvi` sets this when it opens a card.
pub static COMPILE: OnceLock<Compile> = OnceLock::new();

#[derive(Default)]
pub struct PlironOptions {
    pub arch: Option<()>,
    pub sm_arch: Option<SmArch>,
    pub ptx_version: Option<nvptx::ptx_version::PtxVersion>,
    /// Whether scalars and shapes are passed as an argument, and not in a buffer.
    pub grid_constants: bool,
}

#[derive(Debug)]
pub struct NvptxModule {
    /// The text that CubeCL's log shows.
    pub ir: String,
    /// What `cuModuleLoadData` gets, which takes machine code as well as PTX.
    pub ptx: Vec<std::ffi::c_char>,
    pub io: Vec<BufferIOAttr>,
    pub shared_memory_size: usize,
}

#[non_exhaustive]
pub enum PlironArtifact {
    NvptxCode(NvptxModule),
}

#[derive(Clone, Debug)]
pub enum LlvmTarget {
    Nvptx,
}

#[derive(Clone, Debug)]
pub struct PlironCompiler {
    pub target: LlvmTarget,
}

impl PlironCompiler {
    pub fn compile(
        &mut self,
        kernel: KernelDefinition,
        options: &PlironOptions,
    ) -> Result<PlironArtifact, CompilationError> {
        let compile = COMPILE.get().ok_or_else(|| CompilationError::Generic {
            reason: "open a CUDA device with `acvi::device::DeviceChoice`, which finds its compiler".into(),
            backtrace: Default::default(),
        })?;
        compile(kernel, options).map(PlironArtifact::NvptxCode)
    }

    pub fn lang_tag(&self) -> &'static str {
        "llvm"
    }
}

pub mod nvptx {
    pub mod ptx_version {
        /// There is none, since kernels are compiled to machine code.
        #[derive(Clone, Copy, Debug)]
        pub enum PtxVersion {}

        impl PtxVersion {
            pub fn for_driver(_: i32) -> Option<Self> {
                None
            }
        }

        impl std::fmt::Display for PtxVersion {
            fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match *self {}
            }
        }
    }
}

pub mod shared {
    pub mod lowered_features {
        pub enum GpuTarget {
            Nvptx,
        }

        /// NVRTC compiles all that a card offers.
        pub fn restrict_features<T>(_: &mut T, _: GpuTarget) {}
    }
}
