"""Numba decorators with the options that every kernel shares."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Numba notices edits to a kernel's own file only, but kernels inline code from all the folders around it.
_SHARED_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no writable cache folder: compile in every process
        return dispatcher
    index = dispatcher._cache._cache_file
    index._source_stamp = (index._source_stamp, _SHARED_SOURCE)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A cached entry point that cannot allocate, so threads never contend on reference counts."""
    return _cached(function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A cached entry point that may create arrays and lists."""
    return _cached(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper for kernels, which Python cannot call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)
