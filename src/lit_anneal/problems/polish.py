"""Greedy clean-up of a state."""

import numpy as np

from ..kernels.metropolis.greedy import descend
from ..kernels.primitives.sparse import rows_of
from .problem import Problem


def polish(problem: Problem, spins: np.ndarray) -> np.ndarray:
    """The state after flipping single spins for as long as that lowers the energy."""
    polished = spins.astype(np.int8)
    descend(rows_of(problem.matrix), problem.fields, polished)
    return polished
