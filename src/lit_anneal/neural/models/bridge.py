"""Between tensors and the kernels' arrays."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...kernels.primitives.simd import aligned_zeros


def zeros_on_huge_pages(shape: tuple[int, ...]) -> Tensor:
    """Allocates zeros through NumPy.

    NumPy asks Linux for huge pages and torch does not; a large model streams faster from them.
    """
    return torch.from_numpy(aligned_zeros(shape))


def zeros_like(weights: Tensor) -> Tensor:
    return zeros_on_huge_pages(weights.shape) if weights.is_cpu else torch.zeros_like(weights)


def as_array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().numpy()


def pack_spins(spins: Tensor, lanes: int) -> np.ndarray:
    """Packs spins [rows, samples, n] as words [rows * blocks, n], one bit per sample."""
    rows, samples, n = spins.shape
    up = np.zeros((rows, n, -(-samples // lanes) * lanes), np.bool_)
    np.greater(as_array(spins).transpose(0, 2, 1), 0, up[..., :samples])
    words = np.packbits(up, axis=2, bitorder="little").view(f"<u{lanes // 8}")
    return np.ascontiguousarray(words.transpose(0, 2, 1)).reshape(-1, n)


def unpack_spins(words: np.ndarray, lanes: int, rows: int, samples: int) -> Tensor:
    """Undoes `pack_spins`. The result is laid out site by site, which suits the energy."""
    by_site = words.reshape(rows, -1, words.shape[1]).transpose(0, 2, 1).astype(f"<u{lanes // 8}", order="C")
    up = np.unpackbits(by_site.view(np.uint8), axis=2, count=samples, bitorder="little")
    return torch.from_numpy((up.view(np.int8) * 2 - 1).astype(np.float32)).transpose(1, 2)


def per_lane(values: Tensor, lanes: int) -> np.ndarray:
    """Returns values [rows, samples, ...] as float32 [rows * blocks, ..., lanes], padded with zeros."""
    rows, samples, *rest = values.shape
    padded = np.zeros((rows, -(-samples // lanes) * lanes, *rest), np.float32)
    padded[:, :samples] = as_array(values)
    return np.ascontiguousarray(np.moveaxis(padded.reshape(-1, lanes, *rest), 1, -1))


def per_sample(values: np.ndarray, rows: int, samples: int) -> Tensor:
    """Returns values [rows * blocks, ..., lanes] as a new tensor [rows, samples, ...]."""
    lanes_second = np.moveaxis(values, -1, 1)
    return torch.from_numpy(lanes_second.reshape(rows, -1, *values.shape[1:-1])[:, :samples].copy())


class Lease:
    """Holds a recycled value; the value is free again once the lease is garbage."""

    def __init__(self, value: Any) -> None:
        self.value = value


class BufferPool:
    """Reuses large buffers, whose page faults would otherwise cost more than the arithmetic."""

    def __init__(self) -> None:
        self._slots: dict[str, tuple[Hashable, Any, weakref.ref]] = {}

    def __reduce__(self) -> tuple:
        return BufferPool, ()  # a copied or pickled model starts with no buffers

    def take(
        self, slot: str, shape: Hashable, make: Callable[[], Any], wrap: Callable[[Any], Any] = Lease
    ) -> Any:
        """Returns `wrap(value)`, where the value is the slot's last one if it fits and nobody still holds
        that.
        """
        last_shape, value, holder = self._slots.get(slot, (None, None, None))
        if holder is None or last_shape != shape or holder() is not None:
            value = make()
        wrapped = wrap(value)
        self._slots[slot] = (shape, value, weakref.ref(wrapped))
        return wrapped


class _KernelOutput(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, weights: Tensor, value: Tensor, pull_back: Callable[[Tensor], np.ndarray]
    ) -> Tensor:
        context.save_for_backward(weights)  # lets autograd notice an update between the two passes
        context.pull_back = pull_back
        return value.clone()

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        (weights,) = context.saved_tensors
        return torch.from_numpy(context.pull_back(upstream)).view_as(weights), None, None


def differentiable(value: Tensor, weights: Tensor, pull_back: Callable[[Tensor], np.ndarray]) -> Tensor:
    """Returns `value` as a function of `weights`, with `pull_back(upstream)` as its backward pass."""
    return _KernelOutput.apply(weights, value, pull_back)
