"""The moves. Each writes its variables to `walker.moved` and returns how many; 0 means that there is none."""

import numpy as np

from ..primitives.jit import inlined
from ..primitives.simd import peek
from ..primitives.splitmix import below, next_word
from .landscape import Groups, Landscape, Tour, Walker

_LONGEST_SHIFTED = 3  # stops


@inlined
def _set_member(groups: Groups, walker: Walker, group: int, stream: np.ndarray) -> int:
    count = peek(groups.count, group)
    return peek(walker.order, peek(groups.start, group) + (below(stream, count) if count > 1 else 0))


@inlined
def _cell(groups: Groups, group: int, column: int) -> int:
    """Returns the group's bit in that column, or -1."""
    first = peek(groups.start, group)
    last = peek(groups.start, group + 1)
    if groups.is_rigid[group]:
        return peek(groups.members, first + column)
    for bit in groups.members[first:last]:
        if groups.column[bit] == column:
            return bit
    return -1


@inlined
def move_in_group(groups: Groups, walker: Walker, group: int, stream: np.ndarray) -> int:
    """Gives the group another value, or exchanges values with a peer, which keeps the columns' sums too."""
    flips = walker.moved
    first = groups.peers[group, 0]
    peers = groups.peers[group, 1] - groups.peers[group, 0]
    flips[0] = _set_member(groups, walker, group, stream)
    if not (groups.is_rigid[group] or (peers > 1 and next_word(stream) & 1)):
        unset = groups.start[group] + groups.count[group]
        flips[1] = walker.order[unset + below(stream, groups.start[group + 1] - unset)]
        return 2
    peer = first + below(stream, peers - 1)
    peer += peer >= group
    flips[2] = _set_member(groups, walker, peer, stream)
    flips[1] = _cell(groups, group, groups.column[flips[2]])
    flips[3] = _cell(groups, peer, groups.column[flips[0]])
    return 0 if min(flips[1], flips[3]) < 0 or walker.x[flips[1]] or walker.x[flips[3]] else 4


@inlined
def _city(tour: Tour, groups: Groups, walker: Walker, stop: int) -> int:
    """Returns the city at a stop from -1 to `tour.stops`; beyond its ends is the depot, or else the other
    end.
    """
    if not 0 <= stop < tour.stops:
        if len(tour.distance) > tour.stops:
            return tour.stops
        stop = tour.stops - 1 if stop < 0 else 0
    return peek(groups.column, peek(walker.order, peek(groups.start, tour.first + stop)))


@inlined
def move_tour(tour: Tour, groups: Groups, walker: Walker, allowed: float, stream: np.ndarray) -> int:
    """Reverses a stretch, or moves a few stops from one of its ends to the other.

    The distances rule out most such moves at once; one that passes is then judged like any other.
    """
    one = below(stream, tour.stops)
    other = below(stream, tour.stops)
    distance = tour.distance
    first = min(one, other)
    last = max(one, other)
    word = next_word(stream)
    length = last - first + 1
    shift = 1 + (word >> 2) % _LONGEST_SHIFTED if word & 1 else 0
    if not shift + 1 < length < len(distance):
        return 0
    shift = length - shift if shift and word & 2 else shift
    before = _city(tour, groups, walker, first - 1)
    head = _city(tour, groups, walker, first)
    tail = _city(tour, groups, walker, last)
    after = _city(tour, groups, walker, last + 1)
    change = -distance[before, head] - distance[tail, after]
    if shift:
        left = _city(tour, groups, walker, first + shift - 1)
        right = _city(tour, groups, walker, first + shift)
        change += (
            distance[before, right] + distance[tail, head] + distance[left, after] - distance[left, right]
        )
    else:
        change += distance[before, tail] + distance[head, after]
        for stop in range(first, first if tour.is_symmetric else last):
            left = _city(tour, groups, walker, stop)
            right = _city(tour, groups, walker, stop + 1)
            change += distance[right, left] - distance[left, right]
    count = 0
    for stop in range(first, last + 1 if change < allowed else first):
        source = first + (stop - first + shift) % length if shift else first + last - stop
        if source != stop:
            walker.moved[count] = walker.order[groups.start[tour.first + stop]]
            walker.moved[count + 1] = _cell(groups, tour.first + stop, _city(tour, groups, walker, source))
            count += 2
    return count


@inlined
def _within_bounds(landscape: Landscape, walker: Walker, variable: int, step: float) -> float:
    return min(
        max(step, landscape.least[variable] - walker.x[variable]),
        landscape.most[variable] - walker.x[variable],
    )


@inlined
def _integer_step(
    landscape: Landscape, walker: Walker, variable: int, word: int, stream: np.ndarray
) -> float:
    """Draws a step of any order of magnitude, or one to where one of the variable's rows is only just
    obeyed.
    """
    limits = landscape.limits
    span = landscape.most[variable] - landscape.least[variable]
    entries = limits.by_variable
    sign = 1.0 if word & 2 else -1.0
    rows = entries.start[variable + 1] - entries.start[variable]
    if word & 4 and rows:
        at = entries.start[variable] + below(stream, rows)
        row = entries.neighbour[at]
        slope = walker.slopes[at]
        is_upper = limits.upper[row] < np.inf and (sign > 0 or limits.lower[row] == -np.inf)
        if slope:
            room = ((limits.upper[row] if is_upper else limits.lower[row]) - walker.sums[row]) / slope
            return np.floor(room) if is_upper == (slope > 0) else np.ceil(room)
    size = 1 << below(stream, 1 + int(np.log2(span)))
    return sign * (1 + below(stream, size))


@inlined
def move_variable(landscape: Landscape, walker: Walker, variable: int, stream: np.ndarray) -> int:
    """Steps a variable, and half the time another that makes up for it in a constraint that they share."""
    entries = landscape.limits.by_variable
    by_row = landscape.limits.by_row
    word = next_word(stream)
    step = landscape.least[variable] + landscape.most[variable] - 2 * walker.x[variable]
    if landscape.most[variable] - landscape.least[variable] > 1:
        step = _within_bounds(
            landscape, walker, variable, _integer_step(landscape, walker, variable, word, stream)
        )
    walker.moved[0] = variable
    walker.steps[0] = step
    rows = entries.start[variable + 1] - entries.start[variable]
    if not (step and rows and word & 1):
        return int(step != 0)
    chosen_entry = entries.start[variable] + below(stream, rows)
    row = entries.neighbour[chosen_entry]
    entry = by_row.start[row] + below(stream, by_row.start[row + 1] - by_row.start[row])
    partner = by_row.neighbour[entry]
    if partner == variable or landscape.groups.of_bit[partner] >= 0:
        return 1
    wanted = -step * entries.value[chosen_entry] / by_row.value[entry] if by_row.value[entry] else -step
    length = max(np.rint(abs(wanted)), 1.0)
    walker.moved[1] = partner
    walker.steps[1] = _within_bounds(landscape, walker, partner, length if wanted > 0 else -length)
    return 2 if walker.steps[1] else 0
