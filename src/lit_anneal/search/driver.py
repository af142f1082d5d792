"""Runs the search in a run's loop."""

from dataclasses import dataclass

import numpy as np

from ..engine.best import best_indices
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.incumbents import Incumbents
from ..engine.outcome import BestFound, FinalSamples, Outcome
from ..engine.work import Incumbent, MetricsRow, Work
from ..problems.assignments import assess
from ..problems.problem import Problem
from ..record.migrations import upgraded_search
from ..util.errors import InputError
from .cooperation import ProgramSearch
from .reads import varied_states
from .search import Budget, Search


@dataclass(frozen=True)
class NewsPacing:
    """Keeps the search's many early gains from flooding the log and the other ranks."""

    row_growth: float = 1.05  # of the time; gains that come quicker than this share a row
    unwatched_share: float = 0.01  # of the time, for rows that only the result will hold
    exchange_growth: float = 1.1  # the same, for states that are sent to other ranks
    exchange_seconds: float = 0.02  # the least pause between those


PACING = NewsPacing()
_OFFERED_READS = 8  # the best of the final samples, which could beat the answer


class SearchWork(Work):
    def __init__(self, search: Search, run: GroupRun) -> None:
        self.search = search
        self.run = run
        self.is_finished = False
        self._reported_energy = np.inf
        self._sent_energy = np.inf
        self._judged_energy = np.inf
        self._next_row_at = 0.0
        self._next_unwatched_row_at = 0.0
        self._next_exchange_at = 0.0
        if run.initial_states is not None:
            search.offer(run.initial_states[0], "initial_states")
        if arrays := run.resumed_arrays():
            try:
                search.load_state_arrays(upgraded_search(arrays, search.problem))
            except (KeyError, ValueError):
                raise InputError(
                    f"the checkpoint {run.context.resume_from} does not fit its problem"
                ) from None

    @property
    def steps(self) -> int:
        return self.search.sweeps

    @property
    def seconds(self) -> float:
        return self.search.seconds

    @property
    def progress(self) -> float:
        return self.search.progress

    @property
    def is_over(self) -> bool:
        return self.is_finished

    @property
    def _has_begun(self) -> bool:
        return bool(self.search.islands or self.search.problem.constraints)

    @property
    def has_news(self) -> bool:
        has_gained = self.search.best.energy < self._reported_energy - self.search.space.tie
        return self.is_finished or (has_gained and self.seconds >= self._next_row_at)

    def row(self) -> MetricsRow | None:
        began = self.seconds
        is_affordable = self.run.loop.reporter.has_audience or began >= self._next_unwatched_row_at
        if not (self.is_finished or (self._has_begun and is_affordable)):
            return None
        self._reported_energy = self.search.best.energy
        self._next_row_at = self.seconds * PACING.row_growth
        energy, violations = assess(self.search.problem, self.search.answer()[None])
        energy[violations.any(1)] = np.nan
        self._next_unwatched_row_at = began + (self.seconds - began) / PACING.unwatched_share
        return MetricsRow(0.0, 0.0, {"best_energy": energy, "residual_per_site": self.run.residuals(energy)})

    def incumbent(self) -> Incumbent | None:
        energy = self.search.best.energy
        if energy >= self._judged_energy:  # building the answer takes a pass over the problem
            return None
        self._judged_energy = energy
        return Incumbent(np.array([energy]), self.search.answer()[None], self.search.found_by)

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays(self.search.state_arrays())

    def _exchange(self, incumbents: Incumbents) -> None:
        search = self.search
        if search.best.energy < self._sent_energy - search.space.tie:
            incumbents.send(self.run.number, search.answer())
        if arrived := incumbents.take(self.run.number):
            search.offer(arrived, "another rank")
        self._sent_energy = search.best.energy
        self._next_exchange_at = self.seconds * PACING.exchange_growth + PACING.exchange_seconds

    def goes_on(self) -> bool:
        """Ticks the run's loop. The search calls this often."""
        incumbents = self.run.context.incumbents
        # A search that counts its work repeats itself, so it takes nothing that depends on timing.
        is_timed = self.search.budget.seconds is not None
        if incumbents and is_timed and self._has_begun and self.seconds >= self._next_exchange_at:
            self._exchange(incumbents)
        self.run.loop.tick(self)
        return not self.run.loop.target.reason


def drive(problem: Problem, time_limit: float | None, seed: int, uses_scip: bool, run: GroupRun) -> Outcome:
    budget = Budget(run.time_left(time_limit))
    if problem.constraints:
        search: Search = ProgramSearch(problem, budget, seed, run.threads, uses_scip)
    else:
        search = Search(problem, budget, seed, run.threads)
    work = SearchWork(search, run)
    run.loop.begin(work)
    search.run(work.goes_on)
    seconds = search.seconds
    search.is_over = True
    work.is_finished = True
    run.loop.tick(work)
    states = search.answer()[None]
    if run.kept_states > 1 and search.space.can_anneal:
        reads = varied_states(search.space, problem, run.kept_states - 1, seed, run.threads)
        search.offer(reads[best_indices(assess(problem, reads)[0], _OFFERED_READS)])
        states = np.concatenate([search.answer()[None], reads])
    notes, obeys = search.notes()
    best = BestFound(
        states[:1],
        runners_up=search.runners_up() if run.context.kept_best else None,
        found_by=search.found_by,
        obeys=obeys,
        proof=search.proof(),
    )
    final = FinalSamples.of(assess(problem, states)[0][None], states[None, : run.kept_states])
    return Outcome(search.sweeps, seconds, best, final, notes=notes)
