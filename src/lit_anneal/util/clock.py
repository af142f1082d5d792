"""The clock that a time limit goes by. It stands still while code is imported or compiled."""

import contextlib
import time
from collections.abc import Iterator


class _Pauses:
    depth, began, total = 0, 0.0, 0.0


class _Work:
    seen_at = 0.0


def pause() -> None:
    _Pauses.began = _Pauses.began if _Pauses.depth else time.perf_counter()
    _Pauses.depth += 1


def resume() -> None:
    note_work()
    _Pauses.depth -= 1
    _Pauses.total += 0 if _Pauses.depth else time.perf_counter() - _Pauses.began


@contextlib.contextmanager
def paused() -> Iterator[None]:
    pause()
    try:
        yield
    finally:
        resume()


def now() -> float:
    return time.perf_counter() - _Pauses.total


def note_work() -> None:
    """A sign that this process is not hung."""
    _Work.seen_at = time.monotonic()


def seconds_since_work() -> float:
    return time.monotonic() - _Work.seen_at
