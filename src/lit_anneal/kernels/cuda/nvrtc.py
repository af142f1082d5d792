"""Compiles CUDA C with NVRTC, which comes with every CUDA build of torch."""

import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch

from .gpu import CudaError
from .source import cache_path, cached


def _candidates() -> Iterator[Path]:
    """Yields the libraries on this machine, with those that came with torch first."""
    folders = [lib for entry in sys.path for lib in sorted(Path(entry).glob("nvidia/*/lib"))]
    folders += [Path(torch.__file__).parent / "lib", Path(sys.prefix, "lib")]
    toolkit = Path(os.environ.get("CUDA_HOME") or os.environ.get("CUDA_PATH") or "/usr/local/cuda")
    for folder in [*folders, toolkit / "lib64", toolkit / "bin"]:
        for pattern in ("libnvrtc.so.*", "libnvrtc-[0-9a-f]*.so.*", "nvrtc64_*_0.dll"):
            yield from (path for path in sorted(folder.glob(pattern)) if "builtins" not in path.name)


def _version(library: ctypes.CDLL) -> tuple[int, int]:
    major = ctypes.c_int()
    minor = ctypes.c_int()
    library.nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


@functools.cache
def library() -> ctypes.CDLL:
    """Loads NVRTC. The driver is known to run the code of torch's own CUDA release, so that is preferred."""
    wanted = (torch.version.cuda or "").partition(".")[0]
    failure = "it is not installed; use a CUDA build of torch"
    for path in sorted(_candidates(), key=lambda path: f".so.{wanted}" not in path.name):
        try:
            for builtins in path.parent.glob("*nvrtc-builtins*.so.*"):  # NVRTC 13 does not find it by itself
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
        except OSError as error:
            failure = str(error)
    raise CudaError(f"NVRTC cannot be loaded: {failure}")


def _output(program: ctypes.c_void_p, name: str) -> bytes:
    size = ctypes.c_size_t()
    getattr(library(), f"nvrtcGet{name}Size")(program, ctypes.byref(size))
    output = ctypes.create_string_buffer(size.value)
    getattr(library(), f"nvrtcGet{name}")(program, output)
    return output.raw


def _compile(text: str, architecture: str) -> bytes:
    nvrtc = library()
    program = ctypes.c_void_p()
    if status := nvrtc.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"kernels.cu", 0, None, None):
        raise CudaError(f"NVRTC fails with the error {status}")
    options = [f"--gpu-architecture={architecture}".encode(), b"--std=c++17"]
    try:
        if nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options)):
            log = _output(program, "ProgramLog").decode(errors="replace").strip("\0\n")
            raise CudaError(f"NVRTC cannot compile the kernels for {architecture}: {log[:500]}")
        return _output(program, "CUBIN")
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def compile_cubin(text: str, architecture: str) -> bytes:
    """Returns machine code for an architecture such as sm_90."""
    # NVRTC 12.4 leaves its thread in the C locale, where `open` would read and write only ASCII.
    with ThreadPoolExecutor(1) as own_thread:
        return own_thread.submit(_compile, text, architecture).result()


def cubin(text: str, architecture: str) -> bytes:
    """Does what `compile_cubin` does, once for each machine."""
    path = cache_path(".cubin", text, architecture, _version(library()))
    return cached(path, lambda: compile_cubin(text, architecture))
