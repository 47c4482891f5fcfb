//! Choosing an NVRTC for a card, and compiling each kernel once.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use cubecl::cuda::compiler::CudaBackend;
use cubecl::cuda::{CudaCompilationOptions, CudaCompiler};
use cubecl::prelude::KernelDefinition;
use cubecl_llvm::{BufferIOAttr, COMPILE, CompilationError, Compiler, NvptxModule, PlironOptions};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::driver::{Card, Driver, OLDEST_MAJOR};
use super::nvrtc::Nvrtc;
use super::search::installations;
use crate::cache::Cache;

/// It serves the drivers of CUDA 12 and 13, and every card that they support.
const INSTALL: &str = "run `pip install --upgrade nvidia-cuda-nvrtc-cu12`, or set CUDA_PATH to a CUDA toolkit";

/// By compute capability.
static COMPILERS: Mutex<BTreeMap<u32, Arc<Nvrtc>>> = Mutex::new(BTreeMap::new());

/// Makes ready to compile for `card`, and names the compiler. The error says what to install.
pub(crate) fn prepare(card: &Card, driver: &Driver) -> Result<String, String> {
    COMPILE.get_or_init(|| compile);
    let mut compilers = COMPILERS.lock();
    if let Entry::Vacant(place) = compilers.entry(card.architecture) {
        place.insert(Arc::new(first_that_fits(card, driver)?));
    }
    Ok(compilers[&card.architecture].to_string())
}

fn first_that_fits(card: &Card, driver: &Driver) -> Result<Nvrtc, String> {
    let mut first_fault = None;
    for installation in installations() {
        let place = installation.library.display().to_string();
        let fault = match Nvrtc::load(installation) {
            Err(cause) => format!("NVRTC does not load ({cause})"),
            Ok(nvrtc) if nvrtc.major > driver.major => {
                format!("{nvrtc} in {place} is too new for the driver ({driver})")
            }
            Ok(nvrtc) if nvrtc.major < OLDEST_MAJOR => format!("{nvrtc} in {place} is too old"),
            Ok(nvrtc) if !nvrtc.architectures.contains(&card.architecture) => {
                format!("{nvrtc} in {place} cannot compile for the {}", card.name)
            }
            Ok(nvrtc) => return Ok(nvrtc),
        };
        first_fault.get_or_insert(fault);
    }
    Err(format!("{}; {INSTALL}", first_fault.as_deref().unwrap_or("NVIDIA's compiler NVRTC is not installed")))
}

/// What a launch needs to know of a kernel. In the cache it is a line of JSON, before the machine code.
#[derive(Serialize, Deserialize)]
struct Signature {
    buffers: Vec<BufferIOAttr>,
    shared_bytes: usize,
}

fn compile(kernel: KernelDefinition, options: &PlironOptions) -> Result<NvptxModule, CompilationError> {
    let failure = |reason: String| CompilationError::Generic { reason, backtrace: Default::default() };
    let prepared = options.sm_arch.and_then(|card| Some((card, COMPILERS.lock().get(&card.version())?.clone())));
    let (card, nvrtc) = prepared.ok_or_else(|| failure("this card was not opened through `DeviceChoice`".into()))?;
    let target = card.target_cpu();
    let cache = Cache::open("kernels", &format!("{nvrtc} {} {target}", nvrtc.bytes));
    // A kernel's name has only 32 bits of hash, and its C++ is slow to write and differs between processes.
    let key = format!("{:?} {:?} {}", kernel.settings, kernel.info, kernel.body);
    if let Some(module) = cache.as_ref().and_then(|cache| decode(&cache.get(&key)?)) {
        return Ok(module);
    }

    let mut cpp = CudaCompilationOptions::default();
    cpp.cpp.supports_features.grid_constants = options.grid_constants;
    let written = CudaCompiler::new(CudaBackend::Cpp).compile(kernel, &cpp)?;
    let source = written.to_string();
    let code = nvrtc.compile(&source, &target).map_err(failure)?;
    let buffers = CudaCompiler::buffer_io(&written).unwrap_or_default();
    let signature = Signature { buffers, shared_bytes: written.shared_memory_size() };
    if let (Some(cache), Ok(line)) = (cache, serde_json::to_vec(&signature)) {
        cache.put(&key, &[&line, &b"\n"[..], &code].concat());
    }
    Ok(NvptxModule { ir: source, ..module(signature, &code) })
}

fn decode(entry: &[u8]) -> Option<NvptxModule> {
    let line_end = entry.iter().position(|byte| *byte == b'\n')?;
    Some(module(serde_json::from_slice(&entry[..line_end]).ok()?, &entry[line_end + 1..]))
}

fn module(signature: Signature, code: &[u8]) -> NvptxModule {
    let ptx = bytemuck::cast_slice(code).to_vec();
    NvptxModule { ir: String::new(), ptx, io: signature.buffers, shared_memory_size: signature.shared_bytes }
}
