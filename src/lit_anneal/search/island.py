"""One thread's share of the search: its arms, which divide its time by how well each has done."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .arms import Arm, Slice
from .core import Core
from .elite import Found, best_distinct, child_of

_LEADER_WEIGHT = 5  # the arm that has done best gets this many times the work of each other
_FIRST_PACE = 1e9  # work per second, until it has been measured; a slow CPU's


@dataclass
class Record:
    """What an arm has done. It outlives a checkpoint, unlike the turn that is under way."""

    level: int = 0
    charged: float = 0.0  # its work, over its weight at the time
    lowest: float = math.inf


class Island:
    def __init__(self, core: Core, arms: Sequence[Arm], stream: np.ndarray, best: Found) -> None:
        self.core, self.arms, self.stream = core, arms, stream
        self.best, self.elite = best, [best]
        self.records = [Record() for _ in arms]
        self.leader, self.work, self.deadline = 0, 0, math.inf
        self._turns: list[Iterator[Slice] | None] = [None] * len(arms)
        self._turn_bests: list[Found | None] = [None] * len(arms)
        self._timed_work, self._timed_seconds = _FIRST_PACE / 100, 0.01

    def _weight(self, arm: int) -> int:
        return _LEADER_WEIGHT if arm == self.leader else 1

    def _work_left(self, arm: int) -> float:
        share = self._weight(arm) / (_LEADER_WEIGHT + len(self.arms) - 1)
        return (self.deadline - time.perf_counter()) * self._timed_work / self._timed_seconds * share

    def _note(self, arm: int, found: Found) -> None:
        self._turn_bests[arm], record = found, self.records[arm]
        if found.energy < min(each.lowest for each in self.records) - self.core.tie:
            self.leader = arm
        record.lowest = min(record.lowest, found.energy)
        if found.energy < self.best.energy:
            self.best = found

    def _end_turn(self, arm: int) -> int:
        found, self._turns[arm], self._turn_bests[arm] = self._turn_bests[arm], None, None
        self.records[arm].level += 1
        if found is None:
            return 0
        elite = best_distinct([self.best, *self.elite, found], self.core.tie)
        parents = [elite[0], found, *elite[1:]]
        child, work = child_of(self.core.graph, [each.state for each in parents], self.stream)
        self.elite = best_distinct([*elite, child], self.core.tie)
        self.best = self.elite[0]
        return work

    def _step(self) -> int:
        arm = min(range(len(self.arms)), key=lambda k: self.records[k].charged)
        turn = self._turns[arm] or self.arms[arm].turn(
            self.records[arm].level, self.stream, lambda: self._work_left(arm)
        )
        self._turns[arm] = turn
        work, found = next(turn, None) or (self._end_turn(arm), None)
        if found:
            self._note(arm, found)
        self.records[arm].charged += work / self._weight(arm)
        return work

    def run(self, goes_on: Callable[["Island"], bool]) -> None:
        while goes_on(self):
            began, work = time.perf_counter(), self._step()
            self.work, self._timed_work = self.work + work, self._timed_work + work
            self._timed_seconds += time.perf_counter() - began

    def candidates(self) -> list[Found]:
        return [self.best, *self.elite, *filter(None, self._turn_bests)]
