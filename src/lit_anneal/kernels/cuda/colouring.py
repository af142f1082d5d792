"""Groups of sites that are not coupled, and that a sweep can therefore visit at the same time."""

import numpy as np

from ..primitives.jit import allocating_kernel


@allocating_kernel
def greedy_colours(start: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """Gives each site in turn the lowest colour that none of its earlier neighbours has."""
    n = len(start) - 1
    colours = np.zeros(n, np.int64)
    taken_for = np.full(n + 1, -1)  # the latest site that had a neighbour of each colour
    for site in range(n):
        for other in neighbour[start[site] : start[site + 1]]:
            if other < site:
                taken_for[colours[other]] = site
        while taken_for[colours[site]] == site:
            colours[site] += 1
    return colours
