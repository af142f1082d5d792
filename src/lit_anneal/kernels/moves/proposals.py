"""The moves. Each writes its bits to `walker.flips` and returns how many; 0 means that there is no move."""

import numpy as np

from ..primitives.jit import inlined
from ..primitives.simd import peek
from ..primitives.splitmix import below, next_word
from .landscape import Groups, Integers, Landscape, Tour, Walker

_LONGEST_SHIFTED = 3  # stops


@inlined
def _set_member(groups: Groups, walker: Walker, group: int, stream: np.ndarray) -> int:
    count = peek(groups.count, group)
    return peek(walker.order, peek(groups.start, group) + (below(stream, count) if count > 1 else 0))


@inlined
def _cell(groups: Groups, group: int, column: int) -> int:
    """The group's bit in that column, or -1."""
    first, last = peek(groups.start, group), peek(groups.start, group + 1)
    if groups.is_rigid[group]:
        return peek(groups.members, first + column)
    for bit in groups.members[first:last]:
        if groups.column[bit] == column:
            return bit
    return -1


@inlined
def move_in_group(groups: Groups, walker: Walker, group: int, stream: np.ndarray) -> int:
    """Give the group another value, or exchange values with a peer, which keeps the columns' sums too."""
    flips = walker.flips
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
    flips[1], flips[3] = (
        _cell(groups, group, groups.column[flips[2]]),
        _cell(groups, peer, groups.column[flips[0]]),
    )
    return 0 if min(flips[1], flips[3]) < 0 or walker.x[flips[1]] or walker.x[flips[3]] else 4


@inlined
def _city(tour: Tour, groups: Groups, walker: Walker, stop: int) -> int:
    """At a stop from -1 to `tour.stops`; beyond its ends is the depot, or else the other end."""
    if not 0 <= stop < tour.stops:
        if len(tour.distance) > tour.stops:
            return tour.stops
        stop = tour.stops - 1 if stop < 0 else 0
    return peek(groups.column, peek(walker.order, peek(groups.start, tour.first + stop)))


@inlined
def move_tour(tour: Tour, groups: Groups, walker: Walker, allowed: float, stream: np.ndarray) -> int:
    """Reverse a stretch, or move a few stops from one of its ends to the other.

    The distances rule out most such moves at once; one that passes is then judged like any other.
    """
    one, other, distance = below(stream, tour.stops), below(stream, tour.stops), tour.distance
    first, last, word = min(one, other), max(one, other), next_word(stream)
    length, shift = last - first + 1, 1 + (word >> 2) % _LONGEST_SHIFTED if word & 1 else 0
    if not shift + 1 < length < len(distance):
        return 0
    shift = length - shift if shift and word & 2 else shift
    before, head = _city(tour, groups, walker, first - 1), _city(tour, groups, walker, first)
    tail, after = _city(tour, groups, walker, last), _city(tour, groups, walker, last + 1)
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
            left, right = _city(tour, groups, walker, stop), _city(tour, groups, walker, stop + 1)
            change += distance[right, left] - distance[left, right]
    count = 0
    for stop in range(first, last + 1 if change < allowed else first):
        source = first + (stop - first + shift) % length if shift else first + last - stop
        if source != stop:
            walker.flips[count] = walker.order[groups.start[tour.first + stop]]
            walker.flips[count + 1] = _cell(groups, tour.first + stop, _city(tour, groups, walker, source))
            count += 2
    return count


@inlined
def _change_value(
    integers: Integers, walker: Walker, variable: int, step: int, count: int
) -> tuple[int, int]:
    """Append the flips that add `step`, or as much of it as the bounds allow. Returns that, and the count."""
    first, last, value, span = integers.first_bit[variable], integers.first_bit[variable + 1] - 1, 0, 0
    for bit in range(first, last + 1):
        value, span = value + walker.x[bit] * integers.weight[bit], span + integers.weight[bit]
    new = min(max(value + step, 0), span)
    is_high = int(new >= 1 << (last - first))
    low = new - is_high * integers.weight[last]
    for bit in range(first, last + 1 if new != value else first):
        if walker.x[bit] != (is_high if bit == last else low >> (bit - first) & 1):
            walker.flips[count] = bit
            count += 1
    return new - value, count


@inlined
def move_variable(landscape: Landscape, walker: Walker, bit: int, stream: np.ndarray) -> int:
    """Step a variable, and half the time another that makes up for it in a constraint that they share."""
    integers, by_bit, by_row = landscape.integers, landscape.limits.by_bit, landscape.limits.by_row
    variable, word, size = integers.of_bit[bit], next_word(stream), integers.weight[bit]
    step = size * (1 - 2 * walker.x[bit])
    if integers.first_bit[variable + 1] - integers.first_bit[variable] > 1:
        step = (1 + below(stream, size)) * (1 if word & 2 else -1)
    step, count = _change_value(integers, walker, variable, step, 0)
    rows = by_bit.start[bit + 1] - by_bit.start[bit]
    if not (count and rows and word & 1):
        return count
    own = by_bit.start[bit] + below(stream, rows)
    row = by_bit.neighbour[own]
    entry = by_row.start[row] + below(stream, by_row.start[row + 1] - by_row.start[row])
    partner = by_row.neighbour[entry]
    if integers.of_bit[partner] == variable or landscape.groups.of_bit[partner] >= 0:
        return count
    wanted = -step * by_bit.value[own] / size / by_row.value[entry] * integers.weight[partner]
    length = int(min(max(np.rint(abs(wanted)), 1), 2.0**40))
    step, count = _change_value(
        integers, walker, integers.of_bit[partner], length if wanted > 0 else -length, count
    )
    return count if step else 0
