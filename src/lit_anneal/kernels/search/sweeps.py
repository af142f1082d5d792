"""Metropolis sweeps of 32 runs at once, in 16-bit integers. A site's spins in all runs are one uint32.

They only propose states, whose energies are then found in float64. So they need not keep detailed balance:
each site has a temperature in proportion to its rms local field, which lets hubs and light parts freeze
together with the rest. They also round the couplings, and draw their random numbers from a table.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel, inlined, kernel
from ..primitives.shorts import WIDTH, exceeds, load_shorts, splat_pair, splat_short, times_fraction
from ..primitives.simd import load, peek, store, to_bits, to_mask, where
from ..primitives.sparse import Rows
from ..primitives.splitmix import next_word

RUNS = WIDTH
QUENCH_SWEEPS = 3  # at T = 0, after which few spins are left to flip
COLDEST = 0.15  # of the hottest temperature; sweeps below it change next to nothing
NOISE_UNIT = 2048
NOISE_PERIOD = 8192
ROUNDED_TEMPERATURE = 4 * NOISE_UNIT  # the most that the noise allows, in a site's own integers
_MOST_WEIGHT = 60_000  # the sum of a site's rounded |J|, so that half its field fits 16 bits
SITE_WORK = 8  # a site's decision costs as much as this many neighbours
_DEGREE_CLASSES = 32


def new_noise() -> np.ndarray:
    """Returns evenly spaced quantiles of -ln(uniform), shuffled, and long enough for a load at any offset."""
    quantiles = -NOISE_UNIT * np.log((np.arange(NOISE_PERIOD) + 0.5) / NOISE_PERIOD)
    return np.resize(np.random.RandomState(0).permutation(quantiles), NOISE_PERIOD + RUNS).astype(np.int16)


def sweep_work(graph: Rows) -> int:
    """Returns the cost of a sweep.

    The unit, which the whole search uses, is one neighbour: a fraction of a ns.
    """
    return len(graph.value) + SITE_WORK * (len(graph.start) - 1)


class Rounded(NamedTuple):
    """Holds rows in the order of a sweep. A bias or weight is stored in both halves of a uint32."""

    site: np.ndarray  # [n]
    end: np.ndarray  # [n] of the row; every row's length is even
    bias: np.ndarray  # [n] minus half the sum of its weights
    heat: np.ndarray  # [n] its hottest temperature over ROUNDED_TEMPERATURE, times 65535
    neighbour: np.ndarray  # [entries]
    weight: np.ndarray  # [entries]


@allocating_kernel
def round_graph(graph: Rows, hottest: float) -> Rounded:
    """Rounds it for sweeps up to the temperature `hottest`, in units of each site's rms local field."""
    start = graph.start
    n = len(graph.start) - 1
    # Rows of one length in a row spare the branch predictor; even sites first spares waiting for a neighbour.
    keys = empty(n, np.int64)
    first = zeros(2 * _DEGREE_CLASSES + 1, np.int64)
    for site in range(n):
        keys[site] = 2 * min((start[site + 1] - start[site] + 1) // 2, _DEGREE_CLASSES - 1) + site % 2
        first[keys[site] + 1] += 1
    for key in range(2 * _DEGREE_CLASSES):
        first[key + 1] += first[key]
    entries = len(graph.value) + n
    rounded = Rounded(
        empty(n, np.uint32), empty(n, np.int64), empty(n, np.uint32), empty(n, np.uint32),
        zeros(entries, np.uint32), zeros(entries, np.uint32),
    )  # fmt: skip
    for site in range(n):
        rounded.site[first[keys[site]]] = site
        first[keys[site]] += 1
    end = 0
    for row in range(n):
        site = np.int64(rounded.site[row])
        size = 1e-300
        squares = 0.0
        for at in range(start[site], start[site + 1]):
            size += abs(peek(graph.value, at))
        for at in range(start[site], start[site + 1]):
            squares += (peek(graph.value, at) / size) ** 2
        temperature = hottest * np.sqrt(squares) + 1e-300  # over `size`
        whole = min(_MOST_WEIGHT, ROUNDED_TEMPERATURE / temperature)
        total = 0
        carried = 0.0
        for at in range(start[site], start[site + 1]):
            exact = peek(graph.value, at) / size * whole + carried
            weight = np.int64(np.rint(exact))
            carried = exact - weight if start[site + 1] - start[site] > _MOST_WEIGHT // 16 else 0.0
            rounded.neighbour[end] = graph.neighbour[at]
            rounded.weight[end] = (weight & 0xFFFF) * 0x10001
            total = total + weight
            end = end + 1
        end += end % 2
        rounded.end[row] = end
        rounded.heat[row] = 65535 * temperature * whole / ROUNDED_TEMPERATURE
        rounded.bias[row] = (-(total // 2) & 0xFFFF) * 0x10001
    return rounded


@inlined
def level_at(span: tuple[float, float], done: int, count: int) -> np.int64:
    """Returns a sweep's temperature over the hottest, times 65535."""
    return np.int64(65535 * (span[0] + (span[1] - span[0]) * done / count))


@kernel
def sweep(
    rounded: Rounded,
    bits: np.ndarray,
    span: tuple[float, float],
    count: int,
    noise: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Makes `count` sweeps, while the temperature moves evenly through `span`, as shares of the hottest."""
    neighbour = rounded.neighbour
    weight = rounded.weight
    zero = splat_short(0)
    for done in range(count):
        level = level_at(span, done, count)
        word = next_word(stream)
        at = 0
        offset = word
        stride = RUNS + (word >> 16) % (NOISE_PERIOD - 2 * RUNS) | 1
        for row in range(len(rounded.site)):
            one = splat_pair(rounded.bias, row)
            other = zero
            end = peek(rounded.end, row)
            while at < end:
                up = to_mask(peek(bits, peek(neighbour, at)), RUNS)
                one = where(up, one + splat_pair(weight, at), one)
                up = to_mask(peek(bits, peek(neighbour, at + 1)), RUNS)
                other = where(up, other + splat_pair(weight, at + 1), other)
                at += 2
            offset = (offset + stride) & (NOISE_PERIOD - 1)
            site = peek(rounded.site, row)
            allowed = times_fraction(
                load_shorts(noise, offset), splat_short(peek(rounded.heat, row) * level >> 16)
            )
            bits[site] = to_bits(
                exceeds(one + other, where(to_mask(bits[site], RUNS), allowed, zero - allowed))
            )


@kernel
def run_energies(graph: Rows, bits: np.ndarray, energies: np.ndarray) -> None:
    """Fills `energies` [32]."""
    energies[:] = 0.0
    broken = load(energies, 0, RUNS)
    total = 0.0
    for site in range(len(bits)):
        word = bits[site]
        for at in range(graph.start[site], graph.start[site + 1]):
            value = peek(graph.value, at)
            differs = word ^ peek(bits, peek(graph.neighbour, at))
            broken = where(to_mask(differs, RUNS), broken + value, broken)
            total = total + value
    store(energies, 0, broken - total / 2)


@kernel
def randomise(bits: np.ndarray, stream: np.ndarray) -> None:
    for site in range(len(bits)):
        bits[site] = next_word(stream)
