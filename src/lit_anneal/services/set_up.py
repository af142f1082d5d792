"""Shows the progress of set-up that takes long, and ends it on a stop signal."""

import sys

from tqdm import tqdm

from ..errors import Stopped
from .signals import StopRequest

_PATIENCE_SECONDS = 1.0  # a stage that is over sooner shows no bar


class SetUpWatcher:
    """A watcher for `setting_up.watched_by`."""

    def __init__(self, stop: StopRequest) -> None:
        self.stop, self.stops, self.shows = stop, False, False
        self._bar: tqdm | None = None

    def __call__(self, stage: str, fraction: float) -> None:
        if self.stops and self.stop.signal_number:
            raise Stopped(self.stop.signal_number)
        if self._bar is not None and self._bar.desc != stage:
            self._close()
        if self.shows and self._bar is None and fraction < 1:
            pause = 0.2 if sys.stderr.isatty() else 10.0
            layout = "{percentage:3.0f}%|{bar:12}| {desc}"
            self._bar = tqdm(
                None, stage, 1, bar_format=layout, delay=_PATIENCE_SECONDS, mininterval=pause, miniters=0
            )
        if self._bar is not None:
            self._bar.update(fraction - self._bar.n)
        if fraction >= 1:
            self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def __enter__(self) -> None:
        return

    def __exit__(self, *error: object) -> None:
        self._close()
