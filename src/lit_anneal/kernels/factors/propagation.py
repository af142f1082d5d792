"""Forward checking: a constraint with one free variable left rules out some of that one's states."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from .links import Links

TOP, WORK = range(2)


class Partial(NamedTuple):
    """Holds an assignment of some of the variables."""

    state: np.ndarray  # [n] -1 while free
    options: np.ndarray  # [n] how many of its states are left
    is_out: np.ndarray  # [slots]
    entry: np.ndarray  # [terms] with the free variables at 0
    free: np.ndarray  # [terms] how many
    trail: np.ndarray  # [n + slots, 2] (variable, -1) for one that was set, or (variable, state ruled out)
    waiting: np.ndarray  # [n] variables with one option left
    counters: np.ndarray  # the TOP of the trail, and the WORK done


def new_partial(links: Links) -> Partial:
    n = len(links.slot) - 1
    slots = links.slot[-1]
    state = np.full(n, -1)
    trail = np.zeros((n + slots, 2), np.int64)
    waiting = np.zeros(n + 1, np.int64)
    by_term = (links.base.copy(), np.diff(links.term_start))
    return Partial(
        state, np.diff(links.slot), np.zeros(slots, bool), *by_term, trail, waiting, np.zeros(2, np.int64)
    )


@inlined
def _record(partial: Partial, variable: int, state: int) -> None:
    partial.trail[partial.counters[TOP], 0] = variable
    partial.trail[partial.counters[TOP], 1] = state
    partial.counters[TOP] += 1


@inlined
def rule_out(links: Links, partial: Partial, variable: int, state: int) -> None:
    partial.is_out[links.slot[variable] + state] = True
    partial.options[variable] -= 1
    _record(partial, variable, state)


@inlined
def first_option(links: Links, partial: Partial, variable: int) -> int:
    state = 0
    while partial.is_out[links.slot[variable] + state]:
        state += 1
    return state


@kernel
def assign(links: Links, partial: Partial, variable: int, state: int) -> bool:
    """Sets a free variable, and all that follows from it. After False, the caller must `undo`."""
    waiting = 0
    is_sound = True
    while True:
        partial.state[variable] = state
        _record(partial, variable, -1)
        partial.counters[WORK] += 1 + links.start[variable + 1] - links.start[variable]
        for link in range(links.start[variable], links.start[variable + 1]):
            term = links.term[link]
            partial.entry[term] += links.step[link] * state
            partial.free[term] -= 1
            if partial.free[term] == 0:
                is_sound = is_sound and not links.forbids[partial.entry[term]]
            elif partial.free[term] == 1 and is_sound:
                place = links.term_start[term]
                while partial.state[links.variable[place]] >= 0:
                    place += 1
                other = links.variable[place]
                for option in range(links.slot[other + 1] - links.slot[other]):
                    if (
                        links.forbids[partial.entry[term] + links.stride[place] * option]
                        and not partial.is_out[links.slot[other] + option]
                    ):
                        rule_out(links, partial, other, option)
                        is_sound = partial.options[other] > 0
                        if partial.options[other] == 1:
                            partial.waiting[waiting] = other
                            waiting += 1
        if waiting == 0 or not is_sound:
            return is_sound
        waiting -= 1
        variable = partial.waiting[waiting]
        state = first_option(links, partial, variable)


@kernel
def undo(links: Links, partial: Partial, top: int) -> None:
    while partial.counters[TOP] > top:
        partial.counters[TOP] -= 1
        variable = partial.trail[partial.counters[TOP], 0]
        state = partial.trail[partial.counters[TOP], 1]
        if state >= 0:
            partial.is_out[links.slot[variable] + state] = False
            partial.options[variable] += 1
            continue
        for link in range(links.start[variable], links.start[variable + 1]):
            partial.entry[links.term[link]] -= links.step[link] * partial.state[variable]
            partial.free[links.term[link]] += 1
        partial.state[variable] = -1


@kernel
def probe(links: Links, partial: Partial, most_work: int) -> bool:
    """Rules out each state that leads to a contradiction on its own. False if that leaves a variable none."""
    has_changed = True
    while has_changed:
        has_changed = False
        for variable in range(len(partial.state)):
            for state in range(links.slot[variable + 1] - links.slot[variable]):
                if partial.counters[WORK] > most_work:
                    return True
                if partial.state[variable] >= 0 or partial.is_out[links.slot[variable] + state]:
                    continue
                top = partial.counters[TOP]
                is_possible = assign(links, partial, variable, state)
                undo(links, partial, top)
                if is_possible:
                    continue
                rule_out(links, partial, variable, state)
                has_changed = True
                if partial.options[variable] <= 1 and not (
                    partial.options[variable] == 1
                    and assign(links, partial, variable, first_option(links, partial, variable))
                ):
                    return False
    return True
