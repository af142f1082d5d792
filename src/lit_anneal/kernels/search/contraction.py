"""Blocks of connected spins that keep their relative orientation in several states.

Bit k of a site's `pattern` says whether it differs between state k and state 0.
"""

import numpy as np

from ..primitives.arrays import empty
from ..primitives.jit import allocating_kernel, inlined
from ..primitives.shorts import trailing_zeros
from ..primitives.simd import peek
from ..primitives.sparse import Rows
from .graphs import from_bonds

MOST_PARENTS = 32


@inlined
def _root(leader: np.ndarray, site: int) -> int:
    while peek(leader, site) != site:
        leader[site] = peek(leader, peek(leader, site))
        site = peek(leader, site)
    return site


@allocating_kernel
def find_blocks(graph: Rows, pattern: np.ndarray, most: int) -> tuple[np.ndarray, int, int]:
    """Returns each site's block, their number, and how many of the first states went into them.

    Those are as many as leave at most `most` blocks, and at least two.
    """
    n = len(pattern)
    bonds = 0
    # Bonds are listed by the first state that breaks them, and join blocks from the last state down.
    head = empty(MOST_PARENTS + 1, np.int32)
    following = empty(len(graph.value) // 2 + 1, np.int32)
    first = empty(len(following), np.int32)
    second = empty(len(following), np.int32)
    leader = empty(n, np.int32)
    head[:] = -1
    for site in range(n):
        leader[site] = site
        for at in range(graph.start[site], graph.start[site + 1]):
            other = peek(graph.neighbour, at)
            if other < site:
                state = trailing_zeros(pattern[site] ^ peek(pattern, other))
                first[bonds] = site
                second[bonds] = other
                following[bonds] = head[state]
                head[state] = bonds
                bonds += 1
    count = n
    parents = MOST_PARENTS + 1
    while parents > 2 and (count > most or parents > MOST_PARENTS):
        parents -= 1
        bond = head[parents]
        while bond >= 0:
            one = _root(leader, np.int64(first[bond]))
            other = _root(leader, np.int64(second[bond]))
            leader[max(one, other)] = min(one, other)
            count = count - (one != other)
            bond = following[bond]
    block = empty(n, np.int32)
    count = 0
    for site in range(n):
        block[site] = count if leader[site] == site else block[leader[site]]
        count += leader[site] == site
    return block, count, parents


@allocating_kernel
def contract(graph: Rows, base: np.ndarray, block: np.ndarray, count: int) -> Rows:
    """Returns the graph whose spins flip whole blocks of `base`, so that all up is `base` itself."""
    room = len(graph.value) // 2 + 1
    bonds = 0
    first = empty(room, np.int32)
    second = empty(room, np.int32)
    values = empty(room, np.float64)
    for site in range(len(base)):
        for at in range(graph.start[site], graph.start[site + 1]):
            other = peek(graph.neighbour, at)
            first[bonds] = block[site]
            second[bonds] = peek(block, other)
            values[bonds] = peek(graph.value, at) * (base[site] * peek(base, other))
            bonds += block[site] < peek(block, other)
    return from_bonds(count, first[:bonds], second[:bonds], values[:bonds])
