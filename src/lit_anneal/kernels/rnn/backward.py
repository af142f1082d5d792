"""Backpropagation for `rnn`: first through each block's cells, then into each cell's weights."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.simd import Vec, aligned_zeros, fold, load, peek, splat, store, to_mask, where
from ..primitives.threads import share
from ..primitives.tiles import (
    TILE,
    WIDTH,
    add_products,
    add_where,
    load_tile,
    prefetch,
    prefetch_tile,
    store_rows,
    store_tile,
    transpose,
    zero_tile,
)
from .forward import CONSTANT, Cells, RNNTape, head_slope, lanes_on


class Flow(NamedTuple):
    upstream: np.ndarray  # [unit, 16] d loss / d log p
    errors: np.ndarray  # from `new_errors`


class Scratch(NamedTuple):
    """Each array leads with the team's members, until `own_scratch` picks one."""

    transposed: np.ndarray  # [sample, hidden] a cell's errors
    spill: np.ndarray  # a tile
    listed: np.ndarray  # [sample, 2] where the samples that a segment is on for have their state and error


class GradientTarget(NamedTuple):
    out: np.ndarray
    wanted: tuple  # arrays like `out` that the caller needs next; they arrive from memory meanwhile
    offset: int  # of `out` in those


class Batch(NamedTuple):
    """Holds a row's part of the tape."""

    first_unit: int
    samples: int


def new_errors(tape: RNNTape) -> np.ndarray:
    """Returns a flat array, one 16 x 16 block longer than the states, since whole blocks are transposed."""
    return aligned_zeros((tape.states.size + WIDTH * WIDTH,))


def new_scratch(members: int, blocks: int, hidden: int) -> Scratch:
    padded = -(-hidden // WIDTH) * WIDTH
    samples = blocks * WIDTH
    tiles = aligned_zeros((members, TILE, WIDTH))
    return Scratch(
        aligned_zeros((members, samples, padded)), tiles, np.zeros((members, samples, 2), np.int64)
    )


@inlined
def own_scratch(scratch: Scratch, member: int) -> Scratch:
    return Scratch(scratch.transposed[member], scratch.spill[member], scratch.listed[member])


@kernel
def _pass_error_down(
    cells: Cells, cell: int, weights: np.ndarray, bits: np.ndarray, states: np.ndarray, errors: np.ndarray
) -> None:
    hidden = cells.hidden
    cell_offset = cell * cells.hidden * WIDTH
    behind = cells.matrix[max(cell - 1, 0)] - cells.matrix[cell]
    tiled = hidden - hidden % TILE
    for segment in range(cells.start[cell], cells.start[cell + 1]):
        on = lanes_on(cells, segment, bits)
        source = cells.segments[segment, 0]
        if source == CONSTANT or not on:
            continue
        mask = to_mask(on, WIDTH)
        matrix = cells.matrix[cell] + cells.segments[segment, 3] * hidden
        # What the next cell reads may be far along the path: in memory, or in another core's cache.
        coming = cells.segments[cells.start[max(cell - 1, 0)] + segment - cells.start[cell], 0]
        for first in range(0, tiled, TILE):
            tile = zero_tile()
            rows = matrix + first * hidden
            at = (source * hidden + first) * WIDTH
            prefetch_tile(errors, (coming * hidden + first) * WIDTH)
            prefetch_tile(states, (coming * hidden + first) * WIDTH)
            for k in range(hidden):
                prefetch(weights, rows + behind + k * TILE)
                tile = add_products(
                    tile, weights, rows + k, hidden, load(errors, cell_offset + k * WIDTH, WIDTH)
                )
            store_tile(errors, at, add_where(load_tile(errors, at), mask, tile))
        for row in range(tiled, hidden):
            total = splat(0.0, WIDTH)
            at = (source * hidden + row) * WIDTH
            for k in range(hidden):
                total += load(errors, cell_offset + k * WIDTH, WIDTH) * peek(
                    weights, matrix + row * hidden + k
                )
            store(errors, at, load(errors, at, WIDTH) + where(mask, total, 0.0))


@inlined
def clear_errors(cells: Cells, errors: np.ndarray, unit: int, first_site: int, last_site: int) -> None:
    per_site = cells.layers * cells.hidden * WIDTH
    before = unit * len(cells.head)
    for at in range((before + first_site) * per_site, (before + last_site) * per_site, WIDTH):
        store(errors, at, splat(0.0, WIDTH))


@kernel
def site_errors(cells: Cells, site: int, weights: np.ndarray, tape: RNNTape, unit: int, flow: Flow) -> None:
    """Turns a site's errors into d loss / d pre-activation, and passes them to the cells that it reads."""
    states = tape.states[unit]
    hidden = cells.hidden
    top = (site + 1) * cells.layers - 1
    errors = flow.errors[unit * states.size :]
    pull = load(tape.score[unit], site * WIDTH, WIDTH) * load(flow.upstream, unit * WIDTH, WIDTH)
    for cell in range(top, top - cells.layers, -1):
        for k in range(hidden):
            at = (cell * hidden + k) * WIDTH
            error = load(errors, at, WIDTH)
            state = load(states, at, WIDTH)
            if cell == top:
                error += pull * head_slope(weights, cells.head[site], k)
            store(errors, at, where(state > 0.0, error, error * (state + 1.0)))
        _pass_error_down(cells, cell, weights, tape.bits[unit], states, errors)


@kernel
def through_cells(
    member: int, members: int, cells: Cells, weights: np.ndarray, tape: RNNTape, flow: Flow
) -> None:
    blocks = len(tape.bits) // len(weights)
    for unit in range(*share(member, members, len(tape.bits))):
        clear_errors(cells, flow.errors, unit, 0, len(cells.head))
        for site in range(len(cells.head) - 1, -1, -1):
            site_errors(cells, site, weights[unit // blocks], tape, unit, flow)


@inlined
def _write(out: np.ndarray, at: int, count: int, spill: np.ndarray, start: int, adding: bool) -> None:
    """Copies or adds `count` <= 16 floats."""
    if count == WIDTH:
        value = load(spill, start, WIDTH)
        store(out, at, value + load(out, at, WIDTH) if adding else value)
        return
    done = 0
    while done + 4 <= count:
        four = load(spill, start + done, 4)
        store(out, at + done, four + load(out, at + done, 4) if adding else four)
        done += 4
    for k in range(done, count):
        out[at + k] = peek(spill, start + k) + (out[at + k] if adding else np.float32(0))


@kernel
def _segment_gradient(
    hidden: int,
    count: int,
    states: np.ndarray,
    scratch: Scratch,
    target: GradientTarget,
    is_constant: bool,
    adding: bool,
) -> None:
    """Writes out[k, j] = sum over the listed samples of state[k] * error[j]."""
    errors, spill, listed = scratch
    out, wanted, coming = target
    tiled = 0 if is_constant else hidden - hidden % TILE
    is_direct = hidden >= WIDTH and not adding  # the last tile may then overlap the one before
    for first in range(0, tiled, TILE):
        for start in range(0, hidden, WIDTH):
            tile = zero_tile()
            column = min(start, hidden - WIDTH) if is_direct else start
            for array in wanted:
                prefetch_tile(array, coming + first * hidden + start * TILE)
            own_errors = errors[0, column:]
            own_states = states[0, 0, first:]
            for t in range(count):
                error = load(own_errors, peek(listed, 2 * t + 1), WIDTH)
                tile = add_products(tile, own_states, peek(listed, 2 * t), WIDTH, error)
            if is_direct:
                store_rows(out, first * hidden + column, hidden, tile)
                continue
            store_tile(spill, 0, tile)
            for r in range(TILE):
                _write(
                    out, (first + r) * hidden + column, min(WIDTH, hidden - column), spill, r * WIDTH, adding
                )
    for row in range(tiled, 1 if is_constant else hidden):
        for column in range(0, hidden, WIDTH):
            total = splat(0.0, WIDTH)
            for t in range(count):
                state = np.float32(1) if is_constant else peek(states, peek(listed, 2 * t) + row * WIDTH)
                total += load(errors, peek(listed, 2 * t + 1) + column, WIDTH) * state
            store(spill, 0, total)
            _write(out, row * hidden + column, min(WIDTH, hidden - column), spill, 0, adding)


@inlined
def _sum_lanes(vector: Vec, spill: np.ndarray) -> np.float32:
    store(spill, 0, fold(fold(fold(fold(vector)))))
    return peek(spill, 0)


@inlined
def _head_gradient(
    cells: Cells,
    site: int,
    tape: RNNTape,
    units: range,
    upstream: np.ndarray,
    spill: np.ndarray,
    out: np.ndarray,
) -> None:
    top = ((site + 1) * cells.layers - 1) * cells.hidden
    for k in range(cells.hidden + 1):
        total = splat(0.0, WIDTH)
        for unit in units:
            score = load(tape.score, (unit * len(cells.head) + site) * WIDTH, WIDTH)
            pull = score * load(upstream, unit * WIDTH, WIDTH)
            total += pull * load(tape.states[unit], (top + k) * WIDTH, WIDTH) if k < cells.hidden else pull
        slope = _sum_lanes(total, spill)
        out[2 * k] -= slope
        out[2 * k + 1] += slope


@kernel
def site_gradient(
    cells: Cells,
    site: int,
    tape: RNNTape,
    used: Batch,
    flow: Flow,
    scratch: Scratch,
    target: GradientTarget,
    adding: bool,
) -> None:
    """Writes or adds the gradient of one site's parameters."""
    base, samples = used
    upstream, errors = flow
    transposed, spill, listed = scratch
    out = target.out
    wanted = target.wanted
    hidden = cells.hidden
    size = tape.states[0].size
    padded = transposed.shape[1]
    blocks = (samples + WIDTH - 1) // WIDTH
    origin = cells.matrix[site * cells.layers]
    for cell in range(site * cells.layers, (site + 1) * cells.layers):
        for block in range(blocks):
            for column in range(0, hidden, WIDTH):
                at = (base + block) * size + (cell * hidden + column) * WIDTH
                transpose(errors, at, transposed, block * WIDTH * padded + column, padded)
        matrix = out[cells.matrix[cell] - origin :]
        written = 0
        for segment in range(cells.start[cell], cells.start[cell + 1]):
            source = cells.segments[segment, 0]
            first_row = cells.segments[segment, 3]
            count = 0
            for block in range(blocks):
                on = lanes_on(cells, segment, tape.bits[base + block])
                for lane in range(min(WIDTH, samples - block * WIDTH)):
                    listed[count, 0] = (base + block) * size + source * hidden * WIDTH + lane
                    listed[count, 1] = (block * WIDTH + lane) * padded
                    count += (on >> lane) & 1
            if not adding:  # rows that read the null state have no segment
                matrix[written * hidden : first_row * hidden] = 0
            written = first_row + (1 if source == CONSTANT else hidden)
            rows = matrix[first_row * hidden :]
            place = GradientTarget(rows, wanted, cells.matrix[cell] - origin + first_row * hidden)
            _segment_gradient(hidden, count, tape.states, scratch, place, source == CONSTANT, adding)
    head = out[cells.head[site] - origin :][: 2 * hidden + 2]
    if not adding:
        head[:] = 0
    _head_gradient(cells, site, tape, range(base, base + blocks), upstream, spill, head)


@kernel
def into_weights(
    member: int,
    members: int,
    cells: Cells,
    tape: RNNTape,
    flow: Flow,
    scratch: Scratch,
    gradient: np.ndarray,
    samples: int,
) -> None:
    """Writes the gradient [row, parameters] of each row's first `samples` samples."""
    sites = len(cells.head)
    shared = cells.head[0] == cells.head[-1]
    workspace = own_scratch(scratch, member)
    grain = sites if shared else 1  # sites that write to the same weights stay on one thread
    first_task, last_task = share(member, members, len(gradient) * sites // grain)
    for task in range(first_task * grain, last_task * grain):
        row, site = divmod(task, sites)
        used = Batch(row * len(tape.bits) // len(gradient), samples)
        target = gradient[row, cells.matrix[site * cells.layers] :]
        site_gradient(
            cells,
            site,
            tape,
            used,
            flow,
            workspace,
            GradientTarget(target, (target,), 0),
            shared and site > 0,
        )
