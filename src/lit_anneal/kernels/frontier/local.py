"""The frontier's local estimator; `Frontier.local_loss` is the plain version and explains it."""

import numpy as np

from ..primitives.jit import inlined
from ..primitives.signs import signed
from ..primitives.simd import load, peek, splat, store, where
from ..primitives.vector_math import bernoulli
from .passes import LANES, Network, Tape, weighted_spins


@inlined
def write_local_scores(network: Network, row: int, tape: Tape, unit: int, credit: np.ndarray) -> None:
    """Makes the tape's scores d (local loss) / d input. `credit` [n + 1, 64] is zero before and after."""
    graph = network.graph
    weights = network.weights[row]
    couplings = network.couplings[row]
    bits = tape.bits[unit]
    score = tape.score[unit]
    gain = np.float32(1.0 / network.link.width)
    n = len(score)
    for site in range(n - 1, -1, -1):
        first = graph.start[site]
        coupled_end = graph.coupled_end[site]
        last = graph.start[site + 1]
        own_credit = load(credit, site * LANES, LANES)
        spin = signed(bits[site], 1.0)
        store(credit, site * LANES, splat(0.0, LANES))
        for edge in range(first, coupled_end):
            at = peek(graph.parent, edge) * LANES
            store(credit, at, load(credit, at, LANES) - spin * peek(couplings, edge))
        if not tape.active[unit, site]:  # a frozen site does not respond to its parents
            continue
        inputs = weighted_spins(graph.parent, weights, bits, first, last)
        own_credit += inputs - weighted_spins(graph.parent, couplings, bits, first, coupled_end)
        p_rare = bernoulli(inputs * (gain + gain))[0]
        mean = where(inputs > 0.0, 1.0, -1.0) * (1.0 - 2.0 * p_rare)
        variance = 4.0 * p_rare * (1.0 - p_rare)
        store(score, site * LANES, variance * own_credit)
        susceptibility = variance * gain
        shared = spin - mean + susceptibility * own_credit
        for edge in range(first, last):
            parent = peek(graph.parent, edge)
            weight = peek(weights, edge)
            reaction = signed(peek(bits, parent), susceptibility) * weight
            store(credit, parent * LANES, load(credit, parent * LANES, LANES) + (shared + reaction) * weight)
    store(credit, n * LANES, splat(0.0, LANES))
