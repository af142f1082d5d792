"""Quicker imports of the large libraries, and a quicker exit."""

import atexit
import contextlib
import functools
import gc
import importlib
import sys
from collections.abc import Iterator

from . import clock


class _Process:
    is_ours = False


def own_process() -> None:
    """Marks the process as a command, which unlike a library may hide objects from the garbage collector for
    good.
    """
    _Process.is_ours = True
    atexit.register(gc.freeze)


@contextlib.contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Holds off the collector, which would go through many new, long-lived objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Imports quickly, and off the clock."""
    had_imported = len(sys.modules)
    with without_garbage_collection(), clock.paused():
        try:
            yield
        finally:
            if _Process.is_ours and len(sys.modules) > had_imported:
                gc.freeze()


@functools.cache
def class_named(package: str, path: str) -> type:
    """Imports the class that a table names as module:Class, relative to a package."""
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(f"{package}.{module}"), name)
