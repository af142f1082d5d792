"""A real GPU, through the CUDA driver's own interface."""

import contextlib
import ctypes
import functools
import sys
from collections.abc import Iterator
from ctypes import byref, c_int, c_uint, c_void_p

import torch

from . import nvrtc
from .gpu import CudaError, Gpu, Launch

_OUT_OF_MEMORY = 2


@functools.cache
def library() -> ctypes.CDLL:
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError as error:
        raise CudaError(f"NVIDIA's driver cannot be loaded: {error}") from None


def _call(name: str, *arguments: object) -> None:
    status = getattr(library(), name)(*arguments)
    if status == _OUT_OF_MEMORY:
        raise MemoryError
    if status:
        text = ctypes.c_char_p()
        library().cuGetErrorString(status, byref(text))
        raise CudaError(f"{name} fails with the error {status}: {(text.value or b'unknown').decode()}")


def driver_version() -> int:
    version = c_int()
    _call("cuDriverGetVersion", byref(version))
    return version.value


class CudaGpu(Gpu):
    """Launches in the device's primary context and on torch's current stream, as torch itself does."""

    def __init__(self, program: str, index: int) -> None:
        super().__init__(program)
        self.device = torch.device("cuda", index)
        self.name = torch.cuda.get_device_name(index)
        major, minor = torch.cuda.get_device_capability(index)
        machine_code = nvrtc.cubin(program, f"sm_{major}{minor}")
        handle = c_int()
        module = c_void_p()
        self._context = c_void_p()
        self._functions = {name: c_void_p() for name in self.signatures}
        _call("cuInit", c_uint(0))
        _call("cuDeviceGet", byref(handle), c_int(index))
        _call("cuDevicePrimaryCtxRetain", byref(self._context), handle)
        with self._in_context():
            _call("cuModuleLoadData", byref(module), machine_code)
            for name, function in self._functions.items():
                _call("cuModuleGetFunction", byref(function), module, name.encode())

    @contextlib.contextmanager
    def _in_context(self) -> Iterator[None]:
        """Makes the context current, since this thread may have another device's, or none."""
        _call("cuCtxPushCurrent_v2", self._context)
        try:
            yield
        finally:
            _call("cuCtxPopCurrent_v2", byref(c_void_p()))

    def start(self, launch: Launch) -> None:
        shape = launch.shape
        sizes = map(c_uint, (shape.blocks, 1, 1, shape.threads, 1, 1, shape.shared_bytes))
        stream = c_void_p(torch.cuda.current_stream(self.device).cuda_stream)
        with self._in_context():
            _call("cuLaunchKernel", self._functions[launch.name], *sizes, stream, launch.pointers, None)

    def synchronize(self) -> None:
        torch.cuda.current_stream(self.device).synchronize()
