"""Metropolis sweeps of one run at a time, for calls with too few runs to fill a vector."""

import numpy as np

from ..primitives.jit import allocating_kernel, inlined
from ..primitives.simd import peek
from ..primitives.sparse import Rows
from ..primitives.splitmix import next_word

_WORDS = 2.0**32
_NEVER = 22.2  # no word is small enough to accept so high a cost, in units of the temperature


@inlined
def _accepts(cost: float, stream: np.ndarray) -> bool:
    """Says yes with the chance exp(-cost). A bound on that chance spares most of the exponentials."""
    if cost > _NEVER:
        return False
    uniform = (next_word(stream) + 0.5) / _WORDS
    return uniform * (1 + cost * (1 + cost * (0.5 + 0.166 * cost))) < 1 and uniform < np.exp(-cost)


@allocating_kernel
def scalar_sweeps(
    graph: Rows, fields: np.ndarray, states: np.ndarray, betas: np.ndarray, tie: float, stream: np.ndarray
) -> None:
    """Makes a sweep of each of the `states` at each beta. As in SA, a tie is accepted half the time."""
    start, neighbour, value = graph
    local = np.empty(len(fields))
    for spins in states:
        for site in range(len(spins)):
            local[site] = fields[site]
            for at in range(start[site], start[site + 1]):
                local[site] += peek(value, at) * peek(spins, peek(neighbour, at))
        for beta in betas:
            for site in range(len(spins)):
                change = -2.0 * spins[site]
                cost = -change * local[site]
                if cost < -tie or _accepts(beta * cost if cost > tie else np.log(2.0), stream):
                    spins[site] = -spins[site]
                    for at in range(start[site], start[site + 1]):
                        local[np.uint32(peek(neighbour, at))] += change * peek(value, at)
