"""The arm that anneals within the constraints."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.moves.landscape import Walker
from ...kernels.moves.walk import MOVE_WORK, Stretch, walk
from ...kernels.primitives.splitmix import new_stream
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found
from .neighbourhood import Neighbourhood

_NOISE = -np.log((np.arange(4096) + 0.5) / 4096)
_HOT_RATE, _COLD_RATE = 0.1, 2e-4  # the share of the moves that go uphill, at the start and end of an anneal
_LADDER_RATIO, _MOST_RUNGS = 1.6, 80
_FIRST_SWEEPS, _LEAST_MOVES = 50, 20_000


class Moves(Arm):
    """`judged` gives the search's view of a state of the problem."""

    def __init__(self, neighbourhood: Neighbourhood, judged: Callable[[np.ndarray], Found]) -> None:
        self.neighbourhood, self.judged = neighbourhood, judged
        self.moves = max(_LEAST_MOVES, _FIRST_SWEEPS * neighbourhood.n)
        self.hottest, self.coldest = self._temperatures()

    def _walk(
        self, walker: Walker, moves: int, first: float, last: float, stream: np.ndarray
    ) -> tuple[int, int]:
        stretch = Stretch(moves, float(first), float(last), self.neighbourhood.gain, self.neighbourhood.tie)
        return walk(self.neighbourhood.landscape, walker, stretch, _NOISE, stream)

    def _temperatures(self) -> tuple[float, float]:
        """From a pilot, which feels only what the moves change: the objective, and not the kept penalties."""
        if (
            not self.neighbourhood.finest
        ):  # only the constraints matter, and their weights follow the temperature
            return 1.0, 1.0
        walker, stream = self.neighbourhood.new_walker(np.random.default_rng(0)), new_stream(0)
        hottest = temperature = self.neighbourhood.gain
        moves = min(max(_LEAST_MOVES // 2, 2 * self.neighbourhood.n), 200_000)
        for _ in range(_MOST_RUNGS):
            rate = self._walk(walker, moves, temperature, temperature, stream)[0] / moves
            hottest = temperature if rate > _HOT_RATE else hottest
            temperature /= _LADDER_RATIO
            if rate < _COLD_RATE or temperature < self.neighbourhood.finest / 20:
                break
        return hottest, temperature

    def _cool(
        self, walker: Walker, hottest: float, moves: int, stream: np.ndarray, work_left: Callable[[], float]
    ) -> Iterator[Slice]:
        done, move_work, record = 0.0, 3.0 * MOVE_WORK, walker.record.copy()
        while done < 1:
            planned = max(1.0, min(moves, 0.9 * work_left() / move_work / (1 - done)))
            share = min(1 - done, max(SLICE_WORK / move_work, 4 * self.neighbourhood.n) / planned, 0.25)
            first, last = (hottest * (self.coldest / hottest) ** t for t in (done, done + share))
            count = max(1, int(share * planned))
            work = self._walk(walker, count, first, last, stream)[1]
            done, move_work, is_new = done + share + 1e-12, work / count, (walker.record != record).any()
            record = walker.record.copy()
            yield Slice(work, self.judged(self.neighbourhood.spins(walker.best)) if is_new else None)

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]))
        return self._cool(walker, self.hottest, self.moves * 2**level, stream, work_left)

    def anneal(self, stream: np.ndarray, start: np.ndarray | None = None, level: int = 2) -> np.ndarray:
        """The best spins of one anneal. From a `start`, it begins halfway down."""
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]), start)
        hottest = self.hottest if start is None else np.sqrt(self.hottest * self.coldest)
        for _ in self._cool(walker, hottest, self.moves * 2**level, stream, lambda: np.inf):
            pass
        return self.neighbourhood.spins(walker.best)
