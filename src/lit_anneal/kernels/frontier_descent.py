"""Whole VCA steps of the frontier ansatz in one call, since Python would cost more than the step.

The plain version is `VariationalAnnealer._descend`, and the tests compare the two.
"""

from typing import NamedTuple

import numpy as np

from . import adam
from .frontier import LANES, Graph, Link, Tape, backward_block, forward_block
from .frontier_local import write_local_scores
from .jit import inlined, kernel
from .noise import Draw, stream_keys
from .simd import load
from .threads import await_phase, claim_part, finish_part, share

SPREAD_FLOOR = 1e-6  # added to the cost's standard deviation, in units of the problem's scale


class Descent(NamedTuple):
    """What the steps share. The temperature is in the units of the couplings."""

    draw: Draw  # of the first step
    steps: int
    temperature: float
    rate: float
    adam_steps: int  # taken so far
    local: bool  # use the local estimator instead of the paper's


class Workspace(NamedTuple):
    advantage: np.ndarray  # [unit, 64]
    gradient: np.ndarray  # [unit, edges padded to 16]
    credit: np.ndarray  # [unit, n + 1, 64] for the local estimator, else empty
    best_energy: np.ndarray  # [unit]
    best_spins: np.ndarray  # [unit, n] 0 or 1


@inlined
def _keep_best(tape: Tape, work: Workspace, unit: int, count: int) -> None:
    winner = -1
    for lane in range(count):
        if tape.energy[unit, lane] < work.best_energy[unit]:
            winner, work.best_energy[unit] = lane, tape.energy[unit, lane]
    if winner >= 0:
        bits, spins = tape.bits[unit], work.best_spins[unit]
        for site in range(len(spins)):
            spins[site] = (bits[site] >> np.uint64(winner)) & np.uint64(1)


@inlined
def _write_advantage(tape: Tape, out: np.ndarray, first_unit: int, block: int, plan: Descent) -> None:
    count = plan.draw.count
    energy, log_prob = tape.energy[first_unit:], tape.log_prob[first_unit:]
    shift = energy[0, 0] + plan.temperature * log_prob[0, 0]  # keeps the one-pass variance accurate
    total = squares = 0.0
    for k in range(count):
        cost = energy.flat[k] + plan.temperature * log_prob.flat[k] - shift
        total += cost
        squares += cost * cost
    mean = total / count
    weight = 1.0 / (count * (np.sqrt(max(squares / count - mean * mean, 0.0)) + SPREAD_FLOOR))
    for lane in range(LANES):
        cost = energy[block, lane] + plan.temperature * log_prob[block, lane] - shift
        out[lane] = (cost - mean) * weight if block * LANES + lane < count else 0.0


@inlined
def _update(state: tuple, gradients: np.ndarray, part: int, parts: int, sizes: tuple) -> None:
    edges, stride = state[0].size, gradients.shape[1]
    first, last = share(part, parts, edges // 16)
    for at in range(16 * first, 16 * last, 16):
        total = load(gradients, at, 16)
        for block in range(1, len(gradients)):
            total += load(gradients, block * stride + at, 16)
        adam.update_16(state, at, total, sizes)
    if part == parts - 1:
        for at in range(16 * last, edges):
            single = load(gradients, at, 1)
            for block in range(1, len(gradients)):
                single += load(gradients, block * stride + at, 1)
            adam.update_1(state, at, single, sizes)


@kernel
def descend(
    member: int,
    members: int,
    boards: np.ndarray,
    graph: Graph,
    arrays: tuple,
    link: Link,
    plan: Descent,
    buffers: tuple,
) -> None:
    """Train every row. `arrays` is (weights, first moments, second moments, couplings), each [row, edge].

    With one board per row the whole team shares each row; with none, members take whole rows.
    """
    tape, work = buffers
    rows = len(arrays[0])
    blocks = len(tape.bits) // rows
    together = len(boards) > 0
    parts = members if together else 1
    for row in range(0, rows) if together else range(*share(member, members, rows)):
        state = (arrays[0][row], arrays[1][row], arrays[2][row])
        base = row * blocks
        for phase in range(3 * plan.steps):
            step, stage = divmod(phase, 3)
            for turn in range(parts):
                part = (member + turn) % parts
                if together and not claim_part(boards[row], part, phase):
                    continue
                if stage == 0:
                    site_key, sample_key = stream_keys(plan.draw.seed, plan.draw.step + step, row)
                    for block in range(*share(part, parts, blocks)):
                        noise = (site_key, sample_key, block * LANES)
                        forward_block(
                            graph, (state[0], arrays[3][row]), link, tape, base + block, noise, True
                        )
                        _keep_best(tape, work, base + block, min(LANES, plan.draw.count - block * LANES))
                elif stage == 1:
                    for block in range(*share(part, parts, blocks)):
                        unit = base + block
                        if plan.local:
                            model = (state[0], arrays[3][row])
                            write_local_scores(graph, model, link.width, tape, unit, work.credit[unit])
                            work.advantage[unit] = 0
                            work.advantage[unit, : plan.draw.count - block * LANES] = 1 / plan.draw.count
                        else:
                            _write_advantage(tape, work.advantage[unit], base, block, plan)
                        upstream = load(work.advantage, unit * LANES, LANES)
                        backward_block(graph, tape, unit, upstream, work.gradient[unit])
                else:
                    sizes = adam.step_sizes(plan.rate, plan.adam_steps + step + 1)
                    _update(state, work.gradient[base : base + blocks], part, parts, sizes)
                if together:
                    finish_part(boards[row])
            if together:
                await_phase(boards[row], parts, phase)
