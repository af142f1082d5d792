"""Finds this process's GPU, and opens it once its kernels have passed their check.

Nothing here imports torch or the CUDA code until a GPU is asked for.
"""

import ctypes.util
import functools
import glob
import os
import subprocess
import sys
from collections.abc import Mapping
from enum import Enum
from typing import TYPE_CHECKING, Any

from ..util.errors import InputError
from ..util.imports import loading
from ..version import __version__
from .placement import Placement, is_under_srun

if TYPE_CHECKING:
    from ..kernels.cuda.gpu import Gpu

EMULATION = "LIT_ANNEAL_EMULATE_GPU"  # set to 1, this variable makes the emulator stand in for every GPU
KERNELS_DIFFER = 3  # the check's exit status if a kernel is wrong, rather than the check unable to run
_CHECK_SECONDS = 900  # it may have to compile the CPU's kernels too


class GpuSupport(Enum):
    """Says what a run can do on a GPU."""

    NONE = "none"
    TORCH = "PyTorch's own operations"
    KERNELS = "our CUDA kernels"


class GpuUnavailable(InputError):
    """Says why a GPU cannot be used."""


def is_emulated() -> bool:
    return os.environ.get(EMULATION) == "1"


def asks_for_gpu(trainer: Mapping[str, Any]) -> bool:
    return trainer.get("accelerator") in ("cuda", "gpu")


def has_gpu() -> bool:
    """Says whether this machine seems to have an NVIDIA GPU for us, at no cost."""
    if is_emulated():
        return True
    if "torch" in sys.modules and sys.modules["torch"].cuda.is_available():
        return True
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    if sys.platform == "win32":
        return ctypes.util.find_library("nvcuda") is not None
    is_under_wsl = os.path.exists("/usr/lib/wsl/lib/libcuda.so.1")
    return is_under_wsl or bool(glob.glob("/dev/nvidia[0-9]*"))


def sees_only_its_own_gpu() -> bool:
    import torch

    return is_under_srun() and torch.cuda.device_count() == 1


def gpu_index(trainer: Mapping[str, Any], place: Placement) -> int:
    listed = trainer.get("devices")
    if isinstance(listed, list) and listed:
        return listed[place.local_rank % len(listed)]
    return 0 if sees_only_its_own_gpu() else place.local_rank


def require_gpus(trainer: Mapping[str, Any], place: Placement) -> None:
    """Makes sure that torch can use a GPU for each rank of this node."""
    if is_emulated():
        return
    with loading():
        import torch
    if not torch.cuda.is_available():
        cause = "no GPU is visible, or NVIDIA's driver is missing or too old"
        raise GpuUnavailable(cause if torch.version.cuda else "this build of torch has no CUDA")
    highest = max(gpu_index(trainer, place._replace(local_rank=rank)) for rank in range(place.devices))
    if highest >= torch.cuda.device_count():
        raise GpuUnavailable(
            f"trainer.devices needs {highest + 1} GPUs, and {torch.cuda.device_count()} are visible"
        )


def _run_check(index: int) -> bytes:
    """Returns what is wrong with the kernels, or nothing. A faulty one would spoil our own CUDA context."""
    command = [sys.executable, "-m", "lit_anneal.runs.gpu_check", "--device", str(index)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=_CHECK_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise GpuUnavailable(f"the check of the CUDA kernels took more than {_CHECK_SECONDS} s") from None
    last_line = done.stderr.strip().rpartition(b"\n")[2] or f"status {done.returncode}".encode()
    if done.returncode not in (0, KERNELS_DIFFER):  # a full GPU may do better next time
        raise GpuUnavailable(
            f"the check of the CUDA kernels could not run ({last_line.decode(errors='replace')})"
        )
    return last_line if done.returncode else b""


def _open(index: int) -> "Gpu":
    import torch

    from ..kernels.cuda import driver, source
    from ..kernels.cuda.gpu import CudaError

    try:
        if is_emulated():
            from ..kernels.cuda.emulator import Emulator

            return Emulator(source.program())
        gpu = driver.CudaGpu(source.program(), index)
        versions = (__version__, torch.__version__, driver.driver_version())
    except CudaError as error:
        raise GpuUnavailable(str(error)) from None
    except MemoryError:
        raise GpuUnavailable(f"GPU {index} has no free memory") from None
    path = source.cache_path(".check", source.program(), gpu.name, versions)
    if fault := source.cached(path, lambda: _run_check(index)):
        raise GpuUnavailable(
            f"on {gpu.name}, {fault.decode(errors='replace')}; to check again, delete {path}"
        )
    return gpu


@functools.cache
def _opened(index: int, is_emulator: bool) -> "Gpu | str":
    try:
        with loading():
            return _open(index)
    except GpuUnavailable as error:
        return str(error)


def checked_gpu(index: int) -> "Gpu":
    """Returns the GPU with its kernels loaded. They are checked once for each kind of GPU and release."""
    opened = _opened(index, is_emulated())
    if isinstance(opened, str):
        raise GpuUnavailable(opened)
    return opened


def own_gpu(trainer: Mapping[str, Any], place: Placement) -> "Gpu | None":
    """Returns this process's GPU, or None if the run is on the CPU."""
    return checked_gpu(gpu_index(trainer, place)) if asks_for_gpu(trainer) else None
