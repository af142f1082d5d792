"""Local search with a table of what each move would cost, and weights that rise on the terms left broken."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.splitmix import below
from .links import Links

STEPS, WORK, GAINFUL, HARD, SOFT, BUMPS = range(6)  # the three in the middle are the lengths of lists
ENERGY, LOWEST, FEWEST = range(3)
_SAMPLED = 30  # gainful moves, of which the best is taken
_TIE = 1e-7


class Scored(NamedTuple):
    """A term is hard, with the values 0 and 1, or else soft; `links.weight` gives it a mean range of 1."""

    links: Links
    is_hard: np.ndarray
    least: np.ndarray  # [terms] of its weighted values
    ranges: np.ndarray  # [terms] of the same
    owner: np.ndarray  # [slots] the variable
    reach: np.ndarray  # [terms] the furthest that one move takes its entry
    flat: np.ndarray  # [values] how far they stay the same, to either side


class FactorWalker(NamedTuple):
    state: np.ndarray  # [n]
    best: np.ndarray  # [n]
    moved_at: np.ndarray  # [n]
    entry: np.ndarray  # [terms]
    emphasis: np.ndarray  # [terms] multiplies its values
    rise: np.ndarray  # [terms] of the emphasis at a time; also where that starts
    cost: np.ndarray  # [slots] of moving there
    gainful: np.ndarray  # [slots] a list of those that may have a negative cost
    is_listed: np.ndarray  # [slots]
    broken: np.ndarray  # [2, terms] lists of the hard and of the soft terms that are above their least
    place: np.ndarray  # [terms] in its list, or -1
    counters: np.ndarray
    energies: np.ndarray  # the ENERGY, the LOWEST so far, and the FEWEST broken constraints that that had


@inlined
def _spread(model: Scored, walker: FactorWalker, term: int, entry: int, factor: float) -> None:
    """Adds what the term, at this entry, adds to the cost of each move of its variables."""
    links = model.links
    if model.flat[entry] >= model.reach[term]:
        return
    factor = factor * links.weight[term]
    now = links.values[entry]
    for place in range(links.term_start[term], links.term_start[term + 1]):
        variable = links.variable[place]
        stride = links.stride[place]
        at = entry - stride * walker.state[variable]
        for slot in range(links.slot[variable], links.slot[variable + 1]):
            cost = walker.cost[slot] = walker.cost[slot] + factor * (links.values[at] - now)
            if cost < -_TIE and not walker.is_listed[slot]:
                walker.is_listed[slot] = True
                walker.gainful[walker.counters[GAINFUL]] = slot
                walker.counters[GAINFUL] += 1
            at += stride
        walker.counters[WORK] += 2


@inlined
def _file(model: Scored, walker: FactorWalker, term: int) -> None:
    """Puts the term on its list of broken ones, or takes it off."""
    kind = 0 if model.is_hard[term] else 1
    is_broken = model.links.weight[term] * model.links.values[walker.entry[term]] > model.least[term] + _TIE
    if is_broken and walker.place[term] < 0:
        walker.place[term] = walker.counters[HARD + kind]
        walker.broken[kind, walker.place[term]] = term
        walker.counters[HARD + kind] += 1
    elif not is_broken and walker.place[term] >= 0:
        walker.counters[HARD + kind] -= 1
        last = walker.broken[kind, walker.counters[HARD + kind]]
        walker.broken[kind, walker.place[term]] = last
        walker.place[last] = walker.place[term]
        walker.place[term] = -1


@kernel
def refresh(model: Scored, walker: FactorWalker) -> None:
    """Works everything out from the state and the emphases."""
    links = model.links
    walker.cost[:] = 0
    walker.is_listed[:] = False
    walker.place[:] = -1
    walker.energies[ENERGY] = 0
    walker.counters[GAINFUL] = walker.counters[HARD] = walker.counters[SOFT] = walker.counters[BUMPS] = 0
    for term in range(len(links.base)):
        entry = links.base[term]
        for place in range(links.term_start[term], links.term_start[term + 1]):
            entry += links.stride[place] * walker.state[links.variable[place]]
        walker.entry[term] = entry
        walker.energies[ENERGY] += 0 if model.is_hard[term] else links.weight[term] * links.values[entry]
        _spread(model, walker, term, entry, walker.emphasis[term])
        _file(model, walker, term)
    walker.counters[WORK] += len(links.variable)


@kernel
def move(model: Scored, walker: FactorWalker, slot: int) -> None:
    links = model.links
    variable = model.owner[slot]
    state = slot - links.slot[variable]
    first = links.start[variable]
    last = links.start[variable + 1]
    for link in range(first, last):
        _spread(
            model,
            walker,
            links.term[link],
            walker.entry[links.term[link]],
            -walker.emphasis[links.term[link]],
        )
    shift = state - walker.state[variable]
    walker.state[variable] = state
    for link in range(first, last):
        term = links.term[link]
        old = walker.entry[term]
        new = walker.entry[term] = old + links.step[link] * shift
        _spread(model, walker, term, new, walker.emphasis[term])
        if links.values[new] != links.values[old]:
            walker.energies[ENERGY] += (
                0 if model.is_hard[term] else links.weight[term] * (links.values[new] - links.values[old])
            )
            _file(model, walker, term)
    walker.cost[slot] = 0
    walker.counters[STEPS] += 1
    walker.counters[WORK] += 10 + 2 * (last - first)
    walker.moved_at[variable] = walker.counters[STEPS]


@inlined
def _better(model: Scored, walker: FactorWalker, slot: int, best: int) -> int:
    """Returns the cheaper move, or of equal ones that of the variable which has waited longer."""
    if best < 0 or walker.cost[slot] < walker.cost[best] - _TIE:
        return slot
    is_older = walker.moved_at[model.owner[slot]] < walker.moved_at[model.owner[best]]
    return slot if is_older and walker.cost[slot] < walker.cost[best] + _TIE else best


@inlined
def _gainful_move(model: Scored, walker: FactorWalker, stream: np.ndarray) -> int:
    best = -1
    tried = 0
    while tried < min(_SAMPLED, walker.counters[GAINFUL]):
        count = walker.counters[GAINFUL]
        place = below(stream, count) if count > _SAMPLED else tried
        slot = walker.gainful[place]
        if walker.cost[slot] < -_TIE:
            best = _better(model, walker, slot, best)
            tried = tried + 1
        else:
            walker.is_listed[slot] = False
            walker.gainful[place] = walker.gainful[count - 1]
            walker.counters[GAINFUL] -= 1
    walker.counters[WORK] += tried
    return best


@inlined
def _mending_move(model: Scored, walker: FactorWalker, term: int, stream: np.ndarray) -> int:
    """Returns the best move that lowers this term; or if none does, any."""
    links = model.links
    best = -1
    entry = walker.entry[term]
    first = links.term_start[term]
    count = links.term_start[term + 1] - links.term_start[term]
    for place in range(first, first + count):
        variable = links.variable[place]
        for state in range(links.slot[variable + 1] - links.slot[variable]):
            change = (
                links.values[entry + links.stride[place] * (state - walker.state[variable])]
                - links.values[entry]
            )
            if links.weight[term] * change < 0:
                best = _better(model, walker, links.slot[variable] + state, best)
    variable = links.variable[first + below(stream, count)]
    return (
        best
        if best >= 0
        else links.slot[variable] + below(stream, links.slot[variable + 1] - links.slot[variable])
    )


@inlined
def _keep_best(walker: FactorWalker) -> None:
    broken = walker.counters[HARD]
    energy = walker.energies[ENERGY]
    if broken < walker.energies[FEWEST] or (
        broken == walker.energies[FEWEST] and energy < walker.energies[LOWEST] - _TIE
    ):
        walker.energies[FEWEST] = broken
        walker.energies[LOWEST] = energy
        for variable in range(len(walker.state)):
            walker.best[variable] = walker.state[variable]
        walker.counters[WORK] += len(walker.state) // 16


@kernel
def walk(model: Scored, walker: FactorWalker, memory: int, work: int, stream: np.ndarray) -> None:
    """Takes gainful moves.

    Where no move gains, the broken constraints weigh more; or if there are none, the broken soft terms.

    Each time that has happened `memory` times, all the weights fall half of the way back.
    """
    last = walker.counters[WORK] + work
    while walker.counters[WORK] < last:
        slot = _gainful_move(model, walker, stream)
        if slot < 0:
            _keep_best(walker)
            kind = 0 if walker.counters[HARD] else 1
            count = walker.counters[HARD + kind]
            if count == 0:
                return
            for term in walker.broken[kind, :count]:
                walker.emphasis[term] += walker.rise[term]
                _spread(model, walker, term, walker.entry[term], walker.rise[term])
            walker.counters[BUMPS] += count
            if walker.counters[BUMPS] > memory:
                for term in range(len(walker.emphasis)):
                    walker.emphasis[term] = (walker.emphasis[term] + walker.rise[term]) / 2
                refresh(model, walker)
            slot = _mending_move(model, walker, walker.broken[kind, below(stream, count)], stream)
        elif walker.counters[HARD] == 0 and walker.counters[STEPS] > len(walker.state):
            _keep_best(walker)
        move(model, walker, slot)
    _keep_best(walker)


@kernel
def descend(links: Links, tie: float, state: np.ndarray, entry: np.ndarray) -> None:
    """Moves until no single move mends a constraint or lowers the energy.

    `entry` [terms] goes with the state.
    """
    has_moved = True
    while has_moved:
        has_moved = False
        for variable in range(len(state)):
            for option in range(links.slot[variable + 1] - links.slot[variable]):
                shift = option - state[variable]
                cost = 0.0
                broken = 0
                for link in range(links.start[variable], links.start[variable + 1] if shift else 0):
                    term = links.term[link]
                    old = entry[term]
                    new = entry[term] + links.step[link] * shift
                    cost += links.weight[term] * (links.values[new] - links.values[old])
                    broken += int(links.forbids[new]) - int(links.forbids[old])
                if broken < 0 or (broken == 0 and cost < -tie):
                    for link in range(links.start[variable], links.start[variable + 1]):
                        entry[links.term[link]] += links.step[link] * shift
                    state[variable] = option
                    has_moved = True
