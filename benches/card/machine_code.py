"""NVIDIA's compiler, as `pip install torch` brings it."""

import ctypes
import sys
import sysconfig
from pathlib import Path

PACKAGES = Path(sysconfig.get_path("purelib"))
LIBRARY = next(PACKAGES.glob("nvidia/*/lib/libnvrtc.so.*"), None) or sys.exit("NVRTC is missing; run `pip install torch`")
ctypes.CDLL(str(next(LIBRARY.parent.glob("libnvrtc-builtins.so.*"))), ctypes.RTLD_GLOBAL)
NVRTC = ctypes.CDLL(str(LIBRARY))


def compile_kernel(source: Path, target: str) -> bytes:
    """The machine code of a file of CUDA C++, for a target such as sm_90a."""
    headers = [*PACKAGES.glob("nvidia/*/include"), *PACKAGES.glob("nvidia/*/include/cccl")]
    options = [f"--gpu-architecture={target}".encode(), *(b"-I" + bytes(folder) for folder in headers)]
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    NVRTC.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), None, 0, None, None)
    if NVRTC.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options)):
        NVRTC.nvrtcGetProgramLogSize(program, ctypes.byref(size))
        NVRTC.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
        raise RuntimeError(f"NVRTC refuses {source} for {target}: {log.value.decode()}")
    NVRTC.nvrtcGetCUBINSize(program, ctypes.byref(size))
    NVRTC.nvrtcGetCUBIN(program, code := ctypes.create_string_buffer(size.value))
    NVRTC.nvrtcDestroyProgram(ctypes.byref(program))
    return code.raw
