"""The clocks that time limits go by. A test can replace their source."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass
class _ClockState:
    source: Callable[[], float] = time.perf_counter
    open_pauses: int = 0
    paused_at: float = 0.0
    paused_seconds: float = 0.0
    worked_at: float = 0.0


_STATE = _ClockState()
_LOCK = threading.RLock()  # one thread may compile while another reads the time


def wall() -> float:
    """Returns seconds from an arbitrary origin."""
    return _STATE.source()


def now() -> float:
    """Returns the same, less the time in which code was imported or compiled."""
    with _LOCK:
        return (_STATE.paused_at if _STATE.open_pauses else wall()) - _STATE.paused_seconds


def is_paused() -> bool:
    return _STATE.open_pauses > 0


@contextlib.contextmanager
def replaced_by(source: Callable[[], float]) -> Iterator[None]:
    """Reads the time from `source` instead, so that a timed run need not depend on the machine."""
    real = _STATE.source
    paused_seconds = _STATE.paused_seconds
    _STATE.source = source
    try:
        yield
    finally:
        _STATE.source = real
        _STATE.paused_seconds = paused_seconds


def pause() -> None:
    with _LOCK:
        if _STATE.open_pauses == 0:
            _STATE.paused_at = wall()
        _STATE.open_pauses += 1


def resume() -> None:
    note_work()
    with _LOCK:
        _STATE.open_pauses -= 1
        if _STATE.open_pauses == 0:
            _STATE.paused_seconds += wall() - _STATE.paused_at


@contextlib.contextmanager
def paused() -> Iterator[None]:
    pause()
    try:
        yield
    finally:
        resume()


def note_work() -> None:
    """Records a sign that this process is not hung."""
    _STATE.worked_at = time.monotonic()


def seconds_since_work() -> float:
    return time.monotonic() - _STATE.worked_at


def quickest_call(work: Callable[[], object], calls: int = 3) -> float:
    """Returns the seconds of the quickest of a few calls, after one that may compile."""
    work()
    times = []
    for _ in range(calls):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)
