"""Markov chains that keep a composition, for energies with terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..kernels.metropolis import swaps
from ..kernels.primitives.sparse import rows_of
from ..kernels.primitives.threads import run_team
from ..problems.energy import Energy
from ..problems.factors.energy import Factors
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from .rows import RowChains

_ATTEMPTS_PER_THREAD = 5000  # fewer are over before another thread is awake
_PADDING = 16  # values after each thread's arrays, so that no two threads share a cache line


def _kernel_form(energy: Energy) -> swaps.Couplings | swaps.Terms:
    if isinstance(energy, Pairwise):
        return swaps.Couplings(*rows_of(energy.matrix), np.ascontiguousarray(energy.fields, float))
    assert isinstance(energy, Factors)
    by_variable = rows_of(energy.strides.T.tocsr())
    values = np.where(energy.forbids, energy.penalty, energy.values)
    broken_penalty = 2 * (energy.ceiling - energy.floor) if len(energy.hard) else 0.0
    return swaps.Terms(
        *by_variable, energy.bases, energy.weights, values, energy.forbids, energy.hard, broken_penalty
    )


class SwapChains(RowChains):
    """Swaps values in a kernel. A run pays the `wall` for each forbidding factor that it breaks."""

    def __init__(self, problems: Sequence[Problem], runs: int, seed: int, threads: int, wall: float) -> None:
        energies = [problem.hamiltonian for problem in problems]
        energies = [replace(each, penalty=wall) if isinstance(each, Factors) else each for each in energies]
        super().__init__(problems, energies, runs, seed)
        self.threads = min(threads, runs)
        self.models = [_kernel_form(energy) for energy in energies]
        first = energies[0]
        n = self.space.n
        running = np.zeros(first.terms, np.int64) if isinstance(first, Factors) else np.zeros(n)
        arrays = (np.zeros(n, np.int32), np.zeros(self.space.largest + 2, np.int64), running)
        self.scratch = swaps.Scratch(
            *(np.tile(np.pad(each, (0, _PADDING)), (self.threads, 1)) for each in arrays)
        )

    def sweep_instance(self, index: int, runs: swaps.Runs, passage: swaps.Passage) -> None:
        model = self.models[index]
        kernel = swaps.swap_spins if isinstance(model, swaps.Couplings) else swaps.swap_values
        attempts = runs.states.size * len(passage.temperatures)
        members = max(1, min(self.threads, attempts // _ATTEMPTS_PER_THREAD))
        run_team(kernel, members, model, runs, passage, self.scratch)
