"""The arm that anneals within the constraints."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...kernels.moves.landscape import Walker
from ...kernels.moves.walk import MOVE_WORK, Stretch, walk
from ...kernels.primitives.splitmix import new_stream
from ...util import clock
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found
from .neighbourhood import Neighbourhood

_NOISE = -np.log((np.arange(4096) + 0.5) / 4096)


@dataclass(frozen=True)
class MoveTuning:
    """Sets the anneals whose moves keep to the constraints."""

    hot_rate: float = 0.1  # the share of the moves that go uphill at the start of an anneal,
    cold_rate: float = 2e-4  # and at its end
    ladder_ratio: float = 1.6  # at least, between the temperatures that the pilot tries
    usual_rungs: int = 20  # of that ladder, among which the pilot's time is shared
    most_rungs: int = 60  # a wider range of temperatures gets larger steps instead
    pilot_share: float = 0.1  # of a time limit, so that the anneals keep the rest
    fewest_pilot_moves: int = 2000  # at each rung, for a rate that is more than noise
    patience: float = 0.4  # an anneal that is infeasible so far in
    late_pressure: float = 1e4  # raises the weights of all rows by this factor
    first_sweeps: int = 50  # in the shortest anneal,
    least_moves: int = 20_000  # or so many moves, for a small model


TUNING = MoveTuning()


class Moves(Arm):
    """Anneals with moves that keep to the constraints.

    `judged` gives the search's view of a state of the problem.
    """

    def __init__(
        self, neighbourhood: Neighbourhood, judged: Callable[[np.ndarray], Found], deadline: float = np.inf
    ) -> None:
        self.neighbourhood = neighbourhood
        self.judged = judged
        self.deadline = deadline
        self.moves = max(TUNING.least_moves, TUNING.first_sweeps * neighbourhood.n)
        self.move_work = 3.0 * MOVE_WORK
        self.hottest, self.coldest = self._temperatures()

    def _walk(
        self, walker: Walker, moves: int, first: float, last: float, stream: np.ndarray, pressure: float = 1.0
    ) -> tuple[int, int]:
        stretch = Stretch(
            moves, float(first), float(last), self.neighbourhood.gain, self.neighbourhood.tie, pressure
        )
        return walk(self.neighbourhood.landscape, walker, stretch, _NOISE, stream)

    def _temperatures(self) -> tuple[float, float]:
        """Finds the temperatures from a pilot, which sees only what the moves change: the objective, and not
        the kept penalties.
        """
        neighbourhood = self.neighbourhood
        if not neighbourhood.finest:  # only the constraints matter, and their weights follow the temperature
            return 1.0, 1.0
        walker = neighbourhood.new_walker(np.random.default_rng(0))
        stream = new_stream(0)
        hottest = temperature = neighbourhood.gain
        ratio = max(
            TUNING.ladder_ratio, (20 * neighbourhood.gain / neighbourhood.finest) ** (1 / TUNING.most_rungs)
        )
        rung_seconds = (self.deadline - clock.now()) * TUNING.pilot_share / TUNING.usual_rungs
        moves = most = min(max(TUNING.least_moves // 2, 2 * neighbourhood.n), 200_000)
        if rung_seconds < np.inf:
            moves = TUNING.fewest_pilot_moves
        while temperature >= neighbourhood.finest / 20:
            began = clock.now()
            (uphill, work) = self._walk(walker, moves, temperature, temperature, stream)
            done = max(moves, len(walker.sums))
            hottest = temperature if uphill > TUNING.hot_rate * done else hottest
            temperature = temperature / ratio
            self.move_work = work / done
            if uphill < TUNING.cold_rate * done:
                break
            if clock.now() > self.deadline:
                return hottest, min(temperature, neighbourhood.finest)
            moves = int(
                np.clip(done * rung_seconds / (clock.now() - began + 1e-9), TUNING.fewest_pilot_moves, most)
            )
        return hottest, temperature

    def _cool(
        self, walker: Walker, hottest: float, moves: int, stream: np.ndarray, work_left: Callable[[], float]
    ) -> Iterator[Slice]:
        done = 0.0
        move_work = self.move_work
        neighbourhood = self.neighbourhood
        lowest = np.inf
        has_obeyed = False
        while done < 1:
            planned = max(1.0, min(moves, 0.9 * work_left() / move_work / (1 - done)))
            share = min(1 - done, max(SLICE_WORK / move_work, neighbourhood.n / 4) / planned, 0.25)
            first, last = (hottest * (self.coldest / hottest) ** t for t in (done, done + share))
            if (
                neighbourhood.has_integers
            ):  # the running objective of wide ones loses digits, so it is not trusted for long
                walker.record[:] = np.inf
            count = max(1, int(share * planned))
            record = walker.record.copy()
            is_overdue = done > TUNING.patience and not has_obeyed and neighbourhood.finest > 0
            batches = (1 - TUNING.patience) * planned / max(len(walker.sums), 64)
            pressure = TUNING.late_pressure ** (is_overdue / max(batches, 10))
            work = self._walk(walker, count, first, last, stream, pressure)[1]
            has_obeyed = has_obeyed or walker.record[0] == 0
            done = done + share + 1e-12
            move_work = work / max(count, len(walker.sums))
            found = self.judged(neighbourhood.state(walker.best)) if (walker.record != record).any() else None
            if found and found.energy < lowest:
                lowest = found.energy
                yield Slice(work, found, neighbourhood.state(walker.best))
            else:
                yield Slice(work)

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]))
        return self._cool(walker, self.hottest, self.moves * 2**level, stream, work_left)

    def anneal(self, stream: np.ndarray, start: np.ndarray | None = None, level: int = 2) -> np.ndarray:
        """Returns the best state of one anneal.

        From a `start`, it begins halfway down and keeps to the deadline.
        """
        walker = self.neighbourhood.new_walker(np.random.default_rng(stream[0]), start)
        hottest = self.hottest if start is None else np.sqrt(self.hottest * self.coldest)
        best = self.neighbourhood.state(walker.x)
        for each in self._cool(walker, hottest, self.moves * 2**level, stream, lambda: np.inf):
            best = best if each.unjudged is None else each.unjudged
            if start is not None and clock.now() > self.deadline:
                break
        return best
