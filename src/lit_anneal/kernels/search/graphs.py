"""Building graphs, and the energies and greedy descent of states on them."""

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel, kernel
from ..primitives.simd import peek
from ..primitives.sparse import Rows

_ROUNDING = 1e-14  # of the sum of a spin's own terms; a smaller gain may be no gain


@allocating_kernel
def from_bonds(n: int, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> Rows:
    """Builds a graph from its bonds.

    Repeated bonds add up, in the same order in both their rows, and those that cancel are dropped.
    """
    start = zeros(n + 2, np.int64)
    for bond in range(len(values)):
        start[first[bond] + 2] += 1
        start[second[bond] + 2] += 1
    for site in range(n):
        start[site + 2] += start[site + 1]
    neighbour = empty(2 * len(values), np.int32)
    value = empty(2 * len(values), np.float64)
    for bond in range(len(values)):
        for end, other in ((first[bond], second[bond]), (second[bond], first[bond])):
            neighbour[start[end + 1]] = other
            value[start[end + 1]] = values[bond]
            start[end + 1] += 1
    slot = zeros(n, np.int64)
    kept = 0
    begin = 0
    for site in range(n):
        merged = kept
        for at in range(begin, start[site + 1]):
            other = peek(neighbour, at)
            earlier = peek(slot, other)
            if kept <= earlier < merged and peek(neighbour, earlier) == other:
                value[earlier] += value[at]
            else:
                slot[other] = merged
                neighbour[merged] = other
                value[merged] = value[at]
                merged += 1
        begin = start[site + 1]
        for at in range(kept, merged):
            neighbour[kept] = neighbour[at]
            value[kept] = value[at]
            kept += value[at] != 0
        start[site + 1] = kept
    return Rows(start[: n + 1], neighbour[:kept], value[:kept])


@kernel
def settle(graph: Rows, spins: np.ndarray) -> float:
    """Flips single spins for as long as that lowers the energy, and returns that energy."""
    start, neighbour, value = graph
    while True:
        improved = False
        energy = 0.0
        for site in range(len(spins)):
            local = size = 0.0
            for at in range(start[site], start[site + 1]):
                local += peek(value, at) * peek(spins, peek(neighbour, at))
                size += abs(peek(value, at))
            energy -= spins[site] * local
            if spins[site] * local < -_ROUNDING * size:
                spins[site] = -spins[site]
                improved = True
        if not improved:
            return energy / 2
