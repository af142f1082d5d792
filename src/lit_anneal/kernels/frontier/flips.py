"""How the frontier's ln p changes when one spin flips, which is what a transverse field needs."""

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.signs import signed
from ..primitives.simd import Vec, absolute, load, peek, splat, sqrt, store, to_mask, where
from ..primitives.threads import share
from ..primitives.vector_math import bernoulli, exp_negative, log
from ..training.hidden import squashed
from .passes import LANES, Graph, Link, output_weight, plane_size, weighted_spins


@inlined
def _log_conditional(inputs: Vec, up: Vec, link: Link) -> Vec:
    reduced = inputs * np.float32(1.0 / link.width)
    is_rare = up ^ (reduced > 0.0)
    size = absolute(reduced)
    if not link.quantum:
        return where(is_rare, size * -2.0, 0.0) - bernoulli(size + size)[1]
    root = sqrt(size * size + 1.0)
    return log(where(is_rare, 0.5, (root + size) * (root + size) * 0.5) / (root * (root + size)))


@inlined
def write_log_ratios(
    graph: Graph, weights: np.ndarray, link: Link, spins: np.ndarray, ratios: np.ndarray, is_rough: bool
) -> None:
    """Writes ratios[i, lane] = ln p(s with site i flipped) - ln p(s), for one block.

    Later rows are scratch.
    """
    plane = plane_size(graph)
    n = len(spins) - 1
    inner = ratios[n + 1 :]  # the hidden units' inputs
    for site in range(n):
        first = graph.start[site]
        last = graph.start[site + 1]
        direct = weighted_spins(graph.parent, weights, spins, first, last)
        up = to_mask(spins[site], LANES)
        inputs = direct
        for number in range(graph.hidden):
            unit_input = weighted_spins(graph.parent, weights[(number + 1) * plane :], spins, first, last)
            store(inner, number * LANES, unit_input)
            inputs += squashed(unit_input, is_rough) * output_weight(graph, weights, site, number)
        before = _log_conditional(inputs, up, link)
        store(ratios, site * LANES, _log_conditional(0.0 - inputs, up, link) - before)
        for edge in range(first, last):
            parent = np.int64(graph.parent[edge])
            twice = signed(spins[parent], 2.0)
            flipped = direct - twice * weights[edge]
            for number in range(graph.hidden):
                moved = load(inner, number * LANES, LANES) - twice * peek(
                    weights, (number + 1) * plane + edge
                )
                flipped += squashed(moved, is_rough) * output_weight(graph, weights, site, number)
            change = _log_conditional(flipped, up, link) - before
            store(ratios, parent * LANES, load(ratios, parent * LANES, LANES) + change)


@inlined
def transverse_energy(ratios: np.ndarray, fields: np.ndarray) -> Vec:
    total = splat(0.0, LANES)
    for site in range(len(fields)):
        ratio = load(ratios, site * LANES, LANES)
        smaller = exp_negative(absolute(ratio) * -0.5)
        total -= where(ratio > 0.0, 1.0 / smaller, smaller) * fields[site]
    return total


@kernel
def flip_log_ratios(
    member: int,
    members: int,
    graph: Graph,
    weights: np.ndarray,
    link: Link,
    bits: np.ndarray,
    out: np.ndarray,
) -> None:
    for unit in range(*share(member, members, len(bits))):
        write_log_ratios(graph, weights[unit * len(weights) // len(bits)], link, bits[unit], out[unit], False)
