"""What the moves act on, and the bookkeeping of a flip."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined
from ..primitives.simd import peek
from ..primitives.sparse import Rows

_STEP = 0.1  # any violation costs as much as this one, so that tiny ones are put right too


class Objective(NamedTuple):
    """x.Q.x / 2 + linear.x"""

    pairs: Rows  # Q, with sorted rows
    linear: np.ndarray
    table: np.ndarray  # Q again, as [n, n], if that is small


class Limits(NamedTuple):
    """The constraints that no move keeps, in units of their typical coefficient."""

    by_bit: Rows
    by_row: Rows
    lower: np.ndarray
    upper: np.ndarray


class Groups(NamedTuple):
    """Disjoint sets of bits, of which exactly `count` are set."""

    start: np.ndarray  # [groups + 1]
    members: np.ndarray  # by group, and within one by column
    count: np.ndarray  # [groups]
    of_bit: np.ndarray  # [n] or -1
    column: np.ndarray  # [n] the set that crosses its group there, or -1
    peers: np.ndarray  # [groups, 2] the range of groups that share its columns
    is_rigid: np.ndarray  # [groups] whether its columns are one-hot too


class Tour(NamedTuple):
    """A permutation whose groups, from `first` on, are stops, and whose columns are cities."""

    first: int
    stops: int  # 0 if there is none
    distance: np.ndarray  # [places, places]; an open tour has a depot as one more place
    is_symmetric: bool


class Integers(NamedTuple):
    """The variables, for bits that are in no group. A binary one has a single bit."""

    first_bit: np.ndarray  # [variables + 1]
    of_bit: np.ndarray  # [n]
    weight: np.ndarray  # [n]


class Landscape(NamedTuple):
    objective: Objective
    limits: Limits
    groups: Groups
    tour: Tour
    integers: Integers


class Walker(NamedTuple):
    x: np.ndarray  # [n] int8
    field: np.ndarray  # [n] the cost of setting each bit
    sums: np.ndarray  # [rows]
    weights: np.ndarray  # [rows] the cost of a unit of violation
    order: np.ndarray  # each group's members, those that are set first
    place: np.ndarray  # [n] in `order`
    flips: np.ndarray  # the move in hand; in a group, a bit to clear is followed by one to set
    best: np.ndarray  # [n]
    record: np.ndarray  # the violation and objective of `best`


@inlined
def find(values: np.ndarray, first: int, last: int, wanted: int) -> int:
    """The first place in the sorted values[first:last] that holds no less than `wanted`."""
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if peek(values, middle) < wanted else (first, middle)
    return first


@inlined
def pair_cost(objective: Objective, one: int, other: int) -> float:
    if len(objective.table):
        return peek(objective.table, one * len(objective.table) + other)
    pairs = objective.pairs
    at = find(pairs.neighbour, pairs.start[one], pairs.start[one + 1], other)
    return pairs.value[at] if at < pairs.start[one + 1] and pairs.neighbour[at] == other else 0.0


@inlined
def foreseen_change(objective: Objective, walker: Walker, count: int) -> float:
    """What the flips would add to the objective."""
    change = 0.0
    for k in range(count):
        bit = peek(walker.flips, k)
        cost = peek(walker.field, bit)
        for earlier in range(k):
            other = peek(walker.flips, earlier)
            cost += (1 - 2 * peek(walker.x, other)) * pair_cost(objective, bit, other)
        change += (1 - 2 * peek(walker.x, bit)) * cost
    return change


@inlined
def flip(pairs: Rows, walker: Walker, count: int) -> tuple[float, int]:
    """Do the flips. Returns the change in the objective, and the entries touched."""
    change, touched = 0.0, 0
    for bit in walker.flips[:count]:
        sign = 1.0 - 2 * walker.x[bit]
        change, walker.x[bit] = change + sign * walker.field[bit], 1 - walker.x[bit]
        for at in range(pairs.start[bit], pairs.start[bit + 1]):
            walker.field[np.uint32(peek(pairs.neighbour, at))] += sign * peek(pairs.value, at)
        touched += pairs.start[bit + 1] - pairs.start[bit]
    return change, touched


@inlined
def violation(limits: Limits, row: int, total: float) -> float:
    excess = max(total - peek(limits.upper, row), peek(limits.lower, row) - total)
    return excess + _STEP if excess > 0 else 0.0


@inlined
def shift_sums(limits: Limits, walker: Walker, count: int, direction: float) -> tuple[float, int, int]:
    """Add the flips, not yet done, to the rows' sums. Returns the changes in penalty and in broken rows."""
    penalty, broken, touched, rows = 0.0, 0, 0, limits.by_bit
    for bit in walker.flips[:count]:
        sign = direction * (1 - 2 * peek(walker.x, bit))
        for at in range(rows.start[bit], rows.start[bit + 1]):
            row = np.int64(np.uint32(peek(rows.neighbour, at)))
            before = violation(limits, row, walker.sums[row])
            walker.sums[row] += sign * peek(rows.value, at)
            after = violation(limits, row, walker.sums[row])
            penalty += walker.weights[row] * (after - before)
            broken += int(after > 0) - int(before > 0)
        touched += rows.start[bit + 1] - rows.start[bit]
    return penalty, broken, touched
