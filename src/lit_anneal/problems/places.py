"""Says whether a problem's sites have places, at which its states can be drawn."""

import numpy as np

from .energy import Lattice
from .problem import Problem


def square_lattice(problem: Problem) -> Lattice | None:
    """Returns the square lattice that the spins fill row by row, if they do."""
    is_plain = problem.hamiltonian.has_couplings and not (problem.constraints or problem.fixed)
    lattice = problem.hamiltonian.lattice if is_plain else None
    if lattice and problem.geometry:
        by_rows = np.column_stack(np.divmod(np.arange(problem.n), lattice.columns)[::-1])
        return lattice if np.array_equal(problem.geometry.positions, by_rows) else None
    return lattice


def has_places(problem: Problem) -> bool:
    return bool(problem.geometry or square_lattice(problem))
