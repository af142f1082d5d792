"""What the moves act on, and the bookkeeping of a step."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined
from ..primitives.simd import peek
from ..primitives.sparse import Rows

_STEP = 0.1  # any violation costs as much as this one, so that tiny ones are put right too


class Objective(NamedTuple):
    """Holds the objective x.Q.x / 2 + squares.x^2 + linear.x."""

    pairs: Rows  # Q, with sorted rows and no diagonal
    linear: np.ndarray
    squares: np.ndarray
    table: np.ndarray  # Q again, as [n, n], if that is small


class Limits(NamedTuple):
    """Holds the constraints that no move keeps. An entry is one variable's part in one row."""

    by_variable: Rows  # the entries: their rows and linear coefficients
    by_row: Rows
    lower: np.ndarray
    upper: np.ndarray
    unit: np.ndarray  # one over a row's typical coefficient
    price: np.ndarray  # of a soft row's violation, to its `power`; 0 for a hard row
    power: np.ndarray
    squares: np.ndarray  # for each entry; empty if no row is quadratic
    links: Rows  # for each variable: the entries whose slopes follow it, and by how much


class Groups(NamedTuple):
    """Holds disjoint sets of bits, of which exactly `count` are set."""

    start: np.ndarray  # [groups + 1]
    members: np.ndarray  # by group, and within one by column
    count: np.ndarray  # [groups]
    of_bit: np.ndarray  # [n] or -1
    column: np.ndarray  # [n] the set that crosses its group there, or -1
    peers: np.ndarray  # [groups, 2] the range of groups that share its columns
    is_rigid: np.ndarray  # [groups] whether its columns are one-hot too


class Tour(NamedTuple):
    """Holds a permutation whose groups, from `first` on, are stops, and whose columns are cities."""

    first: int
    stops: int  # 0 if there is none
    distance: np.ndarray  # [places, places]; an open tour has a depot as one more place
    is_symmetric: bool


class Landscape(NamedTuple):
    objective: Objective
    limits: Limits
    groups: Groups
    tour: Tour
    least: np.ndarray  # [n]
    most: np.ndarray


class Walker(NamedTuple):
    x: np.ndarray  # [n] float64
    field: np.ndarray  # [n] the objective's slope, without the variable's own square
    sums: np.ndarray  # [rows]
    weights: np.ndarray  # [rows] the cost of a unit of violation
    slopes: np.ndarray  # [entries] of the rows' sums
    order: np.ndarray  # each group's members, those that are set first
    place: np.ndarray  # [n] in `order`
    moved: np.ndarray  # the variables of the move in hand; in a group, a bit to clear precedes one to set
    steps: np.ndarray  # by how much each moves
    best: np.ndarray  # [n]
    record: np.ndarray  # the violation and objective of `best`


@inlined
def find(values: np.ndarray, first: int, last: int, wanted: int) -> int:
    """Returns the first place in the sorted values[first:last] that holds no less than `wanted`."""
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
def own_change(objective: Objective, walker: Walker, variable: int, step: float) -> float:
    square = peek(objective.squares, variable) * (2 * peek(walker.x, variable) + step)
    return step * (peek(walker.field, variable) + square)


@inlined
def foreseen_change(objective: Objective, walker: Walker, count: int) -> float:
    """Says what the move would add to the objective."""
    change = 0.0
    for k in range(count):
        variable = peek(walker.moved, k)
        step = peek(walker.steps, k)
        change += own_change(objective, walker, variable, step)
        for earlier in range(k if len(objective.pairs.value) else 0):
            change += (
                step
                * peek(walker.steps, earlier)
                * pair_cost(objective, variable, peek(walker.moved, earlier))
            )
    return change


@inlined
def shift_variable(objective: Objective, walker: Walker, variable: int, step: float) -> float:
    """Returns the change in the objective."""
    change = own_change(objective, walker, variable, step)
    pairs = objective.pairs
    walker.x[variable] += step
    for at in range(pairs.start[variable], pairs.start[variable + 1]):
        walker.field[np.uint32(peek(pairs.neighbour, at))] += step * peek(pairs.value, at)
    return change


@inlined
def make_move(objective: Objective, walker: Walker, count: int, direction: float) -> tuple[float, int]:
    """Makes the move, or undoes it with a direction of -1.

    Returns the change in the objective, and the entries touched.
    """
    change = 0.0
    touched = 0
    for k in range(count):
        variable = walker.moved[k]
        change += shift_variable(objective, walker, variable, direction * walker.steps[k])
        touched += objective.pairs.start[variable + 1] - objective.pairs.start[variable]
    return change, touched


@inlined
def excess(limits: Limits, row: int, total: float) -> float:
    return max(total - peek(limits.upper, row), peek(limits.lower, row) - total, 0.0)


@inlined
def soft_cost(limits: Limits, row: int, amount: float) -> float:
    return peek(limits.price, row) * amount * (amount if peek(limits.power, row) == 2 else 1.0)


@inlined
def violation(limits: Limits, row: int, amount: float) -> float:
    return amount * peek(limits.unit, row) + _STEP if amount > 0 and not peek(limits.price, row) else 0.0


@inlined
def shift_rows(limits: Limits, walker: Walker, variable: int, step: float) -> tuple[float, float, int]:
    """Adds a step to the rows' sums. Returns the changes in penalty, in soft costs and in broken rows."""
    penalty = 0.0
    cost = 0.0
    broken = 0
    entries = limits.by_variable
    links = limits.links
    for at in range(entries.start[variable], entries.start[variable + 1]):
        row = np.int64(np.uint32(peek(entries.neighbour, at)))
        slope = peek(walker.slopes, at)
        before = excess(limits, row, walker.sums[row])
        walker.sums[row] += step * (slope + step * peek(limits.squares, at) if len(limits.squares) else slope)
        after = excess(limits, row, walker.sums[row])
        if before == after:
            continue
        if peek(limits.price, row):
            cost += soft_cost(limits, row, after) - soft_cost(limits, row, before)
        else:
            penalty += walker.weights[row] * (violation(limits, row, after) - violation(limits, row, before))
            broken += int(after > 0) - int(before > 0)
    for at in range(links.start[variable], links.start[variable + 1]):
        walker.slopes[np.uint32(peek(links.neighbour, at))] += step * peek(links.value, at)
    return penalty, cost, broken


@inlined
def shift_sums(limits: Limits, walker: Walker, count: int, direction: float) -> tuple[float, float, int, int]:
    """Does `shift_rows` for the move in hand, and also returns the entries touched."""
    penalty = 0.0
    cost = 0.0
    broken = 0
    touched = 0
    for k in range(count):
        variable = peek(walker.moved, k)
        changes = shift_rows(limits, walker, variable, direction * peek(walker.steps, k))
        penalty = penalty + changes[0]
        cost = cost + changes[1]
        broken = broken + changes[2]
        touched += limits.by_variable.start[variable + 1] - limits.by_variable.start[variable]
        touched += (limits.links.start[variable + 1] - limits.links.start[variable]) >> 3
    return penalty, cost, broken, touched
