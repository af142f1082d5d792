"""Single flips, for as long as one lowers the energy."""

import numpy as np

from ..primitives.jit import kernel
from ..primitives.sparse import Rows


@kernel
def descend(matrix: Rows, fields: np.ndarray, spins: np.ndarray, tolerance: float) -> None:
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
