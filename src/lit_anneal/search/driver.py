"""Runs the search as a run: it logs, saves and can stop."""

import numpy as np

from ..engine.incumbents import Incumbents
from ..engine.outcome import KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..problems.assignments import assess
from ..problems.problem import Problem
from ..record.checkpoints import read_arrays
from ..util.errors import InputError
from .cooperation import ProgramSearch
from .reads import varied_states
from .search import Budget, Search

_ROW_GROWTH = 1.05  # of the time; gains that come quicker than this share a row
_SWAP_GROWTH, _SWAP_SECONDS = 1.1, 0.02  # the same, and the least pause, for states sent to other ranks


class _Driver:
    def __init__(self, search: Search, supervisor: Supervisor) -> None:
        self.search, self.supervisor, self.reported, self.next_row_at = search, supervisor, np.inf, 0.0
        self.told, self.next_swap_at = np.inf, 0.0
        self.shown = np.inf  # the best energy that the target and the callback have seen
        if supervisor.initial_states is not None:
            search.offer(supervisor.initial_states[0], "initial_states")
        if supervisor.resume_from:
            try:
                search.load_state_arrays(read_arrays(supervisor.resume_from))
            except (KeyError, ValueError):
                raise InputError(
                    f"the checkpoint {supervisor.resume_from} does not fit its problem"
                ) from None

    def report(self) -> None:
        search = self.search
        self.reported, self.next_row_at = search.best.energy, search.seconds * _ROW_GROWTH
        energy, violations = assess(search.problem, search.answer()[None])
        energy[violations.any(1)] = np.nan
        residual = (energy - self.supervisor.ground_energies) / search.problem.n
        columns = {"best_energy": energy, "residual_per_site": residual}
        self.supervisor.report(search.progress, search.sweeps, 0.0, 0.0, columns, search.seconds)

    def swap(self, incumbents: Incumbents) -> None:
        search, group = self.search, self.supervisor.state.group
        if search.best.energy < self.told - search.space.tie:
            incumbents.send(group, search.answer())
        if arrived := incumbents.take(group):
            search.offer(arrived, "another rank")
        self.told, self.next_swap_at = search.best.energy, search.seconds * _SWAP_GROWTH + _SWAP_SECONDS

    def is_satisfied(self) -> bool:
        search = self.search
        if (energy := search.best.energy) < self.shown:  # building the answer takes a pass over the problem
            self.shown = energy
            self.supervisor.is_satisfied(
                lambda: ([energy], search.answer()[None]), search.seconds, search.found_by
            )
        return bool(self.supervisor.stopped_because)

    def watch(self) -> bool:
        search, supervisor, incumbents = self.search, self.supervisor, self.supervisor.context.incumbents
        has_begun = bool(search.islands or search.problem.constraints)
        # A search that counts its work repeats itself, so it takes nothing that depends on timing.
        if incumbents and search.budget.seconds and has_begun and search.seconds >= self.next_swap_at:
            self.swap(incumbents)
        has_gained = (
            search.best.energy < self.reported - search.space.tie and search.seconds >= self.next_row_at
        )
        if has_begun and supervisor.is_watched and (has_gained or supervisor.wants_row(search.progress)):
            self.report()
        supervisor.save_or_stop(False, supervisor.saving(search.state_arrays))
        return not self.is_satisfied()


def drive(
    problem: Problem, time_limit: float | None, seed: int, uses_scip: bool, supervisor: Supervisor
) -> Outcome:
    budget, threads = Budget(supervisor.time_left(time_limit)), supervisor.threads
    search = (
        ProgramSearch(problem, budget, seed, threads, uses_scip)
        if problem.constraints
        else Search(problem, budget, seed, threads)
    )
    driver = _Driver(search, supervisor)
    supervisor.begin(search.progress)
    search.run(driver.watch)
    search.is_over, seconds = True, search.seconds
    driver.is_satisfied()
    driver.report()
    supervisor.save_or_stop(True, supervisor.saving(search.state_arrays))
    states = search.answer()[None]
    if supervisor.kept_states > 1 and search.space.can_anneal:
        reads = varied_states(search.space, problem, supervisor.kept_states - 1, seed, threads)
        search.offer(reads[np.argsort(assess(problem, reads)[0])[:8]])
        states = np.concatenate([search.answer()[None], reads])
    energies, (notes, obeys) = assess(problem, states)[0][None], search.notes()
    return Outcome(
        steps=search.sweeps,
        seconds=seconds,
        best_spins=states[:1],
        notes=notes,
        obeys=obeys,
        mean_energy=energies.mean(1),
        energies=energies[:, :KEPT_ENERGIES],
        states=states[None, : supervisor.kept_states],
        found_by=search.found_by,
        proof=search.proof(),
        runners_up=search.runners_up() if supervisor.context.kept_best else None,
    )
