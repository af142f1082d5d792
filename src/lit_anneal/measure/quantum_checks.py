"""Evidence that an energy lies well above the ground state's."""

import numpy as np

from ..problems.problem import Problem
from ..record.measurements import Quantum

_MOST_VARIANCE = 2e-3  # per site, over the square of the scale of the whole Hamiltonian
_ROUNDS, _MOST_WORK = 200, 1e8


def product_energy(problem: Problem, fields: np.ndarray, states: np.ndarray) -> float:
    """The lowest energy of the product states to which mean-field steps lead from `states` [k, n]."""
    classical = problem.energy(states)
    lowest = float(classical.min())
    if not problem.hamiltonian.has_couplings:
        return lowest
    matrix, own = problem.matrix, problem.fields[:, None]
    means, across = states[np.argsort(classical)[:16]].T.astype(float), fields[:, None]
    for _ in range(int(np.clip(_MOST_WORK // (16 * (matrix.nnz + 10 * problem.n)), 2, _ROUNDS))):
        local = matrix @ means + own
        energies = -(means * (local + own) / 2 + across * np.sqrt((1 - means**2).clip(0))).sum(0)
        lowest = min(lowest, float(energies.min()) + problem.offset)
        means = (means + local / np.hypot(local, across).clip(1e-300)) / 2
    return lowest


def check_energy(
    problem: Problem, point: Quantum, strengths: np.ndarray, low: np.ndarray, is_noisy: bool = False
) -> None:
    """`low` are classical states, found without the sampler. A path integral's variance `is_noisy`."""
    bound = product_energy(problem, point.field * strengths, low)
    if point.energy > bound + 4 * point.energy_error:
        point.mark_unreliable(f"a product state has the lower energy {bound:.8g}")
    unit = problem.n * (problem.scale**2 + point.field**2 * np.mean(strengths**2))
    if point.variance - 4 * is_noisy * point.variance_error > _MOST_VARIANCE * unit:
        point.mark_unreliable("the variance is large, so the state is far from an eigenstate")
