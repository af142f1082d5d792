"""Runs the search as a run: it logs, saves and can stop."""

import numpy as np

from ..engine.incumbents import Incumbents
from ..engine.outcome import KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..record.checkpoints import read_arrays
from ..util.errors import InputError
from .loading import load_kernels
from .reads import varied_states
from .search import Budget, Search

_ROW_GROWTH = 1.05  # of the time; gains that come quicker than this share a row
_SWAP_GROWTH, _SWAP_SECONDS = 1.1, 0.02  # the same, and the least pause, for incumbents sent to other ranks


class _Driver:
    def __init__(self, problem: Problem, time_limit: float | None, seed: int, supervisor: Supervisor) -> None:
        load_kernels()
        self.supervisor, self.reported, self.next_row_at = supervisor, np.inf, 0.0
        self.search = Search(problem, Budget(time_limit), seed, supervisor.threads)
        self.told, self.next_swap_at = np.inf, 0.0
        if supervisor.initial_states is not None:
            self.search.offer(supervisor.initial_states[0])
        if supervisor.resume_from:
            try:
                self.search.load_state_arrays(read_arrays(supervisor.resume_from))
            except (KeyError, ValueError):
                raise InputError(
                    f"the checkpoint {supervisor.resume_from} does not fit its problem"
                ) from None

    def report(self) -> None:
        search = self.search
        self.reported, self.next_row_at = search.best.energy, search.seconds * _ROW_GROWTH
        spins = search.answer()[None]
        energy = search.problem.energy(spins)
        if (limits := search.problem.constraints) and limits.violations(spins).any():
            energy[:] = np.nan
        residual = (energy - self.supervisor.ground_energies) / search.problem.n
        columns = {"best_energy": energy, "residual_per_site": residual}
        self.supervisor.report(search.progress, search.sweeps, 0.0, 0.0, columns, search.seconds)

    def swap(self, incumbents: Incumbents) -> None:
        search, group = self.search, self.supervisor.state.group
        if search.best.energy < self.told - search.space.tie:
            incumbents.send(group, search.answer())
        if arrived := incumbents.take(group):
            search.offer(arrived)
        self.told, self.next_swap_at = search.best.energy, search.seconds * _SWAP_GROWTH + _SWAP_SECONDS

    def watch(self) -> bool:
        search, supervisor = self.search, self.supervisor
        incumbents = supervisor.context.incumbents
        # A search that counts its work repeats itself, so it takes nothing that depends on timing.
        if incumbents and search.budget.seconds and search.islands and search.seconds >= self.next_swap_at:
            self.swap(incumbents)
        has_gained = (
            search.best.energy < self.reported - search.space.tie and search.seconds >= self.next_row_at
        )
        if search.islands and supervisor.is_watched and (has_gained or supervisor.wants_row(search.progress)):
            self.report()
        supervisor.save_or_stop(False, supervisor.saving(search.state_arrays))
        return True


def drive(problem: Problem, time_limit: float | None, seed: int, supervisor: Supervisor) -> Outcome:
    driver = _Driver(problem, time_limit, seed, supervisor)
    search = driver.search
    supervisor.begin(search.progress)
    search.run(driver.watch)
    seconds = search.seconds
    driver.report()
    supervisor.save_or_stop(True, supervisor.saving(search.state_arrays))
    states = search.answer()[None]
    if supervisor.kept_states > 1:
        reads = varied_states(search.space, problem, supervisor.kept_states - 1, seed, supervisor.threads)
        search.offer(reads[np.argsort(problem.energy(reads))[:8]])
        states = np.concatenate([search.answer()[None], reads])
    energies, (notes, obeys) = problem.energy(states)[None], search.notes()
    return Outcome(
        steps=search.sweeps,
        seconds=seconds,
        best_spins=states[:1],
        notes=notes,
        obeys=obeys,
        mean_energy=energies.mean(1),
        energies=energies[:, :KEPT_ENERGIES],
        states=states[None, : supervisor.kept_states],
    )
