"""The tables ansatz. Arrays are [row, sample], with a whole number of 16 samples in a row."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.lookup import WINDOW, gather, gather_near
from ..primitives.noise import LANE_NUMBERS, Stream, block_stream, sample_words, uniforms
from ..primitives.simd import Vec, fold, load, peek, splat, store, to_doubles, where
from ..primitives.threads import share
from ..primitives.vector_math import exp_negative, log
from ..training.hidden import slope_of_squashed, squashed

LANES = 16
_CHUNK = 256  # samples that go through the sites together


class TableNetwork(NamedTuple):
    """Holds the tables ansatz for the kernels.

    Sites are numbered in sampling order. One of k states has k - 1 slots.

    The slots of hidden units follow those of all the sites, and the very last slot is constant. A site's
    own slots read its hidden units by their last edges.
    """

    variable: np.ndarray  # [n]
    slot_start: np.ndarray  # [n + 1]
    term_start: np.ndarray  # [n + 1]
    first: np.ndarray  # [terms] in the values
    base: np.ndarray  # [terms] from there
    span: np.ndarray  # [terms]
    own_stride: np.ndarray  # [terms]
    weight: np.ndarray  # [terms]
    other_start: np.ndarray  # [terms + 1]
    other: np.ndarray  # the terms' other variables
    other_stride: np.ndarray
    edge_start: np.ndarray  # [slots + 1] the trained weights into each slot
    source: np.ndarray  # [edges] the slot that each reads
    unit_start: np.ndarray  # [n + 1] each site's hidden slots


class TablePass(NamedTuple):
    states: np.ndarray  # [n, B] uint32, by variable
    features: np.ndarray  # [slots + 1, B] 1 in a state's own slot, and -1 in all of them for state 0
    slopes: np.ndarray  # [slots, B] of ln p, by what the weights add to a slot
    log_prob: np.ndarray  # [B] float64
    logits: np.ndarray  # [members, 2, most states, 16] scratch


@inlined
def _equals(states: Vec, state: int) -> Vec:
    return where((states ^ state) < 1, 1.0, 0.0)


@inlined
def _add_tables(
    net: TableNetwork,
    values: np.ndarray,
    site: int,
    size: int,
    states: np.ndarray,
    at: int,
    logits: np.ndarray,
) -> None:
    for term in range(peek(net.term_start, site), peek(net.term_start, site + 1)):
        entry = splat(peek(net.base, term), LANES)
        first = peek(net.first, term)
        weight = peek(net.weight, term)
        for k in range(peek(net.other_start, term), peek(net.other_start, term + 1)):
            entry += load(states, peek(net.other, k) * states.shape[1] + at, LANES) * peek(
                net.other_stride, k
            )
        for offset in range(0, size * LANES, LANES):
            found = (
                gather_near(values, first, entry)
                if peek(net.span, term) <= WINDOW
                else gather(values, first, entry)
            )
            store(logits, offset, load(logits, offset, LANES) + found * weight)
            entry += peek(net.own_stride, term)


@inlined
def _correction(net: TableNetwork, weights: np.ndarray, slot: int, features: np.ndarray, at: int) -> Vec:
    edge = peek(net.edge_start, slot)
    last = peek(net.edge_start, slot + 1)
    width = features.shape[1]
    even = odd = splat(0.0, LANES)
    while edge + 2 <= last:
        even += load(features, peek(net.source, edge) * width + at, LANES) * peek(weights, edge)
        odd += load(features, peek(net.source, edge + 1) * width + at, LANES) * peek(weights, edge + 1)
        edge += 2
    if edge < last:
        even += load(features, peek(net.source, edge) * width + at, LANES) * peek(weights, edge)
    return even + odd


@inlined
def _write_hidden_slopes(net: TableNetwork, weights: np.ndarray, site: int, at: int, work: TablePass) -> None:
    width = work.states.shape[1]
    last = peek(net.unit_start, site + 1)
    for unit in range(peek(net.unit_start, site), last):
        pull = splat(0.0, LANES)
        for slot in range(peek(net.slot_start, site), peek(net.slot_start, site + 1)):
            weight = peek(weights, peek(net.edge_start, slot + 1) - last + unit)
            pull += load(work.slopes, slot * width + at, LANES) * weight
        output = load(work.features, unit * width + at, LANES)
        store(work.slopes, unit * width + at, pull * slope_of_squashed(output))


@inlined
def _visit(
    net: TableNetwork,
    values: np.ndarray,
    weights: np.ndarray,
    sharpness: float,
    stream: Stream,
    is_given: bool,
    site: int,
    at: int,
    work: TablePass,
    scratch: np.ndarray,
) -> None:
    """Draws or scores one site of 16 samples.

    The logits are minus energies, until `sharpness` multiplies them.
    """
    slot = peek(net.slot_start, site)
    width = work.states.shape[1]
    variable = peek(net.variable, site)
    size = peek(net.slot_start, site + 1) - slot + 1
    logits = scratch[0]
    odds = scratch[1]
    for unit in range(peek(net.unit_start, site), peek(net.unit_start, site + 1)):
        store(work.features, unit * width + at, squashed(_correction(net, weights, unit, work.features, at)))
    first = splat(0.0, LANES)
    for state in range(1, size):
        added = _correction(net, weights, slot + state - 1, work.features, at)
        store(logits, state * LANES, added)
        first -= added
    store(logits, 0, first)
    _add_tables(net, values, site, size, work.states, at, logits)
    top = load(logits, 0, LANES)
    total = splat(0.0, LANES)
    for state in range(1, size):
        top = where(load(logits, state * LANES, LANES) > top, load(logits, state * LANES, LANES), top)
    for state in range(size):
        chance = exp_negative((load(logits, state * LANES, LANES) - top) * sharpness)
        store(odds, state * LANES, chance)
        total += chance
    chosen = load(work.states, variable * width + at, LANES)
    if not is_given:
        left = uniforms(stream, variable, sample_words(stream, load(LANE_NUMBERS, 0, LANES) + at)) * total
        chosen = splat(0, LANES)
        below = splat(0.0, LANES)
        for state in range(size - 1):
            below += load(odds, state * LANES, LANES)
            chosen = where(below < left, chosen + 1, chosen)
        store(work.states, variable * width + at, chosen)
    is_first = _equals(chosen, 0)
    inverse = 1.0 / total
    logit = load(logits, 0, LANES)
    first_chance = load(odds, 0, LANES) * inverse
    for state in range(1, size):
        is_this = _equals(chosen, state)
        place = (slot + state - 1) * width + at
        logit = where(is_this > 0.0, load(logits, state * LANES, LANES), logit)
        store(work.features, place, is_this - is_first)
        store(
            work.slopes,
            place,
            is_this - is_first - (load(odds, state * LANES, LANES) * inverse - first_chance),
        )
    _write_hidden_slopes(net, weights, site, at, work)
    store(
        work.log_prob, at, load(work.log_prob, at, LANES) + to_doubles((logit - top) * sharpness - log(total))
    )


@kernel
def forward(
    member: int,
    members: int,
    net: TableNetwork,
    values: np.ndarray,
    weights: np.ndarray,
    sharpness: float,
    draw: tuple,
    is_given: bool,
    work: TablePass,
) -> None:
    """Draws the states, unless they are given, and adds up their ln p."""
    size, seed, step, first_sample = draw
    stream = block_stream(seed, step, 0, first_sample)
    low, high = share(member, members, -(-size // LANES))
    for first in range(low * LANES, high * LANES, _CHUNK):
        for site in range(len(net.variable)):
            for at in range(first, min(first + _CHUNK, high * LANES), LANES):
                _visit(net, values, weights, sharpness, stream, is_given, site, at, work, work.logits[member])


@kernel
def backward(
    member: int,
    members: int,
    net: TableNetwork,
    features: np.ndarray,
    slopes: np.ndarray,
    upstream: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Writes the `gradient` [edges, 4], which still has to be summed along its last axis."""
    width = features.shape[1]
    for slot in range(*share(member, members, len(slopes))):
        for edge in range(peek(net.edge_start, slot), peek(net.edge_start, slot + 1)):
            total = splat(0.0, LANES)
            source = peek(net.source, edge) * width
            for at in range(0, len(upstream), LANES):
                total += load(features, source + at, LANES) * (
                    load(slopes, slot * width + at, LANES) * load(upstream, at, LANES)
                )
            store(gradient, 4 * edge, fold(fold(total)))
