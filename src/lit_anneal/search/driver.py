"""Runs the search as a run: it logs, saves and can stop."""

import numpy as np

from ..config.schema import Config
from ..errors import InputError, Stopped
from ..problems.problem import Problem
from ..services.champions import Champions
from ..services.checkpoints import read_arrays
from ..services.outcome import KEPT_ENERGIES, Outcome
from ..services.supervisor import Supervisor
from .loading import load_kernels
from .reads import varied_states
from .team import Budget, Search

_ROW_GROWTH = 1.05  # of the time; gains that come quicker than this share a row
_SWAP_GROWTH, _SWAP_SECONDS = 1.1, 0.02  # the same, and the least pause, for champions sent to other ranks


class _Driver:
    def __init__(self, config: Config, problem: Problem, supervisor: Supervisor) -> None:
        load_kernels()
        self.supervisor, self.reported, self.next_row_at = supervisor, np.inf, 0.0
        self.search = Search(problem, Budget(config.anneal.time_limit), config.seed, supervisor.threads)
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

    def save(self) -> None:
        if self.supervisor.keeps_checkpoints:
            self.supervisor.save_arrays(self.search.state_arrays())

    def swap(self, champions: Champions) -> None:
        search, group = self.search, self.supervisor.state.group
        if search.best.energy < self.told - search.space.tie:
            champions.send(group, search.answer())
        if arrived := champions.take(group):
            search.offer(arrived)
        self.told, self.next_swap_at = search.best.energy, search.seconds * _SWAP_GROWTH + _SWAP_SECONDS

    def watch(self) -> bool:
        search, supervisor = self.search, self.supervisor
        champions = supervisor.around.champions
        # A search that counts its work repeats itself, so it takes nothing that depends on timing.
        if champions and search.budget.seconds and search.islands and search.seconds >= self.next_swap_at:
            self.swap(champions)
        has_gained = (
            search.best.energy < self.reported - search.space.tie and search.seconds >= self.next_row_at
        )
        if search.islands and supervisor.is_watched and (has_gained or supervisor.wants_row(search.progress)):
            self.report()
        if supervisor.keeps_checkpoints and supervisor.checkpoint_due:
            self.save()
        return not supervisor.stop_signal


def drive(config: Config, problem: Problem, supervisor: Supervisor) -> Outcome:
    driver = _Driver(config, problem, supervisor)
    search = driver.search
    supervisor.begin(search.progress)
    search.run(driver.watch)
    seconds = search.seconds
    driver.report()
    driver.save()
    if not search.is_over:
        raise Stopped(supervisor.stop_signal)
    states = search.answer()[None]
    if supervisor.kept_states > 1:
        reads = varied_states(
            search.space, problem, supervisor.kept_states - 1, config.seed, supervisor.threads
        )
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
