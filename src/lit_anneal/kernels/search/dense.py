"""The sweeps of `sweeps`, for dense graphs: one run at a time, which keeps all its local fields.

A flip then costs a row of vector additions, and a refused flip next to nothing.
"""

import numpy as np

from ..primitives.arrays import empty
from ..primitives.jit import allocating_kernel, inlined
from ..primitives.shorts import WIDTH, exceeds, load_shorts, splat_short, times_fraction, trailing_zeros
from ..primitives.simd import store, to_bits, to_mask, where
from ..primitives.splitmix import next_word
from .sweeps import NOISE_PERIOD, RUNS, Rounded, level_at


@allocating_kernel
def fill_table(rounded: Rounded, table: np.ndarray) -> None:
    """Fills zeros [n + 2, n rounded up]: row j is what spin j adds to each field; then biases and heats."""
    n = len(rounded.site)
    at = 0
    for row in range(n):
        site = rounded.site[row]
        table[n, site] = rounded.bias[row]
        table[n + 1, site] = rounded.heat[row]
        for entry in range(at, rounded.end[row]):
            table[rounded.neighbour[entry], site] += rounded.weight[entry]
        at = rounded.end[row]


@inlined
def _move(fields: np.ndarray, table: np.ndarray, site: int, is_up: bool) -> None:
    first = site * len(fields)
    if is_up:
        for at in range(0, len(fields), WIDTH):
            store(fields, at, load_shorts(fields, at) + load_shorts(table, first + at))
    else:
        for at in range(0, len(fields), WIDTH):
            store(fields, at, load_shorts(fields, at) - load_shorts(table, first + at))


@allocating_kernel
def dense_sweep(
    table: np.ndarray,
    bits: np.ndarray,
    span: tuple[float, float],
    count: int,
    noise: np.ndarray,
    stream: np.ndarray,
) -> None:
    n = len(bits)
    padded = table.shape[1]
    zero = splat_short(0)
    spare = empty(padded + WIDTH, np.int16)
    words = empty(padded // WIDTH, np.uint32)
    fields = spare[-np.int64(spare.ctypes.data) % 64 // 2 :][:padded]
    for run in range(RUNS):
        words[:] = 0  # bit k of word w is site 32 w + k
        for at in range(0, padded, WIDTH):
            store(fields, at, load_shorts(table, n * padded + at))
        for site in range(n):
            if bits[site] >> run & 1:
                words[site // WIDTH] |= 1 << site % WIDTH
                _move(fields, table, site, True)
        for done in range(count):
            level = level_at(span, done, count)
            for at in range(0, padded, WIDTH):
                heat = times_fraction(load_shorts(table, (n + 1) * padded + at), splat_short(level))
                allowed = times_fraction(load_shorts(noise, next_word(stream) % NOISE_PERIOD), heat)
                word = np.int64(words[at // WIDTH])
                untried = (1 << min(WIDTH, n - at)) - 1
                limit = where(to_mask(word, WIDTH), allowed, zero - allowed)
                while True:
                    ups = np.int64(to_bits(exceeds(load_shorts(fields, at), limit)))
                    flips = (ups ^ word) & untried
                    if not flips:
                        break
                    lane = trailing_zeros(np.uint32(flips))
                    word ^= 1 << lane
                    untried &= -2 << lane
                    _move(fields, table, at + lane, word >> lane & 1 == 1)
                words[at // WIDTH] = word
        for site in range(n):
            bits[site] = bits[site] & ~(1 << run) | (words[site // WIDTH] >> site % WIDTH & 1) << run
