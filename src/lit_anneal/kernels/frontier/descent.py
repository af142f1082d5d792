"""Fused steps of the frontier ansatz. Threads share a step's blocks of samples, then its weights."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.noise import block_stream
from ..primitives.simd import aligned_zeros, load, store
from ..primitives.threads import await_phase, claim_part, finish_part, share
from ..training import adam
from ..training.descent import Descent, StepLog, keep_best, own_rows, write_advantage
from .flips import transverse_energy, write_log_ratios
from .local import write_local_scores
from .passes import LANES, Network, RegionSums, Tape, backward_block, forward_block
from .subtree import Regions, add_inner_costs, write_subtree_advantages


class EstimatorArrays(NamedTuple):
    """Holds the estimators' arrays for each unit. The arrays of an estimator that is not in use are empty."""

    gradients: np.ndarray  # [unit, padded edges]
    credit: np.ndarray  # [unit, n + 1, 64] for the local estimator
    costs: np.ndarray  # [unit, region, 64] these three for the subtree estimator
    spreads: np.ndarray  # [unit, region]
    advantages: np.ndarray  # [unit, region, 64]
    ratios: np.ndarray  # [unit, n + 1 + hidden, 64] in a transverse field
    no_energies: np.ndarray  # [unit, 0, 64] contiguous, unlike a slice, so that one compiled pass serves all


class FrontierBuffers(NamedTuple):
    tape: Tape
    step_log: StepLog
    work: EstimatorArrays
    given_states: (
        np.ndarray
    )  # [row, step * blocks + block, n + 1] states whose likelihood is to rise; or none


def new_work(
    units: int, padded_edges: int, credited_sites: int, regions: int, ratios: int
) -> EstimatorArrays:
    return EstimatorArrays(
        aligned_zeros((units, padded_edges)),
        aligned_zeros((units, credited_sites, LANES)),
        aligned_zeros((units, regions, LANES), np.float64),
        aligned_zeros((units, regions), np.float64),
        aligned_zeros((units, regions, LANES)),
        aligned_zeros((units, ratios, LANES)),
        np.empty((units, 0, LANES)),
    )


@inlined
def _update(
    state: adam.AdamState, gradients: np.ndarray, part: int, parts: int, sizes: adam.StepSizes
) -> None:
    edges = state.weights.size
    stride = gradients.shape[1]
    first, last = share(part, parts, edges // 16)
    for at in range(16 * first, 16 * last, 16):
        total = load(gradients, at, 16)
        for block in range(1, len(gradients)):
            total += load(gradients, block * stride + at, 16)
        adam.update_16(state, at, total, sizes)
    for at in range(16 * last, edges if part == parts - 1 else 0):
        single = load(gradients, at, 1)
        for block in range(1, len(gradients)):
            single += load(gradients, block * stride + at, 1)
        adam.update_1(state, at, single, sizes)


@kernel
def descend(
    member: int,
    members: int,
    barriers: np.ndarray,
    network: Network,
    regions: Regions,
    optimizer: adam.AdamState,
    plan: Descent,
    buffers: FrontierBuffers,
) -> None:
    """Trains every row. The optimizer's weights are the network's; only the subtree estimator has regions."""
    rows = len(network.weights)
    tape, step_log, work, given_states = buffers
    gradients, credit, costs, spreads, advantages, ratios, _ = work
    blocks = len(tape.bits) // rows
    parts = members if len(barriers) else 1
    is_taught = given_states.shape[2] > 0
    tally = RegionSums(regions.innermost, plan.temperature, costs, work.no_energies, regions.outer[:0])
    for row in own_rows(member, members, barriers, rows):
        state = adam.row_from(optimizer, row, 0)
        base = row * blocks
        row_costs = costs[base : base + blocks]
        samples = plan.draw.size
        for phase in range(3 * plan.steps):
            step, stage = divmod(phase, 3)
            for turn in range(parts):
                part = (member + turn) % parts
                if not claim_part(barriers, row, part, phase, turn == 0):
                    continue
                for block in range(*share(part, parts, blocks if stage < 2 else 0)):
                    unit = base + block
                    count = samples - block * LANES
                    if stage == 0:
                        stream = block_stream(
                            plan.draw.seed, plan.draw.step + step, network.first_row + row, block * LANES
                        )
                        for site in range(given_states.shape[2]):
                            tape.bits[unit, site] = given_states[row, step * blocks + block, site]
                        forward_block(network, row, tape, unit, stream, not is_taught, tally)
                        if len(plan.fields):
                            write_log_ratios(
                                network.graph,
                                network.weights[row],
                                network.link,
                                tape.bits[unit],
                                ratios[unit],
                                True,
                            )
                            store(
                                step_log.transverse,
                                unit * LANES,
                                transverse_energy(ratios[unit], plan.fields),
                            )
                        add_inner_costs(regions, costs[unit])
                        keep_best(step_log, unit, tape.bits[unit], count)
                        continue
                    upstream = step_log.advantage[unit : unit + 1]
                    if is_taught:
                        step_log.advantage[unit, :count] = -1 / samples
                    elif len(regions.outer):
                        upstream = advantages[unit]
                        write_subtree_advantages(regions, row_costs, block, samples, spreads[unit], upstream)
                    elif plan.local:
                        write_local_scores(network, row, tape, unit, credit[unit])
                        step_log.advantage[unit, :count] = 1 / samples
                    else:
                        write_advantage(step_log, base, block, plan, plan.standardises)
                    backward_block(network, row, tape, unit, upstream, regions.innermost, gradients[unit])
                if stage == 2:
                    sizes = adam.step_sizes(plan.rate, plan.adam_steps + step + 1)
                    _update(state, gradients[base : base + blocks], part, parts, sizes)
                finish_part(barriers, row)
            await_phase(barriers, row, parts, phase)
