"""Single flips, for as long as one lowers the energy."""

import numpy as np

from ..primitives.jit import kernel
from ..primitives.sparse import Rows

ROUNDING = 1e-14  # of the sum of a spin's own terms; a smaller gain may be no gain


@kernel
def descend(matrix: Rows, fields: np.ndarray, spins: np.ndarray) -> None:
    start, neighbour, coupling = matrix
    improved = True
    while improved:
        improved = False
        for site in range(len(spins)):
            local, size = fields[site], abs(fields[site])
            for edge in range(start[site], start[site + 1]):
                local += coupling[edge] * spins[neighbour[edge]]
                size += abs(coupling[edge])
            if spins[site] * local < -ROUNDING * size:
                spins[site], improved = -spins[site], True
