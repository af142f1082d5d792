"""Sums over many states at once."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import allocating_kernel
from ..primitives.simd import peek
from ..primitives.threads import share

_BLOCK = 256  # states, whose columns then stay in the cache


class Terms(NamedTuple):
    """Holds the terms as `Factors` has them. Term t owns the variables and strides start[t]:start[t + 1]."""

    start: np.ndarray
    variable: np.ndarray
    stride: np.ndarray
    base: np.ndarray
    weight: np.ndarray
    values: np.ndarray
    forbids: np.ndarray
    is_hard: np.ndarray


@allocating_kernel
def sum_terms(
    member: int, members: int, terms: Terms, states: np.ndarray, energies: np.ndarray, broken: np.ndarray
) -> None:
    """Adds to the energies and the counts of broken constraints [k], for states [n, k]."""
    low, high = share(member, members, len(energies))
    entries = np.empty(_BLOCK, np.int32)
    sums = np.empty(_BLOCK)
    counts = np.empty(_BLOCK, np.int32)
    start, variable, stride, base, weight, values, forbids, is_hard = terms
    for first in range(low, high, _BLOCK):
        size = min(_BLOCK, high - first)
        sums[:] = 0
        counts[:] = 0
        for term in range(len(base)):
            for k in range(size):
                entries[k] = base[term]
            for entry in range(start[term], start[term + 1]):
                row = variable[entry] * len(energies) + first
                step = np.int32(stride[entry])
                for k in range(size):
                    entries[k] += step * np.int32(peek(states, row + k))
            term_weight = weight[term]
            for k in range(size):
                sums[k] += term_weight * peek(values, entries[k])
            for k in range(size if is_hard[term] else 0):
                counts[k] += peek(forbids, entries[k])
        for k in range(size):
            energies[first + k] += sums[k]
            broken[first + k] += counts[k]


@allocating_kernel
def _offsets(sizes: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Returns strides . x for every x, with the last variable fastest."""
    offsets = np.zeros(sizes.prod(), np.int64)
    filled = 1
    for axis in range(len(sizes) - 1, -1, -1):
        for state in range(1, sizes[axis]):
            for k in range(filled):
                offsets[state * filled + k] = offsets[k] + state * strides[axis]
        filled *= sizes[axis]
    return offsets


@allocating_kernel
def transfer(
    table: np.ndarray,
    sizes: np.ndarray,
    strides: np.ndarray,
    values: np.ndarray,
    base: int,
    weight: float,
    is_back: bool,
) -> None:
    """Adds weight * values[base + strides . x] to table[x] for every x; or if `is_back`, the other way
    round.
    """
    split = len(sizes)
    size = 1
    while split and size * size < len(table):
        split -= 1
        size *= sizes[split]
    inner = _offsets(sizes[split:], strides[split:])
    for row, outer in enumerate(_offsets(sizes[:split], strides[:split])):
        target_row = table[row * size : (row + 1) * size]
        first = base + outer
        if is_back:
            for k in range(size):
                values[np.uint64(first + inner[k])] += weight * target_row[k]
        else:
            for k in range(size):
                target_row[k] += weight * peek(values, first + inner[k])


@allocating_kernel
def tally(states: np.ndarray, starts: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Adds each weight [k] to the sums of its states [n, k]. A variable's sums begin at its start."""
    for first in range(0, len(states), 8):  # several at once, as each addition waits for the one before it
        for k in range(len(weights)):
            for variable in range(first, min(first + 8, len(states))):
                sums[np.uint64(starts[variable] + states[variable, k])] += weights[k]
