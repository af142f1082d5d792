"""Quicker imports of the large libraries."""

import contextlib
import gc
from collections.abc import Iterator

from . import clock


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Off the clock. The garbage collector would go through the new modules again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with clock.paused():
            yield
    finally:
        if was_enabled:
            gc.enable()
