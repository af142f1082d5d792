"""The frontier ansatz on CPU. A block is 64 samples, and a site's spins in a block are one uint64."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.noise import LANE_NUMBERS, Draw, Stream, block_stream, sample_words, uniforms
from ..primitives.signs import look_up_signs, signed
from ..primitives.simd import (
    HAS_AVX512,
    Vec,
    absolute,
    aligned_zeros,
    fold,
    load,
    peek,
    row_sums,
    splat,
    sqrt,
    store,
    to_bits,
    to_doubles,
    to_mask,
    where,
)
from ..primitives.threads import share
from ..primitives.vector_math import bernoulli, log
from ..training.hidden import slope_of_squashed, squashed
from .counting import counted_logit, excess

LANES = 64
_FROZEN_LOGIT = 17.0  # the rarer spin is then less likely than the smallest uniform number
_FLUSH_EVERY = 16  # sites summed in float32 before the total moves to float64
_ALL_UP = np.uint64(2**64 - 1)


class Graph(NamedTuple):
    """Site i owns edges start[i]:start[i + 1]. Parent n is the constant +1.

    With hidden units, a row of weights has a plane for the sites themselves and one for each unit, each
    padded to a multiple of 16, and then the units' output weights [n, hidden]. Under a composition the
    weights [n, 1 + hidden] of the count come last.
    """

    start: np.ndarray
    coupled_end: np.ndarray  # [n] the edges before this one have couplings in the Hamiltonian
    parent: np.ndarray
    hidden: int = 0  # units for each site
    ups: int = -1  # that a composition asks for; negative without one


class Link(NamedTuple):
    """Defines logit = 2 x / width, or 2 asinh(x / width) if quantum, for a site's weighted input x."""

    width: float
    quantum: bool


class Network(NamedTuple):
    graph: Graph
    link: Link
    weights: np.ndarray  # [row, edge]
    couplings: np.ndarray  # [row, edge] the Hamiltonian's, along the same edges
    first_row: int  # the number of row 0's random stream


class RegionSums(NamedTuple):
    """Says where a pass sums H + T log p by region. With no regions, nothing is summed."""

    region: np.ndarray  # [n] each site's
    temperature: float
    costs: np.ndarray  # [unit, region, 64]
    energies: np.ndarray  # the same for H alone. It may be empty
    sharing: (
        np.ndarray
    )  # [region] so many neighbouring samples, a power of two, draw the same spins there; or empty


@inlined
def _words(stream: Stream, sharing: int) -> Vec:
    return sample_words(stream, load(LANE_NUMBERS, 0, LANES) & (LANES - sharing))


class Upstream(NamedTuple):
    """Holds the derivative of the loss by log p. With no regions, one set of 64 serves all sites."""

    pulls: np.ndarray  # [unit, region, 64]
    region: np.ndarray  # [n] each site's


class Tape(NamedTuple):
    """Holds what a pass leaves behind, for each unit = row * blocks + block."""

    bits: np.ndarray  # [unit, n + 1]
    score: np.ndarray  # [unit, n, 64] d log p / d input
    active: np.ndarray  # [unit, n] False where every sample is frozen, and the score is stale
    log_prob: np.ndarray  # [unit, 64]
    energy: np.ndarray  # [unit, 64]
    scratch: np.ndarray  # [unit, 16, 16]
    outputs: np.ndarray  # [unit, n, hidden, 64] of the hidden units
    ups_left: np.ndarray  # [unit, n + 1, 64] under a composition, and else empty


def new_tape(units: int, n: int, hidden: int, ups: int = -1) -> Tape:
    ups_left = aligned_zeros((units, n + 1 if ups >= 0 else 0, LANES))
    ups_left[:] = ups
    return Tape(
        np.full((units, n + 1), _ALL_UP),
        aligned_zeros((units, n, LANES)),
        np.zeros((units, n), np.bool_),
        aligned_zeros((units, LANES), np.float64),
        aligned_zeros((units, LANES), np.float64),
        aligned_zeros((units, 16, 16)),
        aligned_zeros((units, n, hidden, LANES)),
        ups_left,
    )


@inlined
def weighted_spins(parent: np.ndarray, values: np.ndarray, bits: np.ndarray, first: int, last: int) -> Vec:
    ups = splat(0.0, LANES)
    total = np.float32(0)
    for edge in range(first, last):
        value = peek(values, edge)
        spins = peek(bits, peek(parent, edge))
        if HAS_AVX512:  # adding where the spin is up is one instruction; the total puts the rest right
            ups = where(to_mask(spins, LANES), ups + value, ups)
            total += value
        else:
            ups += look_up_signs(spins) * value
    return ups + ups - total if HAS_AVX512 else ups


@inlined
def plane_size(graph: Graph) -> int:
    return (len(graph.parent) + 15) & ~15


@inlined
def output_weight(graph: Graph, weights: np.ndarray, site: int, number: int) -> float:
    return peek(weights, (graph.hidden + 1) * plane_size(graph) + site * graph.hidden + number)


@inlined
def count_place(graph: Graph, site: int, plane: int) -> int:
    """Returns where the weight of the count is, for a site itself or for one of its units."""
    planes = graph.hidden + 1
    return planes * plane_size(graph) + len(graph.coupled_end) * graph.hidden + site * planes + plane


@inlined
def _excess(graph: Graph, ups_left: np.ndarray, site: int) -> Vec:
    return excess(load(ups_left, site * LANES, LANES), site, len(graph.coupled_end), graph.ups)


@inlined
def _site_input(
    graph: Graph, weights: np.ndarray, bits: np.ndarray, site: int, outputs: np.ndarray, ups_left: np.ndarray
) -> Vec:
    first = peek(graph.start, site)
    last = peek(graph.start, site + 1)
    total = weighted_spins(graph.parent, weights, bits, first, last)
    if graph.ups >= 0:
        total += _excess(graph, ups_left, site) * peek(weights, count_place(graph, site, 0))
    for number in range(graph.hidden):
        inputs = weighted_spins(graph.parent, weights[(number + 1) * plane_size(graph) :], bits, first, last)
        if graph.ups >= 0:
            inputs += _excess(graph, ups_left, site) * peek(weights, count_place(graph, site, number + 1))
        output = squashed(inputs)
        store(outputs, (site * graph.hidden + number) * LANES, output)
        total += output * output_weight(graph, weights, site, number)
    return total


@inlined
def _logit(inputs: Vec, link: Link) -> tuple[Vec, Vec]:
    """Returns the logit and its derivative."""
    gain = np.float32(1.0 / link.width)
    x = inputs * gain
    if not link.quantum:
        return x + x, splat(gain + gain, LANES)
    root = sqrt(x * x + 1.0)
    return log(absolute(x) + root) * where(x < 0.0, -2.0, 2.0), (gain + gain) / root


@inlined
def forward_block(
    network: Network, row: int, tape: Tape, unit: int, stream: Stream, sampling: bool, tally: RegionSums
) -> None:
    """Samples or scores a block."""
    graph = network.graph
    link = network.link
    weights = network.weights[row]
    couplings = network.couplings[row]
    region = tally.region
    temperature = tally.temperature
    costs = tally.costs[unit]
    bits = tape.bits[unit]
    score = tape.score[unit]
    active = tape.active[unit]
    outputs = tape.outputs[unit]
    ups_left = tape.ups_left[unit]
    samples = _words(stream, 1)
    energies = tally.energies[unit]
    n = len(active)
    tape.log_prob[unit] = 0.0
    tape.energy[unit] = 0.0
    costs[:] = 0.0
    energies[:] = 0.0
    for chunk in range(0, n, _FLUSH_EVERY):
        log_prob = splat(0.0, LANES)
        energy = splat(0.0, LANES)
        for site in range(chunk, min(chunk + _FLUSH_EVERY, n)):
            first = peek(graph.start, site)
            logit, slope = _logit(_site_input(graph, weights, bits, site, outputs, ups_left), link)
            if graph.ups >= 0:
                logit = counted_logit(logit, load(ups_left, site * LANES, LANES), n - site)
            # Spins leave a branch as floats: without AVX-512, LLVM would move a mask lane by lane.
            if sampling and to_bits(absolute(logit) > _FROZEN_LOGIT) == _ALL_UP:
                spin = where(logit > 0.0, 1.0, -1.0)
                loss = splat(0.0, LANES)
                active[site] = False
            else:
                p_rare, surprise = bernoulli(logit)
                if sampling:
                    words = (
                        _words(stream, peek(tally.sharing, peek(region, site)))
                        if len(tally.sharing)
                        else samples
                    )
                    spin = where((logit > 0.0) ^ (uniforms(stream, site, words) < p_rare), 1.0, -1.0)
                else:
                    spin = signed(bits[site], 1.0)
                rare = spin * logit < 0.0
                loss = where(rare, surprise + absolute(logit), surprise)
                log_prob -= loss
                store(score, site * LANES, where(rare, 1.0 - p_rare, p_rare) * slope * spin)
                active[site] = True
            bits[site] = to_bits(spin > 0.0)
            if graph.ups >= 0:
                store(ups_left, (site + 1) * LANES, load(ups_left, site * LANES, LANES) - (spin + 1.0) * 0.5)
            field = weighted_spins(graph.parent, couplings, bits, first, peek(graph.coupled_end, site))
            energy -= spin * field
            if len(costs):
                gain = spin * field + loss * temperature
                at = peek(region, site) * LANES
                store(costs, at, load(costs, at, LANES) - to_doubles(gain))
                if len(energies):
                    store(energies, at, load(energies, at, LANES) - to_doubles(spin * field))
        at = unit * LANES
        store(tape.log_prob, at, load(tape.log_prob, at, LANES) + to_doubles(log_prob))
        store(tape.energy, at, load(tape.energy, at, LANES) + to_doubles(energy))


@inlined
def _total(lanes: Vec) -> Vec:
    return fold(fold(fold(fold(fold(fold(lanes))))))


@inlined
def backward_block(
    network: Network,
    row: int,
    tape: Tape,
    unit: int,
    upstream: np.ndarray,
    region: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Writes d(sum of upstream * log p) / d weights; `gradient` is padded to a multiple of 16.

    `upstream` has 64 values for each region that `region` gives a site; with none, 64 for all sites.
    """
    bits = tape.bits[unit]
    score = tape.score[unit]
    active = tape.active[unit]
    partial = tape.scratch[unit]
    graph = network.graph
    zero = splat(0.0, 16)
    outputs = tape.outputs[unit]
    for plane in range(graph.hidden + 1):
        plane_gradient = gradient[plane * plane_size(graph) :]
        for site in range(len(active)):
            live = active[site]
            pull = splat(0.0, LANES)
            if live:
                at = peek(region, site) * LANES if len(region) else 0
                pull = load(score, site * LANES, LANES) * load(upstream, at, LANES)
            if plane:
                place = site * graph.hidden + plane - 1
                output = load(outputs, place * LANES, LANES)
                store(gradient, (graph.hidden + 1) * plane_size(graph) + place, _total(pull * output))
                pull *= slope_of_squashed(output) * output_weight(
                    graph, network.weights[row], site, plane - 1
                )
            if graph.ups >= 0:
                by_count = pull * _excess(graph, tape.ups_left[unit], site)
                store(gradient, count_place(graph, site, plane), _total(by_count))
            for edge in range(peek(graph.start, site), peek(graph.start, site + 1)):
                part = zero
                if live:
                    part = fold(fold(signed(peek(bits, peek(graph.parent, edge)), pull)))
                store(partial, (edge & 15) * 16, part)
                if edge & 15 == 15:
                    store(plane_gradient, edge - 15, row_sums(partial, 0))
        if len(graph.parent) & 15:
            partial[len(graph.parent) & 15 :] = 0
            store(plane_gradient, len(graph.parent) & ~15, row_sums(partial, 0))


@kernel
def forward(
    member: int, members: int, network: Network, tape: Tape, draw: Draw, sampling: bool, tally: RegionSums
) -> None:
    """Fills the tape, drawing its spins if `sampling`."""
    blocks = len(tape.bits) // len(network.weights)
    for unit in range(*share(member, members, len(tape.bits))):
        row, block = divmod(unit, blocks)
        stream = block_stream(draw.seed, draw.step, network.first_row + row, draw.first + block * LANES)
        forward_block(network, row, tape, unit, stream, sampling, tally)


@kernel
def backward(
    member: int, members: int, network: Network, tape: Tape, upstream: Upstream, gradients: np.ndarray
) -> None:
    """Writes each unit's gradient [unit, padded edges]."""
    for unit in range(*share(member, members, len(tape.bits))):
        row = unit * len(network.weights) // len(tape.bits)
        backward_block(network, row, tape, unit, upstream.pulls[unit], upstream.region, gradients[unit])
