"""The paper's RNNs on CPU, driven by a table of cells. A block is 16 samples, one per SIMD lane.

A cell's input x is a stack of segments, each a hidden state or a constant 1, and each switched on only
in the lanes where some spin has some value. That covers concatenation, one-hot spins and the tensorized
outer product alike. A segment that is off in all 16 lanes is skipped with its slice of the weights.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.noise import LANE_NUMBERS, Draw, Stream, block_stream, sample_words, uniforms
from ..primitives.simd import Vec, absolute, aligned_zeros, load, peek, splat, store, to_bits, to_mask, where
from ..primitives.threads import share
from ..primitives.tiles import (
    TILE,
    WIDTH,
    add_products,
    add_where,
    prefetch,
    prefetch_tile,
    store_tile,
    zero_tile,
)
from ..primitives.vector_math import bernoulli, exp_negative

CONSTANT = -1  # as a segment's source: the number 1
ALWAYS = -1  # as a segment's site: on in every lane
ALL_LANES = 2**WIDTH - 1
_TWO_UNITS = 2 * WIDTH


class Cells(NamedTuple):
    """Holds the wiring, in which cell c = site * layers + layer. A row's parameters are one flat vector."""

    segments: np.ndarray  # [S, 4] source cell, gating site, gating value (0 or 1), first row of the matrix
    start: np.ndarray  # [cells + 1] cell c owns segments start[c]:start[c + 1]
    matrix: np.ndarray  # [cells] offset of the [inputs, hidden] matrix, whose last row is the bias
    head: np.ndarray  # [sites] offset of the [hidden + 1, 2] softmax layer
    layers: int
    hidden: int
    first_row: int = 0  # the number of row 0's random stream


class RNNTape(NamedTuple):
    """Holds what a pass leaves behind, for each unit = row * blocks + block."""

    bits: np.ndarray  # [unit, sites]
    states: np.ndarray  # [unit, cells, hidden, 16]
    score: np.ndarray  # [unit, sites, 16] d log p / d logit
    log_conditional: np.ndarray  # [unit, sites, 16]


def new_tape(units: int, cells: Cells) -> RNNTape:
    sites = len(cells.head)
    return RNNTape(
        np.zeros((units, sites), np.int64),
        aligned_zeros((units, len(cells.matrix), cells.hidden, WIDTH)),
        aligned_zeros((units, sites, WIDTH)),
        aligned_zeros((units, sites, WIDTH)),
    )


@inlined
def lanes_on(cells: Cells, segment: int, bits: np.ndarray) -> int:
    site = cells.segments[segment, 1]
    if site == ALWAYS:
        return ALL_LANES
    return bits[site] if cells.segments[segment, 2] else bits[site] ^ ALL_LANES


@inlined
def _elu(x: Vec) -> Vec:
    return where(x > 0.0, x, exp_negative(x) - 1.0)


@inlined
def activate(states: np.ndarray, first: int, hidden: int) -> None:
    """Activates two units at a time, since the exponential is one long chain of operations."""
    last = first + (hidden - 1) * WIDTH
    for at in range(first, last, 2 * WIDTH):
        store(states, at, _elu(load(states, at, _TWO_UNITS)))
    if hidden % 2:
        store(states, last, _elu(load(states, last, WIDTH)))


@kernel
def _run_cell(cells: Cells, cell: int, weights: np.ndarray, bits: np.ndarray, states: np.ndarray) -> None:
    hidden = cells.hidden
    matrix = cells.matrix[cell]
    out = cell * cells.hidden * WIDTH
    following = min(cell + 1, len(cells.matrix) - 1)
    ahead = cells.matrix[following]
    next_source = cells.segments[cells.start[following], 0]
    tiled = hidden - hidden % TILE
    for first in range(0, tiled, TILE):
        tile = zero_tile()
        prefetch_tile(states, (next_source * hidden + first) * WIDTH)  # a dilated cell reads far back
        prefetch_tile(states, (following * hidden + first) * WIDTH)
        for segment in range(cells.start[cell], cells.start[cell + 1]):
            on = lanes_on(cells, segment, bits)
            source = cells.segments[segment, 0]
            at = matrix + cells.segments[segment, 3] * hidden + first
            if source == CONSTANT:
                tile = add_products(tile, weights, at, 1, where(to_mask(on, WIDTH), 1.0, 0.0))
            elif on:
                # The next cell's weights arrive from memory while this one computes.
                coming = ahead + (cells.segments[segment, 3] + first) * hidden
                products = zero_tile()  # masked afterwards: AVX2 would rebuild the mask for every input
                for k in range(hidden):
                    prefetch(weights, coming + k * TILE)
                    x = load(states, (source * hidden + k) * WIDTH, WIDTH)
                    products = add_products(products, weights, at + k * hidden, 1, x)
                tile = add_where(tile, to_mask(on, WIDTH), products)
        store_tile(states, out + first * WIDTH, tile)
    for unit in range(tiled, hidden):
        total = splat(0.0, WIDTH)
        for segment in range(cells.start[cell], cells.start[cell + 1]):
            source = cells.segments[segment, 0]
            at = matrix + cells.segments[segment, 3] * hidden + unit
            part = splat(peek(weights, at) if source == CONSTANT else np.float32(0), WIDTH)
            for k in range(0 if source == CONSTANT else hidden):
                part += load(states, (source * hidden + k) * WIDTH, WIDTH) * peek(weights, at + k * hidden)
            total += where(to_mask(lanes_on(cells, segment, bits), WIDTH), part, 0.0)
        store(states, out + unit * WIDTH, total)
    activate(states, out, hidden)


@inlined
def head_slope(weights: np.ndarray, head: int, k: int) -> np.float32:
    """Returns the head's slope. A softmax over two values depends only on their difference."""
    return peek(weights, head + 2 * k + 1) - peek(weights, head + 2 * k)


@inlined
def head_logit(cells: Cells, site: int, weights: np.ndarray, top: np.ndarray) -> Vec:
    """Returns the logit of spin up, from the top layer's state."""
    logit = splat(head_slope(weights, cells.head[site], cells.hidden), WIDTH)
    for k in range(cells.hidden):
        logit += load(top, k * WIDTH, WIDTH) * head_slope(weights, cells.head[site], k)
    return logit


@kernel
def run_site(
    cells: Cells, site: int, weights: np.ndarray, tape: RNNTape, unit: int, stream: Stream, sampling: bool
) -> None:
    """Samples or scores one site of a block."""
    for cell in range(site * cells.layers, (site + 1) * cells.layers):
        _run_cell(cells, cell, weights, tape.bits[unit], tape.states[unit])
    logit = head_logit(cells, site, weights, tape.states[unit, (site + 1) * cells.layers - 1])
    p_rare, surprise = bernoulli(logit)
    if sampling:
        samples = sample_words(stream, load(LANE_NUMBERS, 0, WIDTH))
        tape.bits[unit, site] = to_bits((logit > 0.0) ^ (uniforms(stream, site, samples) < p_rare))
    up = to_mask(tape.bits[unit, site], WIDTH)
    rare = up ^ (logit > 0.0)
    pull = where(rare, 1.0 - p_rare, p_rare)
    at = (unit * len(cells.head) + site) * WIDTH
    store(tape.score, at, where(up, pull, 0.0 - pull))
    store(tape.log_conditional, at, where(rare, 0.0 - absolute(logit), 0.0) - surprise)


@kernel
def forward(
    member: int, members: int, cells: Cells, weights: np.ndarray, tape: RNNTape, draw: Draw, sampling: bool
) -> None:
    """Fills the tape, drawing its spins if `sampling`. `weights` is [row, parameters]."""
    blocks = len(tape.bits) // len(weights)
    first_unit, last_unit = share(member, members, len(tape.bits))
    for row in range(first_unit // blocks, (last_unit + blocks - 1) // blocks):
        site_key, sample_key, _ = block_stream(draw.seed, draw.step, cells.first_row + row, 0)
        for site in range(len(cells.head)):  # outermost, so that all blocks use a site's weights while cached
            for unit in range(max(first_unit, row * blocks), min(last_unit, (row + 1) * blocks)):
                stream = Stream(site_key, sample_key, draw.first + unit % blocks * WIDTH)
                run_site(cells, site, weights[row], tape, unit, stream, sampling)
