"""How the frontier's probability changes when a few spins flip together, which a Hamiltonian's terms need.

Only the flipped sites and their children change their conditionals, and a child's hidden units need only
be told what has changed.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.signs import signed
from ..primitives.simd import Vec, absolute, load, peek, splat, sqrt, store, where
from ..primitives.threads import share
from ..primitives.vector_math import exp_negative
from ..training.hidden import squashed
from .counting import excess
from .passes import LANES, Graph, Link, count_place, output_weight, plane_size, weighted_spins

_LEAST = 1e-30  # a ratio stays between this and its inverse, and so within float32
EXTRA_ROWS = 3  # that a site has in the scratch, after its own input and its units'


class Changes(NamedTuple):
    """Lists, for each set of flipped sites, the sites whose conditionals change, in sampling order."""

    flipped: np.ndarray  # [F, m] with m at least 2, padded with n
    start: np.ndarray  # [F + 1] set f owns the entries start[f]:start[f + 1]
    site: np.ndarray  # [entries] rising within a set
    edges: np.ndarray  # [entries, m] by which the site reads each flipped one, or -1


@inlined
def _conditional(inputs: Vec, spin: Vec, ups_left: Vec, left: int, graph: Graph, link: Link) -> Vec:
    """Returns the probability of `spin`, from odds rather than logits, which spares every logarithm."""
    reduced = inputs * spin * np.float32(1.0 / link.width)
    size = absolute(reduced)
    if link.quantum:
        root = sqrt(size * size + 1.0) + size
        likely = root * root
        rare = splat(1.0, LANES)
    else:
        likely = splat(1.0, LANES)
        rare = exp_negative(size * -2.0)
    own = where(reduced > 0.0, likely, rare)
    other = where(reduced > 0.0, rare, likely)
    if graph.ups >= 0:
        alike = where(spin > 0.0, ups_left, np.float32(left) - ups_left)
        alike = where(alike < 0.0, 0.0, where(alike > np.float32(left), np.float32(left), alike))
        own *= alike
        other *= np.float32(left) - alike
    return own / (own + other)


@inlined
def _prepare(graph: Graph, weights: np.ndarray, link: Link, bits: np.ndarray, rows: np.ndarray) -> None:
    """Writes for each site its inputs, its spin, the ups left, and 1 over its conditional."""
    n = len(bits) - 1
    planes = graph.hidden + 1
    ups_left = splat(np.float32(graph.ups), LANES)
    for site in range(n):
        at = site * (planes + EXTRA_ROWS) * LANES
        total = splat(0.0, LANES)
        for plane in range(planes):
            own_weights = weights[plane * plane_size(graph) :]
            inputs = weighted_spins(graph.parent, own_weights, bits, graph.start[site], graph.start[site + 1])
            if graph.ups >= 0:
                inputs += excess(ups_left, site, n, graph.ups) * peek(
                    weights, count_place(graph, site, plane)
                )
            store(rows, at + plane * LANES, inputs)
            total += squashed(inputs) * output_weight(graph, weights, site, plane - 1) if plane else inputs
        spin = signed(bits[site], 1.0)
        before = _conditional(total, spin, ups_left, n - site, graph, link)
        store(rows, at + planes * LANES, spin)
        store(rows, at + (planes + 1) * LANES, ups_left)
        store(rows, at + (planes + 2) * LANES, 1.0 / (before + _LEAST))
        ups_left -= (spin + 1.0) * 0.5


@inlined
def _input_after(
    graph: Graph,
    weights: np.ndarray,
    bits: np.ndarray,
    rows: np.ndarray,
    changes: Changes,
    flip: int,
    entry: int,
    more_excess: Vec,
) -> Vec:
    """Returns a site's input with the spins flipped. The first two of them are kept in registers."""
    site = changes.site[entry]
    plane_length = plane_size(graph)
    at = site * (graph.hidden + 1 + EXTRA_ROWS) * LANES
    first_edge = changes.edges[entry, 0]
    second_edge = changes.edges[entry, 1]
    first = signed(bits[changes.flipped[flip, 0]], np.float32(-2.0 * (first_edge >= 0)))
    second = signed(bits[changes.flipped[flip, 1]], np.float32(-2.0 * (second_edge >= 0)))
    total = splat(0.0, LANES)
    for plane in range(graph.hidden + 1):
        inputs = load(rows, at + plane * LANES, LANES)
        inputs += first * peek(weights, plane * plane_length + max(first_edge, 0))
        inputs += second * peek(weights, plane * plane_length + max(second_edge, 0))
        for place in range(2, changes.flipped.shape[1]):
            edge = changes.edges[entry, place]
            if edge >= 0:
                inputs -= (
                    signed(bits[changes.flipped[flip, place]], 2.0) * weights[plane * plane_length + edge]
                )
        if graph.ups >= 0:
            inputs += more_excess * peek(weights, count_place(graph, site, plane))
        total += squashed(inputs) * output_weight(graph, weights, site, plane - 1) if plane else inputs
    return total


@inlined
def _ratio(
    graph: Graph,
    weights: np.ndarray,
    link: Link,
    bits: np.ndarray,
    rows: np.ndarray,
    changes: Changes,
    flip: int,
) -> Vec:
    n = len(bits) - 1
    planes = graph.hidden + 1
    ratio = splat(1.0, LANES)
    more_ups = splat(0.0, LANES)  # that are left, since earlier sites have flipped
    passed = 0  # of the flipped sites
    for entry in range(changes.start[flip], changes.start[flip + 1]):
        site = changes.site[entry]
        at = (site * (planes + EXTRA_ROWS) + planes) * LANES
        is_flipped = passed < changes.flipped.shape[1] and changes.flipped[flip, passed] == site
        spin = load(rows, at, LANES) * np.float32(1 - 2 * is_flipped)
        more_excess = more_ups * np.float32(1 / np.sqrt(n - site))
        inputs = _input_after(graph, weights, bits, rows, changes, flip, entry, more_excess)
        after = _conditional(inputs, spin, load(rows, at + LANES, LANES) + more_ups, n - site, graph, link)
        ratio *= after * load(rows, at + 2 * LANES, LANES)
        ratio = where(ratio < _LEAST, 0.0, where(ratio > 1 / _LEAST, 1 / _LEAST, ratio))
        if is_flipped:
            passed += 1
            more_ups -= spin
    return where(absolute(more_ups) > 0.5, 0.0, ratio) if graph.ups >= 0 else ratio


@kernel
def probability_ratios(
    member: int,
    members: int,
    graph: Graph,
    weights: np.ndarray,
    link: Link,
    bits: np.ndarray,
    changes: Changes,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Writes out[row, flip, sample] = p(s with that set flipped) / p(s). Each member has its own scratch."""
    blocks = len(bits) // len(weights)
    for unit in range(*share(member, members, len(bits))):
        row, block = divmod(unit, blocks)
        _prepare(graph, weights[row], link, bits[unit], scratch[member])
        for flip in range(len(changes.flipped)):
            ratio = _ratio(graph, weights[row], link, bits[unit], scratch[member], changes, flip)
            store(out[row, flip], block * LANES, ratio)
