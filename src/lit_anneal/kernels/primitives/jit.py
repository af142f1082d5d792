"""Numba decorators with the options that every kernel shares."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ...util import clock

_SHARED_FOLDERS = ("primitives", "training", "metropolis")  # the only ones that other folders inline from


class _OffTheClock(event.Listener):
    def on_start(self, _: Any) -> None:
        clock.pause()

    def on_end(self, _: Any) -> None:
        clock.resume()


event.register("numba:compiler_lock", _OffTheClock())  # it is held while a kernel is compiled or loaded


@functools.cache
def _source_stamp(folder: Path) -> str:
    """Numba notices edits to a kernel's own file only, and not to the code that it inlines."""
    folders = [folder, *(Path(__file__).parents[1] / name for name in _SHARED_FOLDERS)]
    sources = (path.read_bytes() for each in folders for path in sorted(each.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def _unless_outdated(load_index: Callable[[], dict]) -> dict:
    """Numba unpickles an index before it looks at the stamp, and an old one may name a class that is gone."""
    try:
        return load_index()
    except (AttributeError, ImportError):
        return {}


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no writable cache folder: compile in every process
        return dispatcher
    index = dispatcher._cache._cache_file
    index._source_stamp = (index._source_stamp, _source_stamp(Path(function.__code__.co_filename).parent))
    index._load_index = functools.partial(_unless_outdated, index._load_index)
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
