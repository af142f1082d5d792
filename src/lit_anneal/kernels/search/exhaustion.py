"""Tries every state of a small graph."""

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel
from ..primitives.simd import load, store, to_bits

LOW_SPINS = 8  # the energies of all their states are one row, to which each other spin adds
_LANES = 32


@allocating_kernel
def exhaust(
    couplings: np.ndarray, low_energy: np.ndarray, cross: np.ndarray, first: int, last: int
) -> tuple[float, int]:
    """Returns the lowest energy and its state, as bits, over the states first:last of the high spins.

    `couplings` [high, high] are those among the high spins, and `cross` [high, 256] is each one's field from
    the low spins. The partial sums are stacked by spin, so no rounding builds up.
    """
    high, width = cross.shape
    rows = empty((high + 1, width), np.float64)
    constants = zeros(high + 1, np.float64)
    for at in range(width):
        rows[high, at] = low_energy[at]
    lowest = np.inf
    winner = 0
    for state in range(first, last):
        changed = high - 1 if state == first else 0
        while state != first and not state >> changed & 1:
            changed += 1
        for spin in range(changed, -1, -1):
            sign = 2.0 * (state >> spin & 1) - 1
            field = 0.0
            for other in range(spin + 1, high):
                field += couplings[spin, other] * (2.0 * (state >> other & 1) - 1)
            constants[spin] = constants[spin + 1] - sign * field
            found = np.uint64(0)
            bar = lowest - constants[spin]
            for at in range(spin * width, (spin + 1) * width, _LANES):
                energies = load(rows, at + width, _LANES) - load(cross, at, _LANES) * sign
                store(rows, at, energies)
                found |= to_bits(energies < bar)
        for at in range(width if found else 0):
            if rows[0, at] + constants[0] < lowest:
                lowest = rows[0, at] + constants[0]
                winner = state * width + at
    return lowest, winner
