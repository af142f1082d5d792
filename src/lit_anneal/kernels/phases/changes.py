"""How a phase network's output changes when a few spins flip together."""

import numpy as np

from ..primitives.jit import kernel
from ..primitives.signs import signed
from ..primitives.simd import load, splat, store
from ..primitives.threads import share
from ..training.hidden import squashed

LANES = 64


@kernel
def phase_changes(
    member: int,
    members: int,
    inner: np.ndarray,
    outer: np.ndarray,
    bits: np.ndarray,
    flipped: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Writes out[flip, sample], the change in the sum over the units of outer * x * squashed(x).

    A unit's input x is the sum of `inner` [n + 1, units] times the spins, of which the last is the constant
    +1. `flipped` [F, m] has at least two columns, and is padded with n.
    """
    n = len(inner) - 1
    rows = scratch[member]
    for block in range(*share(member, members, len(bits))):
        spins = bits[block]
        before = splat(0.0, LANES)
        for unit in range(len(outer)):
            inputs = splat(0.0, LANES)
            for site in range(n + 1):
                inputs += signed(spins[site], inner[site, unit])
            store(rows, unit * LANES, inputs)
            before += inputs * squashed(inputs) * outer[unit]
        for flip in range(len(flipped)):
            sites = flipped[flip]
            first = signed(spins[sites[0]], np.float32(-2.0 * (sites[0] < n)))
            second = signed(spins[sites[1]], np.float32(-2.0 * (sites[1] < n)))
            after = splat(0.0, LANES)
            for unit in range(len(outer)):
                inputs = load(rows, unit * LANES, LANES)
                inputs += first * inner[sites[0], unit]
                inputs += second * inner[sites[1], unit]
                for place in range(2, len(sites)):
                    if sites[place] < n:
                        inputs -= signed(spins[sites[place]], 2.0) * inner[sites[place], unit]
                after += inputs * squashed(inputs) * outer[unit]
            store(out[flip], block * LANES, after - before)
