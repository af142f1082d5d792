"""One thread's share of the search: its arms, which divide its time by how well each has done."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..util import clock
from .base import Arm, Slice, Space
from .elite import Found, best_distinct
from .history import History


@dataclass(frozen=True)
class IslandTuning:
    """Sets how an island shares its work among the arms."""

    leader_weight: int = 6  # an arm that has done best gets this many times the work of one that has not
    helper_share: float = 0.3  # of the work of the arm that it helps
    helper_wait: int = 4000  # sweeps of an arm of weight 1; a brief search has nothing yet to build on
    first_pace: float = 1e9  # work per second, until it has been measured; a slow CPU's


TUNING = IslandTuning()


@dataclass
class _Turn:
    level: int
    slices: Iterator[Slice]
    work: int = 0
    best: Found | None = None


class Island:
    def __init__(self, space: Space, arms: Sequence[Arm], stream: np.ndarray, best: Found) -> None:
        self.space = space
        self.arms = [arm.for_island() for arm in arms]
        self.stream = stream
        self.best = best
        self.elite = [best]
        for arm in self.arms:
            arm.hear_of(best)
        self.histories = [History() for _ in arms]
        self.work = 0
        self.deadline = math.inf
        self._turns: list[_Turn | None] = [None] * len(arms)
        self._weights = self._shares([math.inf] * len(arms))
        # Work, over the weight at the time.
        self._charged = [float(TUNING.helper_wait * space.sweep_work * arm.is_helper) for arm in arms]
        self._timed_work = TUNING.first_pace / 100
        self._timed_seconds = 0.01

    def _shares(self, lowests: Sequence[float]) -> list[float]:
        """Returns the arms' shares of the work, given the lowest energy that each arm has reached."""
        bar = min(lowest for arm, lowest in zip(self.arms, lowests) if not arm.is_helper) + self.space.tie
        weights: list[float] = []
        for arm, lowest in zip(self.arms, lowests):
            weight = TUNING.leader_weight if lowest <= bar < math.inf else 1
            weights.append(TUNING.helper_share * weights[-1] if arm.is_helper else weight)
        return weights

    def _work_left(self, arm: int) -> float:
        share = self._weights[arm] / sum(self._weights)
        return (self.deadline - clock.now()) * self._timed_work / self._timed_seconds * share

    def _start_turn(self, arm: int) -> _Turn:
        level = self.histories[arm].next_level(self.arms[arm].top_level, self.space.tie)
        return _Turn(level, self.arms[arm].turn(level, self.stream, lambda: self._work_left(arm)))

    def _note(self, arm: int, turn: _Turn, found: Found) -> None:
        turn.best = found
        lowest = self.histories[arm].lowest
        lowest[turn.level] = min(lowest[turn.level], found.energy)
        self._weights = self._shares([history.lowest.min() for history in self.histories])
        if found.energy < self.best.energy:
            self.best = found

    def _end_turn(self, arm: int, turn: _Turn) -> int:
        self.histories[arm].add_turn(turn.level, turn.work)
        self._turns[arm] = None
        if turn.best is None:
            return 0
        for each in self.arms:
            each.hear_of(turn.best)
        elite = best_distinct([self.best, *self.elite, turn.best], self.space.tie)
        child, work = self.space.child([elite[0], turn.best, *elite[1:]], self.stream)
        self.elite = best_distinct([*elite, child], self.space.tie)
        self.best = self.elite[0]
        return work

    def _step(self) -> int:
        arm = self._charged.index(min(self._charged))
        turn = self._turns[arm] = self._turns[arm] or self._start_turn(arm)
        work, found, _ = next(turn.slices, None) or Slice(self._end_turn(arm, turn))
        if found:
            self._note(arm, turn, found)
        turn.work += work
        self._charged[arm] += work / self._weights[arm]
        return work

    def run(self, goes_on: Callable[["Island"], bool]) -> None:
        while goes_on(self):
            began = clock.now()
            work = self._step()
            self.work = self.work + work
            self._timed_work = self._timed_work + work
            self._timed_seconds += clock.now() - began

    def candidates(self) -> list[Found]:
        return [self.best, *self.elite, *(turn.best for turn in self._turns if turn and turn.best)]
