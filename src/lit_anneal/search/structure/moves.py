"""The arm that anneals within the constraints."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.moves.landscape import Walker
from ...kernels.moves.walk import MOVE_WORK, Stretch, walk
from ...kernels.primitives.splitmix import new_stream
from ...util import clock
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found
from .neighbourhood import Neighbourhood

_NOISE = -np.log((np.arange(4096) + 0.5) / 4096)
_HOT_RATE, _COLD_RATE = 0.1, 2e-4  # the share of the moves that go uphill, at the start and end of an anneal
_LADDER_RATIO, _USUAL_RUNGS, _MOST_RUNGS = 1.6, 20, 60
_PILOT_SHARE, _FEWEST_PILOT_MOVES = 0.1, 2000  # of a time limit; and for each rung
_PATIENCE, _LATE_PRESSURE = 0.4, 1e4  # an anneal that is infeasible so far in raises all weights that much
_FIRST_SWEEPS, _LEAST_MOVES = 50, 20_000


class Moves(Arm):
    """`judged` gives the search's view of a state of the problem."""

    def __init__(
        self, neighbourhood: Neighbourhood, judged: Callable[[np.ndarray], Found], deadline: float = np.inf
    ) -> None:
        self.neighbourhood, self.judged, self.deadline = neighbourhood, judged, deadline
        self.moves, self.move_work = max(_LEAST_MOVES, _FIRST_SWEEPS * neighbourhood.n), 3.0 * MOVE_WORK
        self.hottest, self.coldest = self._temperatures()

    def _walk(
        self, walker: Walker, moves: int, first: float, last: float, stream: np.ndarray, pressure: float = 1.0
    ) -> tuple[int, int]:
        stretch = Stretch(
            moves, float(first), float(last), self.neighbourhood.gain, self.neighbourhood.tie, pressure
        )
        return walk(self.neighbourhood.landscape, walker, stretch, _NOISE, stream)

    def _temperatures(self) -> tuple[float, float]:
        """From a pilot, which feels only what the moves change: the objective, and not the kept penalties."""
        own = self.neighbourhood
        if not own.finest:  # only the constraints matter, and their weights follow the temperature
            return 1.0, 1.0
        walker, stream = own.new_walker(np.random.default_rng(0)), new_stream(0)
        hottest = temperature = own.gain
        ratio = max(_LADDER_RATIO, (20 * own.gain / own.finest) ** (1 / _MOST_RUNGS))
        rung_seconds = (self.deadline - clock.wall()) * _PILOT_SHARE / _USUAL_RUNGS
        moves = most = min(max(_LEAST_MOVES // 2, 2 * own.n), 200_000)
        if rung_seconds < np.inf:
            moves = _FEWEST_PILOT_MOVES
        while temperature >= own.finest / 20:
            began = clock.wall()
            (uphill, work) = self._walk(walker, moves, temperature, temperature, stream)
            done = max(moves, len(walker.sums))
            hottest = temperature if uphill > _HOT_RATE * done else hottest
            temperature = temperature / ratio
            self.move_work = work / done
            if uphill < _COLD_RATE * done:
                break
            if clock.wall() > self.deadline:
                return hottest, min(temperature, own.finest)
            moves = int(
                np.clip(done * rung_seconds / (clock.wall() - began + 1e-9), _FEWEST_PILOT_MOVES, most)
            )
        return hottest, temperature

    def _cool(
        self, walker: Walker, hottest: float, moves: int, stream: np.ndarray, work_left: Callable[[], float]
    ) -> Iterator[Slice]:
        done, move_work, own, lowest = 0.0, self.move_work, self.neighbourhood, np.inf
        has_obeyed = False
        while done < 1:
            planned = max(1.0, min(moves, 0.9 * work_left() / move_work / (1 - done)))
            share = min(1 - done, max(SLICE_WORK / move_work, own.n / 4) / planned, 0.25)
            first, last = (hottest * (self.coldest / hottest) ** t for t in (done, done + share))
            if (
                own.has_integers
            ):  # the running objective of wide ones loses digits, so it is not trusted for long
                walker.record[:] = np.inf
            count, record = max(1, int(share * planned)), walker.record.copy()
            is_overdue = done > _PATIENCE and not has_obeyed and own.finest > 0
            batches = (1 - _PATIENCE) * planned / max(len(walker.sums), 64)
            pressure = _LATE_PRESSURE ** (is_overdue / max(batches, 10))
            work = self._walk(walker, count, first, last, stream, pressure)[1]
            has_obeyed = has_obeyed or walker.record[0] == 0
            done, move_work = done + share + 1e-12, work / max(count, len(walker.sums))
            found = self.judged(own.state(walker.best)) if (walker.record != record).any() else None
            if found and found.energy < lowest:
                lowest = found.energy
                yield Slice(work, found, own.state(walker.best))
            else:
                yield Slice(work)

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]))
        return self._cool(walker, self.hottest, self.moves * 2**level, stream, work_left)

    def anneal(self, stream: np.ndarray, start: np.ndarray | None = None, level: int = 2) -> np.ndarray:
        """The best state of one anneal. From a `start`, it begins halfway down and heeds the deadline."""
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]), start)
        hottest = self.hottest if start is None else np.sqrt(self.hottest * self.coldest)
        best = self.neighbourhood.state(walker.x)
        for each in self._cool(walker, hottest, self.moves * 2**level, stream, lambda: np.inf):
            best = best if each.own is None else each.own
            if start is not None and clock.wall() > self.deadline:
                break
        return best
