"""Recognises a square lattice whose sites are numbered row by row."""

import math
from typing import NamedTuple

import numpy as np

from .problem import Problem


class Lattice(NamedTuple):
    rows: int
    columns: int
    periodic: bool


def find_lattice(problem: Problem) -> Lattice | None:
    """The lattice that holds every coupling, if any does. Bonds may be missing."""
    first, second = problem.edges[:, problem.couplings != 0]
    n, distance = problem.n, second - first
    distances = np.unique(distance).tolist()
    if len(distances) > 4:
        return None
    for periodic in (False, True):
        for columns in (math.isqrt(n), *distances):
            if columns < 2 or n % columns or n // columns < 2:
                continue
            fits = (distance == columns) | ((distance == 1) & (second % columns != 0))
            if periodic:
                fits |= (distance == n - columns) | ((distance == columns - 1) & (first % columns == 0))
            if fits.all():
                return Lattice(n // columns, columns, periodic)
    return None
