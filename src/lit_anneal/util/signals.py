"""Stop signals, caught so that a run can end at a step boundary."""

import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from types import FrameType

# Slurm warns with SIGUSR1, submitit with SIGUSR2, and a closed terminal sends SIGHUP.
_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGHUP")
_ECHO_SECONDS = 1.0  # a launcher may forward a signal that the terminal has already sent


@dataclass
class StopRequest:
    signal_number: int = 0
    received_at: float = 0.0
    seen: set[int] = field(default_factory=set)  # all the signals so far


@contextlib.contextmanager
def catching_stop_signals(names: Sequence[str] = _NAMES) -> Iterator[StopRequest]:
    request = StopRequest()

    def note(number: int, frame: FrameType | None) -> None:
        request.seen.add(number)
        if not request.signal_number:
            request.signal_number = number
            request.received_at = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > request.received_at + _ECHO_SECONDS:
            raise KeyboardInterrupt  # Ctrl-C again: the user will not wait for the save

    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    can_hang_up = "SIGHUP" in names and hasattr(signal, "SIGHUP")
    if can_hang_up and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # nohup
        numbers.remove(signal.SIGHUP)
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, note) for number in numbers if is_main}
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def stop_with_parent() -> None:
    """Asks Linux to send this process SIGTERM when its parent dies, however that dies."""
    set_parent_death_signal = 1
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGTERM)
