"""Greedy clean-up of a state."""

import numpy as np

from ..kernels.jit import kernel
from .problem import Problem


@kernel
def _descend(matrix: tuple, fields: np.ndarray, spins: np.ndarray, tolerance: float) -> None:
    start, neighbour, coupling = matrix
    improved = True
    while improved:
        improved = False
        for site in range(len(spins)):
            local = fields[site]
            for edge in range(start[site], start[site + 1]):
                local += coupling[edge] * spins[neighbour[edge]]
            if spins[site] * local < -tolerance:
                spins[site], improved = -spins[site], True


def polish(problem: Problem, spins: np.ndarray) -> np.ndarray:
    """The state after flipping single spins for as long as that lowers the energy."""
    polished, matrix = spins.astype(np.int8), problem.matrix
    rows = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)
    _descend(rows, problem.fields, polished, 1e-12 * problem.scale)
    return polished
