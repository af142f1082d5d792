"""The best states that ranks which work on one problem pass to each other."""

from collections import defaultdict, deque
from collections.abc import Callable

import numpy as np

_MOST_WAITING = 16


class Incumbents:
    """Passes best states between ranks.

    One thread may `deliver` while another takes. `send` has the group's number and its spins [n].
    """

    def __init__(self, send: Callable[[int, np.ndarray], None]) -> None:
        self.send = send
        self._waiting: dict[int, deque[np.ndarray]] = defaultdict(lambda: deque(maxlen=_MOST_WAITING))

    def deliver(self, group: int, spins: np.ndarray) -> None:
        self._waiting[group].append(spins)

    def take(self, group: int) -> list[np.ndarray]:
        waiting = self._waiting[group]
        return [waiting.popleft() for _ in range(len(waiting))]
