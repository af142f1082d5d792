"""The whole search on one problem: islands that work apart in rounds, and pool their best between them."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engine.outcome import Proof
from ..kernels.ahead import compile_together
from ..kernels.primitives.splitmix import new_stream
from ..kernels.primitives.threads import run_team
from ..problems.problem import Problem
from ..util import clock
from .base import WORK_WORTH_A_THREAD
from .elite import Found, best_distinct
from .history import LEVELS, History
from .island import Island
from .spaces import space_of


@dataclass(frozen=True)
class SearchTuning:
    """Sets the search's rounds, and when it ends."""

    latest_pooling: float = 1.15  # of the time limit, by which it must be expected to end
    # Of the work from one round to the next, so that pooling stays a fixed share of it.
    round_growth: float = 1.4
    first_round_sweeps: int = 1000  # before the islands first pool their states
    idle_seconds: float = 0.004  # that an island sleeps while SCIP has its core
    patience: int = 4  # with no time limit, the search ends at this many times the work of its last real gain
    real_gain: float = 1e-6  # of the energy; a smaller gain does not prolong the search
    work_per_second: float = 2e9  # a slow CPU's
    # Always worth it, and never, as a stop would find nothing to keep.
    exhaustive_work: tuple[float, float] = (1e6, 2.0**36)


TUNING = SearchTuning()


class Budget(NamedTuple):
    """Holds a time limit, or else bounds on each island's work."""

    seconds: float | None = None
    least_work: float = 4e9  # a second or two
    most_work: float = 2e11


class Search:
    """Searches one problem. With no time limit, the same seed and number of islands give the same result."""

    def __init__(self, problem: Problem, budget: Budget, seed: int, threads: int) -> None:
        self.began = clock.now()
        self.budget = budget
        self.seed = seed
        self.threads = threads
        self.problem = problem
        self.space = space_of(problem)
        self.islands = list[Island]()
        self.elite: list[Found] = []
        self.work = self.gained_at = 0.0  # of each island
        self.is_over = self.is_proven = False
        self._proof_notes: list[str] = []
        self._by_lattice = math.inf  # the energy that lattice reduction reached
        self._histories = np.zeros((0, 3, LEVELS))
        self._is_called_off = False
        self._pooling_seconds = self.seconds  # until one is timed, a pooling is taken to cost as much as this
        self.space.deadline = self.began + (budget.seconds or math.inf)
        self._credit = (math.inf, "search")  # the best energy that came from outside, and from where
        self.offer(self.space.first_guesses())

    @property
    def seconds(self) -> float:
        return clock.now() - self.began

    @property
    def best(self) -> Found:
        """The best state, in the space's terms. It may be read while the islands work."""
        return min([self.elite[0], *(island.best for island in self.islands)], key=lambda found: found.energy)

    @property
    def sweeps(self) -> int:
        """The work of all islands, in sweeps of 32 runs."""
        return int(sum(island.work for island in self.islands) or self.work) // self.space.sweep_work

    @property
    def _last_work(self) -> float:
        return min(max(self.budget.least_work, TUNING.patience * self.gained_at), self.budget.most_work)

    @property
    def progress(self) -> float:
        if self.is_over:
            return 1.0
        work = self.islands[0].work if self.islands else 0
        return min(
            self.seconds / self.budget.seconds if self.budget.seconds else work / self._last_work, 0.999
        )

    def offer(self, states: Iterable[np.ndarray], source: str = "search") -> None:
        """Takes in states of the problem. The answer will be no worse than any of them."""
        before = self.best.energy if self.elite else math.inf
        self.elite = best_distinct([*self.elite, *map(self.space.judged, states)], self.space.tie)
        if self.elite[0].energy < before - self.space.tie:
            self._credit = self.elite[0].energy, source

    @property
    def found_by(self) -> str:
        """The name of whoever first had a state as good as the best."""
        return self._credit[1] if self.best.energy >= self._credit[0] - self.space.tie else "search"

    def runners_up(self) -> np.ndarray:
        """Returns good states of the problem, other than the answer too."""
        return np.array([self.space.expand(each.state) for each in self._candidates()])

    def proof(self) -> Proof:
        return Proof(self.is_proven)

    def _may_work(self, island: Island) -> bool:
        return True

    def _candidates(self) -> list[Found]:
        found = [each for island in self.islands for each in island.candidates()]
        return best_distinct([*self.elite, *found], self.space.tie)

    def _load_kernels(self) -> None:
        if self.space.can_anneal:
            compile_together(self.space.kernel_groups, self.threads)

    def _settle_islands(self) -> None:
        arms, pilot = self.space.arms(new_stream(self.seed, int(self.work)))
        self.elite = best_distinct([*self.elite, pilot], self.space.tie)
        for number in range(self.threads if self.budget.seconds else max(2, self.threads)):
            island = Island(
                self.space, arms, new_stream(self.seed, int(self.work), number + 1), self.elite[0]
            )
            island.work = int(self.work)
            if len(self._histories) == len(arms):
                island.histories = [History(table) for table in self._histories]
            self.islands.append(island)

    def _is_wanted(self, watch: Callable[[], bool]) -> bool:
        """Says whether the search is to go on.

        Only the caller's thread asks `watch`. If that raises, the others stop too.
        """
        if threading.get_ident() == self._caller and not self._is_called_off:
            try:
                self._is_called_off |= not watch()
            except BaseException:
                self._is_called_off = True
                raise
        # A search that counts its work must not end at a time that depends on the threads.
        if self.budget.seconds:
            self._check_floor()
        return not (self._is_called_off or self.is_proven)

    def _check_floor(self) -> None:
        if self.space.floor > -math.inf and self.best.energy <= self.space.floor + self.space.tie:
            self.is_over = self.is_proven = True

    def _prove(self, optimum: Found | None, note: str) -> None:
        if optimum:
            self.elite = best_distinct([optimum, *self.elite], self.space.tie)
            self.is_over = True
            self.is_proven = True
            self._proof_notes = [note]

    def _round(self, work: float, watch: Callable[[], bool]) -> None:
        """Runs until each island has done so much work; under a time limit, until the first one has."""
        limit = self.budget.seconds
        deadline = self.began + limit - self._pooling_seconds if limit else math.inf

        def goes_on(island: Island) -> bool:
            pacer = self.islands[0] if limit else island
            while self._is_wanted(watch) and pacer.work < work and clock.now() < deadline:
                if self._may_work(island) and not clock.is_paused():  # as when a kernel is compiled
                    return True
                time.sleep(TUNING.idle_seconds)
            return False

        def run(member: int, members: int) -> None:
            try:
                for island in self.islands[member::members]:
                    island.deadline = deadline
                    island.elite = self.elite
                    island.best = self.elite[0]
                    island.run(goes_on)
            except BaseException:
                self._is_called_off = True
                raise

        run_team(run, self.threads if limit or work - self.work > WORK_WORTH_A_THREAD else 1)
        self.work = self.islands[0].work
        self.is_over |= clock.now() >= deadline

    def _pool(self) -> None:
        began = clock.now()
        before = self.elite[0].energy
        elite = self._candidates()
        stream = new_stream(self.seed, int(self.work), 0, 1)
        child = self.space.child(elite, stream)[0]
        self.elite = best_distinct([*elite, child], self.space.tie)
        if self.elite[0].energy < before - TUNING.real_gain * abs(before):
            self.gained_at = self.work
        self._pooling_seconds = clock.now() - began

    def run(self, watch: Callable[[], bool] = lambda: True) -> None:
        """Searches until the budget is spent.

        `watch` is called often, on the caller's thread, and ends the search early by returning False.
        """
        seconds, least_work, _ = self.budget
        self._caller = threading.get_ident()
        affordable = np.clip(
            seconds * TUNING.work_per_second * self.threads / 3 if seconds else least_work,
            *TUNING.exhaustive_work,
        )
        if not self.is_over and self.space.exhaustive_work > TUNING.exhaustive_work[0]:
            self._prove(self.space.unfrustrated(), "Gaussian elimination met every parity")
        if not self.is_over:
            work = min(affordable / (self.threads if seconds else 1), self.space.exhaustive_work / 4)
            optimum = self.space.eliminated(
                work, lambda: self._is_wanted(watch) and self.seconds < (seconds or math.inf)
            )
            self._prove(optimum, "variable elimination found the optimum")
        if not (self.is_over or self._is_called_off) and self.space.exhaustive_work <= affordable:
            optimum = self.space.try_all_states(self.threads, lambda: self._is_wanted(watch))
            self._prove(optimum, "every state that could be the best was tried")
        self._check_floor()
        if not (self.is_over or self._is_called_off):
            if guess := self.space.guess_by_lattice(affordable / self.threads if seconds else affordable):
                self.elite = best_distinct([*self.elite, guess], self.space.tie)
                self._by_lattice = guess.energy
            self._anneal(watch)

    def _anneal(self, watch: Callable[[], bool]) -> None:
        seconds = self.budget.seconds
        self._load_kernels()
        self._settle_islands()
        while not (self.is_over or self._is_called_off):
            work = max(TUNING.round_growth * self.work, TUNING.first_round_sweeps * self.space.sweep_work)
            self._round(work if seconds else min(work, max(self._last_work, self.work + 1)), watch)
            is_late = seconds and self.seconds + self._pooling_seconds > TUNING.latest_pooling * seconds
            if not (self.is_proven or self._is_called_off or is_late):
                self._pool()
            self.is_over |= not seconds and self.work >= self._last_work
            self._check_floor()

    def answer(self) -> np.ndarray:
        """Returns the best state of the problem."""
        return self.space.expand(self.best.state)

    def notes(self) -> tuple[list[str], bool | None]:
        """Returns notes for the user, and whether the answer obeys the constraints that were found in a plain
        problem.
        """
        notes, obeys = self.space.notes(self.answer())
        if self._by_lattice <= self.best.energy + self.space.tie:
            notes.append("the couplings are a few squared sums, and lattice reduction found the answer")
        return notes + self._proof_notes, obeys

    def state_arrays(self) -> dict[str, np.ndarray]:
        histories = [each.table for each in self.islands[0].histories] if self.islands else self._histories
        return {
            "states": Search.runners_up(self),
            "found_by": np.array(self.found_by),
            "records": np.array(histories, np.float64),
            "clock": np.array([self.seconds, self.work, self.gained_at, self.is_over, self.is_proven]),
        }

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        states = arrays["states"]
        if states.shape[1:] != self.answer().shape:
            raise ValueError
        are_values = self.problem.constraints or not self.problem.hamiltonian.space.are_spins
        self.offer(states if are_values else np.where(states > 0, 1, -1), str(arrays["found_by"]))
        seconds, self.work, self.gained_at, is_over, is_proven = arrays["clock"].tolist()
        self.is_over = bool(is_over)
        self.is_proven = bool(is_proven)
        self.began = clock.now() - seconds
        self._histories = arrays["records"].reshape(-1, 3, LEVELS)
        self.space.deadline -= seconds
