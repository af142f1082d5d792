"""Fused VCA steps of the paper's RNNs.

The path is cut into stretches, dealt to the threads in turn, and blocks of samples pass from one to the next
as in a pipeline. Weights then never move between cores, which would cost more than the arithmetic; all
blocks use a stretch's weights while they are cached; and a site's gradient goes straight into Adam.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.noise import block_stream
from ..primitives.simd import load, peek, splat, store, to_doubles, to_mask, where
from ..primitives.threads import await_phase, claim_part, finish_part, share
from ..primitives.tiles import WIDTH
from ..training import adam
from ..training.descent import Descent, StepLog, keep_best, own_rows, write_advantage
from .backward import (
    Batch,
    Flow,
    GradientTarget,
    Scratch,
    clear_errors,
    own_scratch,
    site_errors,
    site_gradient,
)
from .forward import Cells, RNNTape, run_site

_STRETCH_WEIGHTS = 2**17  # 512 kB, which a core's own cache holds
_LONE_STRETCH_WEIGHTS = 2**14  # a thread that meets no other loses nothing by short ones


class PathCouplings(NamedTuple):
    """Holds each position's couplings to earlier ones on the path, in units of the problem's scale."""

    start: np.ndarray  # [n + 1]
    earlier: np.ndarray  # [edges]
    couplings: np.ndarray  # [row, edges]
    fields: np.ndarray  # [row, n]


class RNNBuffers(NamedTuple):
    tape: RNNTape
    step_log: StepLog
    errors: np.ndarray
    scratch: Scratch
    gradients: np.ndarray  # [member, one site's parameters]


@inlined
def _account(
    hamiltonian: PathCouplings, row: int, site: int, tape: RNNTape, step_log: StepLog, unit: int
) -> None:
    """Adds a site's log-conditional, and its energy with the sites before it."""
    start, earlier, couplings, fields = hamiltonian
    bits = tape.bits[unit]
    row_couplings = couplings[row]
    at = unit * WIDTH
    local = splat(fields[row, site], WIDTH)
    for edge in range(start[site], start[site + 1]):
        local += where(to_mask(peek(bits, peek(earlier, edge)), WIDTH), 1.0, -1.0) * peek(row_couplings, edge)
    if site == 0:
        step_log.energy[unit] = 0
        step_log.log_prob[unit] = 0
    energy = where(to_mask(bits[site], WIDTH), 0.0 - local, local)
    store(step_log.energy, at, load(step_log.energy, at, WIDTH) + to_doubles(energy))
    log_conditional = load(tape.log_conditional[unit], site * WIDTH, WIDTH)
    store(step_log.log_prob, at, load(step_log.log_prob, at, WIDTH) + to_doubles(log_conditional))


@kernel
def _learn(
    cells: Cells,
    sites: tuple[int, int],
    row: int,
    optimizer: adam.AdamState,
    sizes: adam.StepSizes,
    samples: int,
    buffers: RNNBuffers,
    member: int,
) -> None:
    """Takes Adam's step for a range of sites, whose errors are complete."""
    tape, step_log, errors, scratch, gradients = buffers
    is_shared = cells.head[0] == cells.head[-1]
    gradient = gradients[member]
    used = Batch(row * len(tape.bits) // len(optimizer.weights), samples)
    flow = Flow(step_log.advantage, errors)
    workspace = own_scratch(scratch, member)
    for site in range(*sites):
        state = adam.row_from(optimizer, row, cells.matrix[site * cells.layers])
        site_gradient(
            cells,
            site,
            tape,
            used,
            flow,
            workspace,
            GradientTarget(gradient, state, 0),
            is_shared and site > 0,
        )
        for block in range(-(-samples // WIDTH)):  # for the next step, while they are cached
            clear_errors(cells, errors, used.first_unit + block, site, site + 1)
        if not is_shared or site == len(cells.head) - 1:
            adam.update_range(state, gradient, 0, len(gradient), sizes)


@kernel
def descend(
    member: int,
    members: int,
    barriers: np.ndarray,
    cells: Cells,
    hamiltonian: PathCouplings,
    optimizer: adam.AdamState,
    plan: Descent,
    buffers: RNNBuffers,
) -> None:
    """Trains every row. The optimizer's arrays are [row, parameters]."""
    tape, step_log, errors, _, _ = buffers
    rows = len(optimizer.weights)
    sites = len(cells.head)
    flow = Flow(step_log.advantage, errors)
    blocks = len(tape.bits) // rows
    parts = members if len(barriers) else 1
    size = plan.draw.size
    shared = cells.head[0] == cells.head[-1]
    lap = max(blocks, parts)
    stretch_weights = _STRETCH_WEIGHTS if parts > 1 else _LONE_STRETCH_WEIGHTS
    laps = max(1, min(optimizer.weights.shape[1] // stretch_weights, sites) // parts)
    stretches = laps * parts
    stages = (laps - 1) * lap + blocks + parts - 1
    for row in own_rows(member, members, barriers, rows):
        weights = optimizer.weights[row]
        base = row * blocks
        for phase in range((2 * stages + 1) * plan.steps):
            step, stage = divmod(phase, 2 * stages + 1)
            sizes = adam.step_sizes(plan.rate, plan.adam_steps + step + 1)
            for turn in range(parts):
                part = (member + turn) % parts
                if not claim_part(barriers, row, part, phase, turn == 0):
                    continue
                is_forward = stage < stages
                place = part if is_forward else parts - 1 - part
                laps_done, block = divmod(stage % stages - place, lap)
                stretch = (laps_done if is_forward else laps - 1 - laps_done) * parts + part
                first, last = share(stretch, stretches, sites)
                unit = base + block
                has_block = 0 <= laps_done < laps and block < blocks
                if is_forward and has_block:
                    stream = block_stream(
                        plan.draw.seed, plan.draw.step + step, cells.first_row + row, block * WIDTH
                    )
                    for site in range(first, last):
                        run_site(cells, site, weights, tape, unit, stream, True)
                        _account(hamiltonian, row, site, tape, step_log, unit)
                    if step == 0:
                        clear_errors(cells, errors, unit, first, last)
                    if last == sites:
                        keep_best(step_log, unit, tape.bits[unit], size - block * WIDTH)
                elif stage < 2 * stages and has_block:
                    if last == sites:
                        write_advantage(step_log, base, block, plan, False)
                    for site in range(last - 1, first - 1, -1):
                        site_errors(cells, site, weights, tape, unit, flow)
                    if laps_done and not shared:  # a slice of the stretch before, while that is cached
                        first, last = share(stretch + parts, stretches, sites)
                        low, high = share(block, blocks, last - first)
                        _learn(
                            cells, (first + low, first + high), row, optimizer, sizes, size, buffers, member
                        )
                elif stage == 2 * stages and not (shared and part):
                    left = (0, sites) if shared else share(part, stretches, sites)
                    _learn(cells, left, row, optimizer, sizes, size, buffers, member)
                finish_part(barriers, row)
            await_phase(barriers, row, parts, phase)
