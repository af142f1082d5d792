"""Lets long set-up show its progress and be stopped, from layers that know nothing of the run."""

import contextlib
import sys
from contextvars import ContextVar

from tqdm import tqdm

from .clock import note_work
from .errors import Stopped
from .signals import StopRequest

_PATIENCE_SECONDS = 1.0  # a stage that is over sooner shows no bar
_CURRENT: ContextVar["SetUpProgress | None"] = ContextVar("progress", default=None)


def progress_bar(layout: str, **options: object) -> tqdm:
    """Returns a bar from 0 to 1. It redraws rarely where it would fill a log file."""
    pause = 0.2 if sys.stderr.isatty() else 10.0
    layout = "{percentage:3.0f}%|{bar:12}| " + layout
    return tqdm(total=1.0, bar_format=layout, mininterval=pause, miniters=0, **options)


def reached(stage: str, fraction: float) -> None:
    """Reports the progress of a stage.

    Call this a few times a second, and with 1 at the end. It raises `Stopped` after a stop signal.
    """
    note_work()
    if progress := _CURRENT.get():
        progress.update(stage, fraction)


def note_compiling() -> None:
    """Says so once, where the run shows its progress."""
    if (progress := _CURRENT.get()) and progress.shows and not progress.has_compiled:
        progress.has_compiled = True
        with contextlib.suppress(OSError):
            tqdm.write("compiling the kernels that this run needs; later runs reuse them", sys.stderr)


class SetUpProgress:
    """Shows the progress of the set-up. Within `with`, it hears of every `reached`."""

    def __init__(self, stop: StopRequest) -> None:
        self.stop = stop
        self.stops = False
        self.shows = False
        self.has_compiled = False
        self._bar: tqdm | None = None

    def update(self, stage: str, fraction: float) -> None:
        if self.stops and self.stop.signal_number:
            raise Stopped(self.stop.signal_number)
        if self._bar is not None and self._bar.desc != stage:
            self._close()
        if self.shows and self._bar is None and fraction < 1:
            self._bar = progress_bar("{desc}", desc=stage, delay=_PATIENCE_SECONDS)
        if self._bar is not None:
            self._bar.update(fraction - self._bar.n)
        if fraction >= 1:
            self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def __enter__(self) -> None:
        self._token = _CURRENT.set(self)

    def __exit__(self, *error: object) -> None:
        _CURRENT.reset(self._token)
        self._close()
