"""The parts' metrics, joined while they run into the rows that one process would log."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...engine.context import MeanRow
from ...record.division import Division

_CONTROLS = ("step", "temperature", "field", "seconds")
_LOWEST_OF_COPIES = "best_energy"


class Curves:
    """Joins the parts' rows.

    A row of the first part is logged when all have come as far, with each one's latest values by then.
    """

    def __init__(self, division: Division, log: Callable[[MeanRow], None]) -> None:
        self._are_copies = division.copies
        self._log = log
        self._waiting = [deque[MeanRow]() for _ in range(division.parts)]
        self._reached = np.zeros(division.parts)
        self._latest: dict[int, MeanRow] = {}

    def add(self, part: int, row: MeanRow) -> None:
        self._waiting[part].append(row)
        self._reached[part] = row.position
        self._log_up_to(self._reached.min())

    def end(self, part: int) -> None:
        self._reached[part] = np.inf
        self._log_up_to(self._reached.min())

    def flush(self) -> None:
        self._log_up_to(np.inf)

    def _joined(self, name: str) -> float:
        rows = [each for each in self._latest.values() if name in each.values]
        values = [each.values[name] for each in rows]
        if self._are_copies and name == _LOWEST_OF_COPIES:
            return min(values)
        return float(np.average(values, weights=[each.instances for each in rows]))

    def _log_up_to(self, position: float) -> None:
        while self._waiting[0] and (first := self._waiting[0][0]).position <= position:
            self._latest[0] = self._waiting[0].popleft()
            for part, waiting in enumerate(self._waiting[1:], 1):
                while waiting and waiting[0].position <= first.position:
                    self._latest[part] = waiting.popleft()
            means = {name: self._joined(name) for name in first.values if name not in _CONTROLS}
            self._log(first._replace(values=first.values | means))
