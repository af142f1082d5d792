"""Markov chains for a function, which is called once for each move of all the runs."""

from collections.abc import Sequence

import numpy as np

from ..kernels.metropolis.swaps import Passage, Runs
from ..kernels.primitives.splitmix import next_seed
from ..problems.problem import Problem
from .rows import RowChains


class FunctionChains(RowChains):
    """Proposes the space's `neighbours`: a single change, or a swap under a composition.

    A move that a rule forbids has an infinite energy, and is refused.

    Args:
        moves: In a sweep. None is one for each variable.
    """

    def __init__(self, problems: Sequence[Problem], runs: int, seed: int, moves: int | None = None) -> None:
        super().__init__(problems, [problem.hamiltonian for problem in problems], runs, seed)
        self.moves = moves or self.space.n

    def _move(
        self, index: int, runs: Runs, temperature: float, tie: float, random: np.random.Generator
    ) -> None:
        proposed = self.space.neighbours(self.space.values(runs.states), random)
        energy = self.energies[index](proposed)
        cost = energy - runs.energy
        is_taken = np.where(
            abs(cost) <= tie,
            random.random(self.runs) < 0.5,  # or a chain could run in a cycle
            cost < temperature * random.exponential(size=self.runs),
        )
        runs.states[is_taken] = self.space.indices(proposed[is_taken])
        runs.energy[is_taken] = energy[is_taken]
        is_record = runs.energy < runs.best_energy - tie
        runs.best_states[is_record] = runs.states[is_record]
        runs.best_energy[is_record] = runs.energy[is_record]

    def sweep_instance(self, index: int, runs: Runs, passage: Passage) -> None:
        for step, temperature in enumerate(passage.temperatures):
            random = np.random.default_rng(next_seed(runs.random[0]))
            if len(passage.rises):
                passage.log_weights[:] -= passage.rises[step] * runs.energy
            for _ in range(self.moves):
                self._move(index, runs, temperature, passage.tie, random)
