//! NVIDIA's compiler, as a library that is loaded from a given file. cudarc can load it only from the library path.

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::ptr::{null, null_mut};

use libloading::Library;

use super::search::{Installation, within};

type Program = *mut c_void;
/// Zero means success.
type Status = c_int;
type Strings = *const *const c_char;

#[derive(derive_more::Display)]
#[display("NVRTC {major}.{minor}")]
pub(super) struct Nvrtc {
    pub major: u32,
    minor: u32,
    /// The compute capabilities that it compiles for, as in 86 for 8.6.
    pub architectures: Vec<u32>,
    /// The size of its file, which tells builds of one version apart.
    pub bytes: u64,
    includes: Vec<PathBuf>,
    library: Library,
    /// NVRTC asks for this one by name, which Python's folders do not answer unless it is loaded already.
    _builtins: Vec<Library>,
}

/// Calls a function of NVRTC with arguments of the given C types. The call is `unsafe`.
macro_rules! call {
    ($library:expr, $name:ident($($value:expr => $type:ty),*)) => {{
        let function = $library.get::<unsafe extern "C" fn($($type),*) -> Status>(stringify!($name));
        match function.map_err(described)?($($value),*) {
            0 => Ok(()),
            status => Err(format!("{} failed with status {status}", stringify!($name))),
        }
    }};
}

fn described(error: libloading::Error) -> String {
    std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string)
}

impl Nvrtc {
    pub(super) fn load(Installation { library, includes, .. }: Installation) -> Result<Self, String> {
        let beside = within(&library.with_file_name(""), &["libnvrtc-builtins.so.*", "nvrtc-builtins64_*.dll"]);
        let bytes = library.metadata().map_err(|error| format!("{}: {error}", library.display()))?.len();
        let (mut major, mut minor, mut count) = (0, 0, 0);
        // SAFETY: these are NVIDIA's libraries. The types are those of nvrtc.h, and the list has room for `count`.
        unsafe {
            let builtins = beside.iter().flat_map(|file| Library::new(file)).collect();
            let library = Library::new(&library).map_err(described)?;
            call!(library, nvrtcVersion(&mut major => *mut u32, &mut minor => *mut u32))?;
            call!(library, nvrtcGetNumSupportedArchs(&mut count => *mut u32))?;
            let mut architectures = vec![0; count as usize];
            call!(library, nvrtcGetSupportedArchs(architectures.as_mut_ptr() => *mut u32))?;
            Ok(Self { major, minor, architectures, bytes, includes, library, _builtins: builtins })
        }
    }

    /// The machine code for a `target` such as `sm_90a`, or else the compiler's complaint.
    pub(super) fn compile(&self, source: &str, target: &str) -> Result<Vec<u8>, String> {
        let c_string = |text: String| CString::new(text).map_err(|error| error.to_string());
        let includes = self.includes.iter().map(|folder| format!("--include-path={}", folder.display()));
        let options = includes.chain([format!("--gpu-architecture={target}")]).map(c_string);
        let options = options.collect::<Result<Vec<CString>, String>>()?;
        let options: Vec<*const c_char> = options.iter().map(|option| option.as_ptr()).collect();
        let source = c_string(source.to_owned())?;
        let (library, mut program) = (&self.library, null_mut());
        // SAFETY: the types are those of nvrtc.h. The strings outlive the program, which is destroyed last, and each
        // buffer has the size that NVRTC names for it.
        unsafe {
            call!(library, nvrtcCreateProgram(
                &mut program => *mut Program, source.as_ptr() => *const c_char, null() => *const c_char,
                0 => c_int, null() => Strings, null() => Strings
            ))?;
            let compiled = call!(library, nvrtcCompileProgram(
                program => Program, options.len() as c_int => c_int, options.as_ptr() => Strings
            ));
            let mut size = 0;
            let outcome = if let Err(failure) = compiled {
                call!(library, nvrtcGetProgramLogSize(program => Program, &mut size => *mut usize))?;
                let mut log = vec![0; size];
                call!(library, nvrtcGetProgramLog(program => Program, log.as_mut_ptr() => *mut u8))?;
                Err(format!("{failure}: {}", String::from_utf8_lossy(&log).trim_end_matches('\0').trim()))
            } else {
                call!(library, nvrtcGetCUBINSize(program => Program, &mut size => *mut usize))?;
                let mut code = vec![0; size];
                call!(library, nvrtcGetCUBIN(program => Program, code.as_mut_ptr() => *mut u8))?;
                Ok(code)
            };
            call!(library, nvrtcDestroyProgram(&mut program => *mut Program))?;
            outcome
        }
    }
}
