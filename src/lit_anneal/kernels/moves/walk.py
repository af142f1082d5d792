"""Metropolis steps with those moves. Other constraints are penalties, whose weights adapt as it goes."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.splitmix import below, next_word
from .landscape import (
    Landscape,
    Limits,
    Walker,
    excess,
    foreseen_change,
    make_move,
    shift_rows,
    shift_sums,
    shift_variable,
    soft_cost,
    violation,
)
from .proposals import move_in_group, move_tour, move_variable

MOVE_WORK = 70  # in the search's unit
_ADAPT_EVERY = 64  # moves, and at least one for each row
_GROWTH = 1.03  # of a broken row's weight, and the shrinking of all while none is broken
_LEAST_WEIGHT = 0.5  # over the temperature
_MOST_WEIGHT = 30
_FADING = 0.7
_FORESEEN_FLIPS = 24  # a longer move is done and undone instead


class Stretch(NamedTuple):
    moves: int
    hottest: float
    coldest: float
    gain: float  # the most that one flip can win; a weight never need be many times that
    tie: float
    pressure: float = 1.0  # by which all weights grow in each batch, for as long as any row is broken


@inlined
def _refresh(landscape: Landscape, walker: Walker) -> tuple[float, int]:
    """Works all out from the values, which clears any rounding. Returns the objective and the broken rows."""
    objective = landscape.objective
    limits = landscape.limits
    groups = landscape.groups
    energy = 0.0
    broken = 0
    walker.sums[:] = 0.0
    for at in range(len(walker.slopes)):
        walker.slopes[at] = limits.by_variable.value[at]
    for variable in range(len(walker.x)):
        walker.field[variable] = objective.linear[variable]
    for variable in range(len(walker.x)):
        value = walker.x[variable]
        if value:
            walker.x[variable] = 0.0
            energy += shift_variable(objective, walker, variable, value)
            shift_rows(limits, walker, variable, value)
    for row in range(len(walker.sums)):
        amount = excess(limits, row, walker.sums[row])
        energy = energy + soft_cost(limits, row, amount)
        broken = broken + (violation(limits, row, amount) > 0)
    for group in range(len(groups.count)):
        front = groups.start[group]
        back = groups.start[group + 1] - 1
        for bit in groups.members[groups.start[group] : groups.start[group + 1]]:
            at = front if walker.x[bit] else back
            walker.order[at] = bit
            walker.place[bit] = at
            front = front + int(walker.x[bit])
            back = back - 1 + int(walker.x[bit])
    return energy, broken


@inlined
def _adapt(limits: Limits, walker: Walker, broken: int, temperature: float, stretch: Stretch) -> float:
    """Returns the total violation. Weights that grow too large all fade, so a trap is left and forgotten."""
    total = 0.0
    heaviest = 0.0
    for row in range(len(walker.sums)):
        amount = violation(limits, row, excess(limits, row, walker.sums[row]))
        factor = stretch.pressure * (_GROWTH if amount else 1.0) if broken else 1 / _GROWTH
        walker.weights[row] = max(walker.weights[row] * factor, _LEAST_WEIGHT * temperature)
        total = total + amount
        heaviest = max(heaviest, walker.weights[row])
    if heaviest > _MOST_WEIGHT * (temperature + stretch.gain):
        for row in range(len(walker.sums)):
            walker.weights[row] *= _FADING
    return total


@inlined
def _keep_if_best(walker: Walker, total: float, energy: float, tie: float) -> None:
    if total < walker.record[0] or (total == walker.record[0] and energy < walker.record[1] - tie):
        walker.record[0] = total
        walker.record[1] = energy
        for bit in range(len(walker.x)):
            walker.best[bit] = walker.x[bit]


@kernel
def walk(
    landscape: Landscape, walker: Walker, stretch: Stretch, noise: np.ndarray, stream: np.ndarray
) -> tuple[int, int]:
    """Cools geometrically through the stretch. Returns the uphill moves taken, and the work.

    `noise` holds values of -ln(uniform), and its length is a power of two.
    """
    objective, limits, groups, tour, _, _ = landscape
    has_soft = False
    for price in limits.price:
        has_soft |= price > 0
    energy, broken = _refresh(landscape, walker)
    rows = len(walker.sums)
    uphill = 0
    work = 0
    work += 3 * (len(walker.slopes) + len(walker.x))
    batch = max(_ADAPT_EVERY, rows)
    for done in range(0, stretch.moves, batch):
        temperature = stretch.hottest * (stretch.coldest / stretch.hottest) ** (done / stretch.moves)
        _keep_if_best(walker, _adapt(limits, walker, broken, temperature, stretch), energy, stretch.tie)
        work += batch * MOVE_WORK
        for _ in range(batch):
            word = next_word(stream)
            bit = below(stream, len(walker.x))
            allowed = temperature * noise[word >> 3 & len(noise) - 1]
            group = groups.of_bit[bit]
            if group < 0:
                count = move_variable(landscape, walker, bit, stream)
            elif word & 7 and tour.first <= group < tour.first + tour.stops:
                count = move_tour(tour, groups, walker, allowed, stream)
            else:
                count = move_in_group(groups, walker, group, stream)
            if count == 0:
                continue
            for k in range(count if group >= 0 else 0):
                walker.steps[k] = 1 - 2 * walker.x[walker.moved[k]]
            is_long = count > _FORESEEN_FLIPS
            change = 0.0 if is_long else foreseen_change(objective, walker, count)
            if change >= allowed and not (broken or has_soft):  # no row can make up for it
                continue
            penalty, cost, newly_broken, touched = (
                shift_sums(limits, walker, count, 1.0) if rows else (0.0, 0.0, 0, 0)
            )
            work += 20 * touched
            is_taken = is_long or change + penalty + cost < allowed
            if is_taken:
                change, touched = make_move(objective, walker, count, 1.0)
                work += 3 * touched
                if is_long and change + penalty + cost >= allowed:
                    is_taken = False
                    work = work + 3 * make_move(objective, walker, count, -1.0)[1]
            if not is_taken:
                if rows:
                    shift_sums(limits, walker, count, -1.0)
                continue
            for k in range(0, count if group >= 0 else 0, 2):
                cleared = walker.moved[k]
                chosen = walker.moved[k + 1]
                walker.place[cleared], walker.place[chosen] = walker.place[chosen], walker.place[cleared]
                walker.order[walker.place[cleared]] = cleared
                walker.order[walker.place[chosen]] = chosen
            energy = energy + change + cost
            broken = broken + newly_broken
            uphill = uphill + (change + penalty + cost > stretch.tie)
            if not broken:
                _keep_if_best(walker, 0.0, energy, stretch.tie)
    return uphill, work
