"""How ln p changes under each single flip, for the transverse field. Here a lane is a flip of one sample.

All lanes but two then agree on which of a cell's segments are on. So those segments add up to one matrix,
with a quarter of the products of a tensorized 2D cell, and the two lanes are worked out alone.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.simd import absolute, aligned_zeros, load, peek, splat, store, to_mask, where
from ..primitives.threads import share
from ..primitives.tiles import TILE, WIDTH, add_products, store_tile, zero_tile
from ..primitives.vector_math import bernoulli
from .forward import ALL_LANES, ALWAYS, CONSTANT, Cells, RNNTape, activate, head_logit

_BLOCKS = 8  # of flips, which go along the path together and share each merged matrix
_NONE = -2  # as a source or a flipped site


class FlipScratch(NamedTuple):
    """Each array leads with the team's members, and `padded` is the hidden size in whole tiles."""

    states: np.ndarray  # [block, cell, padded, 16]
    merged: np.ndarray  # [2 * hidden + 1, padded] for a cell's two sources, and then its bias
    totals: np.ndarray  # [block, 16]
    alone: np.ndarray  # [padded] one lane's pre-activation


def new_work(members: int, cells: Cells) -> FlipScratch:
    padded = -(-cells.hidden // TILE) * TILE
    blocks = min(_BLOCKS, -(-len(cells.head) // WIDTH))
    shapes = (
        (blocks, len(cells.matrix), padded, WIDTH),
        (2 * cells.hidden + 1, padded),
        (blocks, WIDTH),
        (padded,),
    )
    return FlipScratch(*(aligned_zeros((members, *shape)) for shape in shapes))


@inlined
def _is_on(cells: Cells, segment: int, bits: np.ndarray, lane: int, flipped: int) -> bool:
    site = cells.segments[segment, 1]
    return site == ALWAYS or (bits[site] >> lane & 1) ^ (site == flipped) == cells.segments[segment, 2]


@inlined
def _add(target: np.ndarray, at: int, weights: np.ndarray, start: int, count: int) -> None:
    whole = count - count % 8
    for k in range(0, whole, 8):
        store(target, at + k, load(target, at + k, 8) + load(weights, start + k, 8))
    for k in range(whole, count):
        store(target, at + k, load(target, at + k, 1) + load(weights, start + k, 1))


@kernel
def _merge(
    cells: Cells, cell: int, weights: np.ndarray, bits: np.ndarray, lane: int, merged: np.ndarray
) -> tuple[int, int]:
    """Returns the two sources."""
    hidden = cells.hidden
    padded = merged.shape[1]
    first = _NONE
    second = _NONE
    merged[:] = 0
    for segment in range(cells.start[cell], cells.start[cell + 1]):
        if not _is_on(cells, segment, bits, lane, _NONE):
            continue
        source = cells.segments[segment, 0]
        at = cells.matrix[cell] + cells.segments[segment, 3] * hidden
        if source == CONSTANT:
            row = 2 * hidden
            rows = 1
        elif first in (_NONE, source):
            first = source
            row = 0
            rows = hidden
        else:
            second = source
            row = hidden
            rows = hidden
        if padded == hidden:
            _add(merged, row * padded, weights, at, rows * hidden)
        else:
            for k in range(rows):
                _add(merged, (row + k) * padded, weights, at + k * hidden, hidden)
    return first, second


@kernel
def _multiply(
    hidden: int, cell: int, sources: tuple[int, int], merged: np.ndarray, states: np.ndarray
) -> None:
    padded = merged.shape[1]
    for first in range(0, padded, TILE):
        tile = add_products(zero_tile(), merged, 2 * hidden * padded + first, 1, splat(1.0, WIDTH))
        for slot in range(2):
            for k in range(0 if sources[slot] == _NONE else hidden):
                x = load(states, (sources[slot] * padded + k) * WIDTH, WIDTH)
                tile = add_products(tile, merged, (slot * hidden + k) * padded + first, 1, x)
        store_tile(states, (cell * padded + first) * WIDTH, tile)


@inlined
def _add_product(alone: np.ndarray, hidden: int, weights: np.ndarray, at: int, x: np.ndarray) -> None:
    """Adds the product of the matrix that starts there with every 16th number of `x`."""
    wide = hidden - hidden % 32
    whole = hidden - hidden % 8
    for column in range(0, wide, 32):  # one vector's sum alone would wait for each product in turn
        totals = splat(0.0, 32)
        for k in range(hidden):
            totals += load(weights, at + k * hidden + column, 32) * peek(x, k * WIDTH)
        store(alone, column, load(alone, column, 32) + totals)
    for column in range(wide, whole, 8):
        total = splat(0.0, 8)
        for k in range(hidden):
            total += load(weights, at + k * hidden + column, 8) * peek(x, k * WIDTH)
        store(alone, column, load(alone, column, 8) + total)
    for column in range(whole, hidden):
        for k in range(hidden):
            alone[column] += peek(weights, at + k * hidden + column) * peek(x, k * WIDTH)


@kernel
def _redo_lane(
    cells: Cells,
    cell: int,
    weights: np.ndarray,
    sample: tuple[np.ndarray, int],
    flipped: int,
    states: np.ndarray,
    alone: np.ndarray,
) -> None:
    """Works out again the pre-activation in the lane that flips one of the cell's own gates."""
    bits, lane = sample
    hidden = cells.hidden
    flipped_lane = flipped % WIDTH
    alone[:] = 0
    for segment in range(cells.start[cell], cells.start[cell + 1]):
        if _is_on(cells, segment, bits, lane, flipped):
            source = cells.segments[segment, 0]
            at = cells.matrix[cell] + cells.segments[segment, 3] * hidden
            if source == CONSTANT:
                _add(alone, 0, weights, at, hidden)
            else:
                _add_product(alone, hidden, weights, at, states[source, 0, flipped_lane:])
    for k in range(hidden):
        states[cell, k, flipped_lane] = alone[k]


@kernel
def _flip_stretch(
    cells: Cells, weights: np.ndarray, tape: RNNTape, unit: int, lane: int, first_flip: int, work: FlipScratch
) -> None:
    """Fills `work.totals` for one sample."""
    bits = tape.bits[unit]
    hidden = cells.hidden
    padded = work.merged.shape[1]
    work.totals[:] = 0
    for site in range(first_flip, len(cells.head)):
        blocks = min(len(work.totals), (site - first_flip) // WIDTH + 1)
        for cell in range(site * cells.layers, (site + 1) * cells.layers):
            sources = _merge(cells, cell, weights, bits, lane, work.merged)
            for block in range(blocks):
                states = work.states[block]
                start = first_flip + block * WIDTH
                redone = _NONE
                for source in sources:
                    is_untouched = source != _NONE and source < start * cells.layers
                    for k in range(hidden if is_untouched else 0):
                        original = splat(tape.states[unit, source, k, lane], WIDTH)
                        store(states, (source * padded + k) * WIDTH, original)
                _multiply(hidden, cell, sources, work.merged, states)
                for segment in range(cells.start[cell], cells.start[cell + 1]):
                    gate = cells.segments[segment, 1]
                    if start <= gate < start + WIDTH and gate != redone:
                        _redo_lane(cells, cell, weights, (bits, lane), gate, states, work.alone)
                        redone = gate
                activate(states, cell * padded * WIDTH, hidden)
        for block in range(blocks):
            logit = head_logit(cells, site, weights, work.states[block, (site + 1) * cells.layers - 1])
            site_lane = 1 << min(site - first_flip - block * WIDTH, WIDTH)  # the lane that flips this site
            rare = to_mask((ALL_LANES if bits[site] >> lane & 1 else 0) ^ site_lane, WIDTH) ^ (logit > 0.0)
            after = where(rare, 0.0 - absolute(logit), 0.0) - bernoulli(logit)[1]
            change = where(
                to_mask(2 * site_lane - 1, WIDTH), after - tape.log_conditional[unit, site, lane], 0.0
            )
            store(work.totals, block * WIDTH, load(work.totals, block * WIDTH, WIDTH) + change)


@kernel
def flip_log_ratios(
    member: int,
    members: int,
    cells: Cells,
    weights: np.ndarray,
    tape: RNNTape,
    team: FlipScratch,
    out: np.ndarray,
) -> None:
    """Writes out[row, sample, i] = log p(s with site i flipped) - log p(s), for the samples on the tape."""
    rows, samples, sites = out.shape
    work = FlipScratch(team.states[member], team.merged[member], team.totals[member], team.alone[member])
    for task in range(*share(member, members, rows * samples)):
        row, sample = divmod(task, samples)
        unit = row * len(tape.bits) // rows + sample // WIDTH
        for first in range(0, sites, work.totals.size):
            _flip_stretch(cells, weights[row], tape, unit, sample % WIDTH, first, work)
            for k in range(min(work.totals.size, sites - first)):
                out[row, sample, first + k] = peek(work.totals, k)
