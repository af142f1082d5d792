"""The polish of states that must keep a composition."""

from dataclasses import dataclass

import numpy as np

from ..mcmc.cost import step_seconds
from ..mcmc.replicas import replicas_of
from ..problems.problem import Problem


@dataclass(frozen=True)
class SwapPolishTuning:
    sweeps_per_variable: int = 10  # after which hardly any pair of variables is left untried
    seconds: float = 0.1  # by the formula for a sweep, which cuts the sweeps of a large problem short
    least_sweeps: int = 10


TUNING = SwapPolishTuning()


def polish_by_swaps(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Quenches the states [k, n] by swaps. It returns the first of them, if that is as good as any."""
    affordable = TUNING.seconds / step_seconds([problem], len(states), 1)
    sweeps = max(TUNING.least_sweeps, int(min(TUNING.sweeps_per_variable * problem.n, affordable)))
    replicas = replicas_of([problem], len(states), 1, seed=0, threads=1)
    replicas.start_from([states])
    replicas.thermal_sweeps(np.zeros(sweeps))
    candidates = np.concatenate([states, replicas.best_states()[0]])
    energies = problem.hamiltonian.penalised(candidates)
    return candidates[energies.argmin() if energies.min() < energies[0] - problem.rounding else 0]
