"""Finds the cliques that penalties make."""

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel

_MOST_MISSES = 12  # edges of one site that led to no clique; so a graph without any costs little


@allocating_kernel
def find_cliques(start: np.ndarray, neighbour: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the starts and members of the cliques that an edge makes with all its ends' common
    neighbours.
    """
    n = len(start) - 1
    is_covered = zeros(len(neighbour), np.bool_)
    near = zeros(n, np.int64)
    inside = zeros(n, np.int64)
    starts = zeros(len(neighbour) + 2, np.int64)
    members = empty(len(neighbour) + n + 2, np.int64)
    count = attempt = 0
    for site in range(n):
        misses = 0
        for at in range(start[site], start[site + 1]):
            near[neighbour[at]] = site + 1
        for edge in range(start[site], start[site + 1]):
            first = starts[count]
            other = neighbour[edge]
            if is_covered[edge] or misses >= _MOST_MISSES or first > len(neighbour):
                continue
            attempt = attempt + 1
            last = first + 2
            members[first] = site
            members[first + 1] = other
            for at in range(start[other], start[other + 1]):
                if near[neighbour[at]] == site + 1:
                    members[last] = neighbour[at]
                    last += 1
            for member in members[first:last]:
                inside[member] = attempt
            is_clique = last - first > 2
            for member in members[first:last]:
                links = 0
                for at in range(start[member], start[member + 1] if is_clique else 0):
                    links += inside[neighbour[at]] == attempt
                is_clique = links == last - first - 1
            misses += not is_clique
            for member in members[first : last if is_clique else first]:
                for at in range(start[member], start[member + 1]):
                    is_covered[at] |= inside[neighbour[at]] == attempt
            count += is_clique
            starts[count] = last if is_clique else first
    return starts[: count + 1], members[: starts[count]]
