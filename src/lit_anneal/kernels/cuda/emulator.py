"""A stand-in for a GPU, which compiles the same kernels with g++ and runs them on CPU tensors."""

import contextlib
import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch

from .gpu import CudaError, Gpu, Launch
from .source import FOLDER, cache_path, cached

# glibc's checked `longjmp` refuses to change stacks.
_FLAGS = ("-std=c++17", "-O1", "-fno-strict-aliasing", "-U_FORTIFY_SOURCE", "-shared", "-fPIC", "-w")
_MARGIN = 4096  # bytes on each side of a guarded tensor
_POISON = 0xFF  # NaN as a float, and -1 as an index


def _compiled(text: str) -> bytes:
    if shutil.which("g++") is None:
        raise CudaError("the emulator needs g++")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "kernels.so")
        command = ["g++", *_FLAGS, "-x", "c++", "-", "-o", str(output)]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        if done.returncode:
            raise CudaError(f"g++ cannot compile the kernels: {done.stderr[:2000]}")
        return output.read_bytes()


@contextlib.contextmanager
def _guarded(launch: Launch) -> Iterator[None]:
    """Gives a launch copies of its tensors between poisoned margins, which show a stray read or write."""
    originals = {name: tensor.detach() for name, tensor in launch.tensors.items()}
    buffers = {}
    for name, tensor in originals.items():
        buffers[name] = torch.full((tensor.nbytes + 2 * _MARGIN,), _POISON, dtype=torch.uint8)
        inside = buffers[name][_MARGIN:-_MARGIN].view(tensor.dtype).view(tensor.shape)
        launch.set(**{name: inside.copy_(tensor)})
    yield
    for name, tensor in originals.items():
        if (buffers[name][:_MARGIN] != _POISON).any() or (buffers[name][-_MARGIN:] != _POISON).any():
            raise CudaError(f"the kernel {launch.name} writes outside {name}")
        if not launch.parameters[name].is_const:
            tensor.copy_(launch.tensors[name])
    launch.set(**originals)


class Emulator(Gpu):
    """Runs each launch at once.

    Attributes:
        order: Of the threads: 0 is the natural one, 1 its reverse, and any other number a shuffle.
        is_guarded: Whether it looks for accesses outside the tensors.
    """

    name = "the emulator"
    device = torch.device("cpu")

    def __init__(self, program: str) -> None:
        super().__init__(program)
        self.order = 2
        self.is_guarded = False
        entries = "".join(f"EMULATE({name})\n" for name in self.signatures)
        text = (FOLDER / "emulator.h").read_text("utf-8") + program + entries
        machine_code = cached(cache_path(".so", text, _FLAGS), lambda: _compiled(text))
        with tempfile.NamedTemporaryFile(suffix=".so") as file:
            file.write(machine_code)
            file.flush()
            self._library = ctypes.PyDLL(file.name)  # it holds Python's lock, as its fibres are global

    def start(self, launch: Launch) -> None:
        function = self._library[f"emulate_{launch.name}"]
        function.restype = ctypes.c_char_p
        shape = launch.shape
        with _guarded(launch) if self.is_guarded else contextlib.nullcontext():
            fault = function(shape.blocks, shape.threads, shape.shared_bytes, self.order, launch.pointers)
        if fault:
            raise CudaError(f"the kernel {launch.name} fails: {fault.decode()}")

    def synchronize(self) -> None:
        return
