"""Exact reduction: removes the spins whose best value follows from at most three others."""

from typing import NamedTuple

import numpy as np

from ..primitives.arrays import empty, zeros
from ..primitives.jit import allocating_kernel, inlined, kernel
from ..primitives.sparse import Rows
from .graphs import from_bonds

_HUB_CHANGES = 8  # a hub is looked at again once this part of its bonds has changed, so it is not quadratic
_SMALL_DEGREE = 32


class Trail(NamedTuple):
    """Holds the way back. Removed spin k takes the sign of sum(weights[k] * spins[reads[k]])."""

    kept: np.ndarray  # the spins that are left
    removed: np.ndarray  # in order
    reads: np.ndarray  # [removed, 3]
    weights: np.ndarray  # [removed, 3]


class _Lists(NamedTuple):
    """Holds each spin's bonds, as a linked list that may hold repeats and removed spins until it is
    tidied.
    """

    head: np.ndarray  # [n + 1] the last one heads the unused entries
    following: np.ndarray  # [entries] -1 ends a list
    other: np.ndarray  # [entries]
    value: np.ndarray  # [entries]
    degree: np.ndarray  # [n] when it was last tidied; -1 once it is removed
    slot: np.ndarray  # [n] scratch, -1 between uses


@inlined
def _release(lists: _Lists, entry: int) -> None:
    lists.following[entry] = lists.head[-1]
    lists.head[-1] = entry


@inlined
def _tidy(lists: _Lists, site: int, others: np.ndarray, values: np.ndarray) -> int:
    """Copies the site's bonds, each once, to `others` and `values`, and frees its list.

    Returns the degree.
    """
    entry = lists.head[site]
    count = 0
    while entry >= 0:
        other = lists.other[entry]
        following = lists.following[entry]
        if lists.degree[other] >= 0:
            if lists.slot[other] < 0:
                lists.slot[other] = count
                others[count] = other
                values[count] = 0.0
                count += 1
            values[lists.slot[other]] += lists.value[entry]
        _release(lists, entry)
        entry = following
    lists.head[site] = -1
    degree = 0
    for k in range(count):
        lists.slot[others[k]] = -1
        others[degree] = others[k]
        values[degree] = values[k]
        degree += values[k] != 0
    return degree


@inlined
def _link(lists: _Lists, site: int, other: int, value: float) -> None:
    entry = lists.head[-1]
    lists.head[-1], lists.following[entry], lists.head[site] = lists.following[entry], lists.head[site], entry
    lists.other[entry] = other
    lists.value[entry] = value


@inlined
def _bond(lists: _Lists, one: int, other: int, value: float) -> None:
    _link(lists, one, other, value)
    _link(lists, other, one, value)


@inlined
def _has_room(lists: _Lists, entries: int) -> bool:
    entry = lists.head[-1]
    while entry >= 0 and entries > 0:
        entry = lists.following[entry]
        entries = entries - 1
    return entries <= 0


@inlined
def _strongest(values: np.ndarray, degree: int) -> tuple[int, bool]:
    """Returns the strongest bond, and whether it weighs as much as all the others."""
    strongest = 0
    rest = 0.0
    for k in range(1, degree):
        rest += min(abs(values[k]), abs(values[strongest]))
        if abs(values[k]) > abs(values[strongest]):
            strongest = k
    return strongest, degree == 0 or abs(values[strongest]) >= rest


@allocating_kernel
def reduce(graph: Rows) -> tuple[Rows, Trail]:
    """Returns a smaller graph whose minimum differs by a constant, and the way back.

    A spin with one bond that outweighs its others follows that neighbour. One with three bonds adds
    -|x a + y b + z c| to the energy, which is a constant and a triangle of bonds among a, b and c.
    """
    n = len(graph.start) - 1
    entries = len(graph.value)
    is_reducible = False
    for site in range(n):
        degree = graph.start[site + 1] - graph.start[site]
        is_reducible = is_reducible or degree == 3 or _strongest(graph.value[graph.start[site] :], degree)[1]
    if not is_reducible:
        kept = empty(n, np.int32)
        for site in range(n):
            kept[site] = site
        return graph, Trail(kept, zeros(0, np.int32), zeros((0, 3), np.int32), zeros((0, 3), np.float64))
    room = entries + entries // 2 + 64
    lists = _Lists(
        empty(n + 1, np.int32), empty(room, np.int32), empty(room, np.int32), empty(room, np.float64),
        empty(n, np.int32), empty(n, np.int32),
    )  # fmt: skip
    queue = empty(n, np.int32)
    changes = empty(n, np.int32)  # -1 for a site in the queue
    for entry in range(room):
        lists.following[entry] = entry + 1 if entry + 1 < room else -1
    for entry in range(entries):
        lists.other[entry] = graph.neighbour[entry]
        lists.value[entry] = graph.value[entry]
    lists.head[n] = entries
    for site in range(n):
        degree = graph.start[site + 1] - graph.start[site]
        lists.head[site] = graph.start[site] if degree else -1
        lists.degree[site] = degree
        lists.slot[site] = -1
        queue[site] = site
        changes[site] = -1
        if degree:
            lists.following[graph.start[site + 1] - 1] = -1
    others = empty(n, np.int32)
    values = empty(n, np.float64)
    removed = empty(n, np.int32)
    reads = zeros((n, 3), np.int32)
    weights = zeros((n, 3), np.float64)
    count = 0
    front = 0
    waiting = n
    while waiting:
        site = queue[front]
        front = front + 1 if front + 1 < n else 0
        waiting = waiting - 1
        changes[site] = 0
        degree = lists.degree[site] = _tidy(lists, site, others, values)
        strongest, dominates = _strongest(values, degree)
        if not ((dominates or degree == 3) and _has_room(lists, 2 * degree)):
            for k in range(degree):
                _link(lists, site, others[k], values[k])
            continue
        if not dominates:
            x = values[0]
            y = values[1]
            z = values[2]
            all_agree = abs(x + y + z)
            but_z = abs(x + y - z)
            but_y = abs(x - y + z)
            but_x = abs(y + z - x)
            _bond(lists, others[0], others[1], (all_agree + but_z - but_y - but_x) / 4)
            _bond(lists, others[0], others[2], (all_agree - but_z + but_y - but_x) / 4)
            _bond(lists, others[1], others[2], (all_agree - but_z - but_y + but_x) / 4)
        for k in range(degree):
            other = others[k]
            if not dominates or k == strongest:
                reads[count, k % 3] = other
                weights[count, k % 3] = values[k]
            else:
                _bond(lists, others[strongest], other, values[k] if values[strongest] > 0 else -values[k])
            if changes[other] >= 0:
                changes[other] += degree if k == strongest else 1
                if changes[other] * _HUB_CHANGES + _SMALL_DEGREE >= lists.degree[other]:
                    queue[(front + waiting) % n] = other
                    changes[other] = -1
                    waiting += 1
        removed[count] = site
        lists.degree[site] = -1
        count += 1
    kept = empty(n - count, np.int32)
    place = queue
    bonds = 0
    for site in range(n):
        if lists.degree[site] >= 0:
            kept[bonds] = site
            place[site] = bonds
            bonds += 1
    first = empty(room, np.int32)
    second = empty(room, np.int32)
    strengths = empty(room, np.float64)
    bonds = 0
    for site in kept:
        entry = lists.head[site]
        while entry >= 0:
            if lists.other[entry] > site and lists.degree[lists.other[entry]] >= 0:
                first[bonds] = place[site]
                second[bonds] = place[lists.other[entry]]
                strengths[bonds] = lists.value[entry]
                bonds += 1
            entry = lists.following[entry]
    smaller = from_bonds(len(kept), first[:bonds], second[:bonds], strengths[:bonds])
    return smaller, Trail(kept, removed[:count], reads[:count], weights[:count])


@kernel
def restore(trail: Trail, reduced: np.ndarray, spins: np.ndarray) -> None:
    """Fills `spins` with the best state that agrees with `reduced`."""
    spins[:] = 1
    for k in range(len(reduced)):
        spins[trail.kept[k]] = reduced[k]
    for k in range(len(trail.removed) - 1, -1, -1):
        local = 0.0
        for read in range(3):
            local += trail.weights[k, read] * spins[trail.reads[k, read]]
        spins[trail.removed[k]] = 1 if local >= 0 else -1
