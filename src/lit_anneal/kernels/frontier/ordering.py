"""A minimum-degree elimination that gives up at a degree, and so costs no more than the graph's size.

An eliminated site lives on as a clique of its neighbours, and degrees are Amestoy, Davis and Duff's bounds.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel

MOST_DEGREE = 256  # far more than a site's parents, so the order among the sites that are left matters little
FREE = 0
CLIQUE = 1
ABSORBED = 2


class QuotientGraph(NamedTuple):
    start: np.ndarray  # [n] a free site's links, or a clique's members
    length: np.ndarray  # [n]
    links: np.ndarray  # to free sites and to cliques; a site's list never grows
    status: np.ndarray  # [n]
    degree: np.ndarray  # [n]
    following: np.ndarray  # [n + MOST_DEGREE + 2] rings of the sites of each degree; entry n + d heads one
    preceding: np.ndarray
    seen_at: np.ndarray  # [n] the step that last touched it
    outside: np.ndarray  # [n] how many of a clique's members are not in that step's
    order: np.ndarray  # [n]


@inlined
def _unlist(state: QuotientGraph, site: int) -> None:
    state.following[state.preceding[site]] = state.following[site]
    state.preceding[state.following[site]] = state.preceding[site]


@inlined
def _enlist(state: QuotientGraph, site: int) -> None:
    head = len(state.order) + min(state.degree[site], MOST_DEGREE + 1)
    state.following[site] = state.following[head]
    state.preceding[site] = head
    state.preceding[state.following[head]] = site
    state.following[head] = site


@inlined
def _gather(state: QuotientGraph, members: np.ndarray, used: int, pivot: int, step: int) -> int:
    """Appends the pivot's neighbours to `members`, absorbing its cliques."""
    state.seen_at[pivot] = step
    for at in range(state.start[pivot], state.start[pivot] + state.length[pivot]):
        link = state.links[at]
        if state.status[link] == ABSORBED:
            continue
        sites = state.links[at : at + 1]
        if state.status[link] == CLIQUE:
            sites = members[state.start[link] : state.start[link] + state.length[link]]
            state.status[link] = ABSORBED
        for site in sites:
            if state.seen_at[site] != step:
                state.seen_at[site] = step
                members[used] = site
                used += 1
    return used


@inlined
def _relink(state: QuotientGraph, site: int, pivot: int, step: int) -> None:
    kept = state.start[site]
    degree = state.length[pivot] - 1
    for link in state.links[kept : kept + state.length[site]]:
        if link == pivot or state.status[link] == ABSORBED:
            continue
        others = state.outside[link] if state.status[link] == CLIQUE else int(state.seen_at[link] != step)
        if others:
            state.links[kept] = link
            kept = kept + 1
            degree = degree + others
        elif state.status[link] == CLIQUE:
            state.status[link] = ABSORBED
    state.links[kept] = pivot
    state.length[site] = kept + 1 - state.start[site]
    _unlist(state, site)
    state.degree[site] = min(degree, state.degree[site] + state.length[pivot] - 2)
    _enlist(state, site)


@kernel
def eliminate(state: QuotientGraph, members: np.ndarray, used: int, first: int, last: int) -> tuple[int, int]:
    """Takes steps first:last, or fewer. Returns the steps done and the used length of `members`."""
    n = len(state.order)
    for site in range(n - 1 if first == 0 else -1, -1, -1):
        _enlist(state, site)
    for step in range(first, last):
        head = n
        while head <= n + MOST_DEGREE and state.following[head] == head:
            head += 1
        if head > n + MOST_DEGREE:
            return step, used
        pivot = state.order[step] = state.following[head]
        _unlist(state, pivot)
        begin = used
        used = _gather(state, members, used, pivot, step)
        state.status[pivot] = CLIQUE
        state.start[pivot] = begin
        state.length[pivot] = used - begin
        for site in members[begin:used]:
            for link in state.links[state.start[site] : state.start[site] + state.length[site]]:
                if state.status[link] == CLIQUE and link != pivot:
                    if state.seen_at[link] != step:
                        state.seen_at[link] = step
                        state.outside[link] = state.length[link]
                    state.outside[link] -= 1
        for site in members[begin:used]:
            _relink(state, site, pivot, step)
    return last, used
