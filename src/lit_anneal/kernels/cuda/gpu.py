"""A device that runs the kernels on torch's tensors, and a launch whose arguments are checked."""

import contextlib
import ctypes
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .source import Parameter, signatures

LANES = 32
MOST_WARPS = 16
_SCRATCH_BYTES = MOST_WARPS * LANES * 8  # of shared memory, with which every launch begins
_SHARED_BYTES = 48 * 1024  # what a block has on any GPU
_WARPS_OF_A_PLAIN_BLOCK = 4  # whose threads do not work together

_SCALARS: dict[str, Any] = {
    "int": ctypes.c_int,
    "u32": ctypes.c_uint32,
    "u64": ctypes.c_uint64,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}
_ELEMENTS = {"int": torch.int32, "u32": torch.int32, "float": torch.float32, "double": torch.float64}


class CudaError(RuntimeError):
    """Reports that the kernels could not be compiled, loaded or launched."""


class Shape(NamedTuple):
    blocks: int
    warps: int
    shared_words: int = 0  # for a unit's spins

    @property
    def threads(self) -> int:
        return LANES * self.warps

    @property
    def shared_bytes(self) -> int:
        return _SCRATCH_BYTES + 4 * self.shared_words


def one_thread_each(count: int) -> Shape:
    return Shape(-(-count // (LANES * _WARPS_OF_A_PLAIN_BLOCK)), _WARPS_OF_A_PLAIN_BLOCK)


def warps_for(sites: float) -> int:
    """Returns the warps of a block that can work on so many sites at once."""
    return int(np.clip(np.ceil(sites), 1, MOST_WARPS))


def _structure(parameters: tuple[Parameter, ...]) -> type[ctypes.Structure]:
    def c_type(parameter: Parameter) -> Any:
        if parameter.members:
            return _structure(parameter.members)
        return ctypes.c_void_p if parameter.is_pointer else _SCALARS[parameter.type]

    fields = [(parameter.name, c_type(parameter)) for parameter in parameters]
    return type("Arguments", (ctypes.Structure,), {"_fields_": fields})


class Gpu(ABC):
    """Runs the kernels of a program.

    Attributes:
        device: Where their tensors are.
        most_shared_words: A unit with more words than this keeps them in global memory.
    """

    name: str
    device: torch.device

    def __init__(self, program: str) -> None:
        self.signatures = signatures(program)
        self.structures = {name: _structure(parameters) for name, parameters in self.signatures.items()}
        self.most_shared_words = (_SHARED_BYTES - _SCRATCH_BYTES) // 4

    @abstractmethod
    def start(self, launch: "Launch") -> None:
        """Queues a launch after all that torch has queued."""

    @abstractmethod
    def synchronize(self) -> None:
        """Waits for all that is queued, so that a clock sees the time that it takes."""

    def shared_words(self, words: int) -> int:
        """Returns the shared memory for a unit of so many words, which is none if they do not fit."""
        return words if words <= self.most_shared_words else 0

    def zeros(self, shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
        with _as_memory_error():
            return torch.zeros(shape, dtype=dtype, device=self.device)

    def upload(self, values: ArrayLike, dtype: type[np.generic]) -> Tensor:
        """Returns a copy on the device. Words of 32 bits become int32, which torch can work with."""
        array = np.array(values, dtype, order="C")
        with _as_memory_error():
            return torch.from_numpy(array.view(np.int32) if dtype is np.uint32 else array).to(self.device)

    def prepare(self, name: str, shape: Shape, **values: object) -> "Launch":
        """Returns a launch of a kernel, given its parameters and the members of its structs by name."""
        return Launch(self, name, shape, values)


@contextlib.contextmanager
def _as_memory_error() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError:
        raise MemoryError from None


class Launch:
    """Holds a kernel's arguments, so that calling it again costs little. ctypes itself would check no type.

    Attributes:
        pointers: To each argument, as `cuLaunchKernel` takes them.
        tensors: Those that the arguments point to, by name.
    """

    def __init__(self, gpu: Gpu, name: str, shape: Shape, values: dict[str, object]) -> None:
        self.gpu = gpu
        self.name = name
        self.shape = shape
        self.tensors: dict[str, Tensor] = {}
        self.parameters: dict[str, Parameter] = {}
        self._owners: dict[str, ctypes.Structure] = {}
        kind = gpu.structures[name]
        self._arguments = kind()
        for parameter in gpu.signatures[name]:
            owner = getattr(self._arguments, parameter.name) if parameter.members else self._arguments
            for each in parameter.members or (parameter,):
                self.parameters[each.name] = each
                self._owners[each.name] = owner
        base = ctypes.addressof(self._arguments)
        addresses = [base + getattr(kind, parameter.name).offset for parameter in gpu.signatures[name]]
        self.pointers = (ctypes.c_void_p * len(addresses))(*addresses)
        if missing := self.parameters.keys() - values.keys():
            raise TypeError(f"the kernel {name} needs {', '.join(sorted(missing))}")
        self.set(**{name: values[name] for name in self.parameters})

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            parameter = self.parameters[name]
            if parameter.is_pointer:
                value = self._address(parameter, value)
            elif parameter.type == "int" and value >= 2**31:
                raise MemoryError  # the model is too large for the kernels' indices
            setattr(self._owners[name], name, value)

    def _address(self, parameter: Parameter, tensor: Tensor | None) -> int | None:
        if tensor is None:
            self.tensors.pop(parameter.name, None)
            return None
        wanted = (_ELEMENTS[parameter.type], self.gpu.device)
        if (tensor.dtype, tensor.device) != wanted or not tensor.is_contiguous():
            raise TypeError(f"{parameter.name} of the kernel {self.name} must be contiguous, and {wanted}")
        self.tensors[parameter.name] = tensor
        return tensor.data_ptr()

    def __call__(self, **changes: object) -> None:
        self.set(**changes)
        if self.shape.blocks:
            self.gpu.start(self)
