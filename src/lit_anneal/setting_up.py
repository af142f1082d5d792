"""Lets long set-up show its progress and be stopped, from layers that know nothing of the run."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Watcher = Callable[[str, float], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def reached(stage: str, fraction: float) -> None:
    """Call this a few times a second, and with 1 at the end. It raises `Stopped` after a stop signal."""
    if watcher := _WATCHER.get():
        watcher(stage, fraction)
