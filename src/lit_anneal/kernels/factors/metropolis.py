"""Metropolis sweeps of 16 runs at once, one in each SIMD lane."""

from typing import NamedTuple

import numpy as np

from ..metropolis.chains import accepts
from ..primitives.jit import inlined, kernel
from ..primitives.lookup import gather, gather_near
from ..primitives.simd import Vec, floats_to_words, load, peek, splat, store, to_bits, to_doubles, where
from ..primitives.threads import share
from ..primitives.vector_math import unit_interval
from ..primitives.xoshiro import LANES, load_random, next_random, store_random

FIELDS = 7  # of a link: two rows, their multipliers, the own stride, the base, and where its values begin
BROKEN = 1e9  # what a broken constraint adds to a record, in units of the scale


class Model(NamedTuple):
    """A link is a term as one variable sees it: the rest of its entry is a sum over two rows of the chains.

    Those are the other variables, or else a long term's running entry less the variable's own part.
    """

    sizes: np.ndarray  # [n]
    bounds: np.ndarray  # [2 n + 1] a variable's links: first those whose values fit in a register
    links: np.ndarray  # [links, FIELDS] int32
    weights: np.ndarray  # [links]
    values: np.ndarray  # with a finite penalty where they forbid
    forbids: np.ndarray  # as floats; empty if none does
    long_start: np.ndarray  # [n + 1] each variable's long terms
    long_links: np.ndarray  # [long links, 2] the row and the stride


class FactorChainState(NamedTuple):
    """Holds the chains' state for each block of runs."""

    rows: np.ndarray  # [block, n + long terms, 16] uint32
    energy: np.ndarray  # [block, 16] float64, in units of the scale
    random: np.ndarray  # [block, 4, 16]
    best_energy: np.ndarray  # [block, 16]
    best_states: np.ndarray  # [block, n, 16]


@inlined
def _rest(links: np.ndarray, at: int, rows: np.ndarray) -> Vec:
    first = load(rows, peek(links, at), LANES) * peek(links, at + 2)
    return first + load(rows, peek(links, at + 1), LANES) * peek(links, at + 3) + peek(links, at + 5)


@inlined
def _cost(model: Model, rows: np.ndarray, variable: int, old: Vec, new: Vec) -> Vec:
    links = model.links
    values = model.values
    cost = splat(0.0, LANES)
    for link in range(peek(model.bounds, 2 * variable), peek(model.bounds, 2 * variable + 1)):
        rest = _rest(links, link * FIELDS, rows)
        stride = peek(links, link * FIELDS + 4)
        first = peek(links, link * FIELDS + 6)
        change = gather_near(values, first, rest + new * stride) - gather_near(
            values, first, rest + old * stride
        )
        cost += change * peek(model.weights, link)
    for link in range(peek(model.bounds, 2 * variable + 1), peek(model.bounds, 2 * variable + 2)):
        rest = _rest(links, link * FIELDS, rows)
        stride = peek(links, link * FIELDS + 4)
        first = peek(links, link * FIELDS + 6)
        change = gather(values, first, rest + new * stride) - gather(values, first, rest + old * stride)
        cost += change * peek(model.weights, link)
    return cost


@inlined
def _broken(model: Model, rows: np.ndarray) -> Vec:
    """Counts the broken constraints. A broken constraint counts once for each of its variables."""
    links = model.links
    count = splat(0.0, LANES)
    for variable in range(len(model.sizes) if len(model.forbids) else 0):
        for link in range(peek(model.bounds, 2 * variable), peek(model.bounds, 2 * variable + 2)):
            entry = _rest(links, link * FIELDS, rows) + load(rows, variable * LANES, LANES) * peek(
                links, link * FIELDS + 4
            )
            first = peek(links, link * FIELDS + 6)
            is_near = link < peek(model.bounds, 2 * variable + 1)
            count += (
                gather_near(model.forbids, first, entry) if is_near else gather(model.forbids, first, entry)
            )
    return count


@inlined
def _keep_best(model: Model, chains: FactorChainState, block: int) -> None:
    energy = load(chains.energy, block * LANES, LANES)
    record = load(chains.best_energy, block * LANES, LANES)
    if to_bits(energy < record - 1e-6):
        energy += to_doubles(_broken(model, chains.rows[block])) * BROKEN
        is_better = energy < record - 1e-6
        rows = chains.rows[block]
        best = chains.best_states[block]
        store(chains.best_energy, block * LANES, where(is_better, energy, record))
        for at in range(0, best.size if to_bits(is_better) else 0, LANES):
            store(best, at, where(is_better, load(rows, at, LANES), load(best, at, LANES)))


@kernel
def sweep(
    member: int,
    members: int,
    model: Model,
    chains: FactorChainState,
    temperatures: np.ndarray,
    rises: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Makes one sweep at each temperature. Any `rises` in beta change the `log_weights` [block, 16]."""
    for block in range(*share(member, members, len(chains.rows))):
        rows = chains.rows[block]
        random = load_random(chains.random[block])
        for step in range(len(temperatures)):
            energy = load(chains.energy, block * LANES, LANES)
            change = splat(0.0, LANES)
            if len(rises):
                store(
                    log_weights, block * LANES, load(log_weights, block * LANES, LANES) - energy * rises[step]
                )
            for variable in range(len(model.sizes)):
                size = peek(model.sizes, variable)
                old = load(rows, variable * LANES, LANES)
                new = old ^ (size - 1)
                if size > 2:
                    words, random = next_random(random)
                    new = old + 1 + floats_to_words(unit_interval(words) * (size - 1.0))
                    new = where(new < size, new, new - size)
                words, random = next_random(random)
                cost = _cost(model, rows, variable, old, new)
                moves = accepts(cost, temperatures[step], words)
                new = where(moves, new, old)
                change = where(moves, change + cost, change)
                store(rows, variable * LANES, new)
                first = peek(model.long_start, variable)
                last = peek(model.long_start, variable + 1)
                for link in range(first, last if last == first or to_bits(moves) else first):
                    at = peek(model.long_links, 2 * link)
                    store(
                        rows, at, load(rows, at, LANES) + (new - old) * peek(model.long_links, 2 * link + 1)
                    )
            store(chains.energy, block * LANES, energy + to_doubles(change))
            _keep_best(model, chains, block)
        store_random(chains.random[block], random)
