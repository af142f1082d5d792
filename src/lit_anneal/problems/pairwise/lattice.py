"""Recognises a square lattice whose sites are numbered row by row."""

import math

import numpy as np

from ..energy import Lattice


def find_lattice(n: int, first: np.ndarray, second: np.ndarray) -> Lattice | None:
    """Returns the lattice that holds every bond, if any does. Some may be missing."""
    distance = second - first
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
