"""What the fused training kernels share. They take whole steps, since Python would cost as much again.

Their plain version is `VariationalAnnealer.estimate` with Adam, and the tests compare the two.
"""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined
from ..primitives.noise import Draw
from ..primitives.simd import aligned_zeros, peek
from ..primitives.threads import new_barrier, share

SPREAD_FLOOR = 1e-6  # added to the cost's standard deviation, in units of the problem's scale


class Descent(NamedTuple):
    draw: Draw  # of the first step
    steps: int
    temperature: float  # in units of the problem's scale
    rate: float
    adam_steps: int  # taken so far
    local: bool  # use the model's local estimator instead of the paper's
    subtree: bool  # or its subtree estimator
    fields: np.ndarray = np.zeros(0)  # [n] a transverse field on each site, in the same units; or none
    standardises: bool = True  # whether the frontier divides the advantage by its spread


class StepLog(NamedTuple):
    """Holds what the steps saw, for each unit = row * blocks + block.

    Energies are in units of the scale, without the offset.
    """

    energy: np.ndarray  # [unit, lanes] of the latest step
    log_prob: np.ndarray  # [unit, lanes]
    transverse: np.ndarray  # [unit, lanes] the transverse field's part of the local energy
    advantage: np.ndarray  # [unit, lanes]
    best_energy: np.ndarray  # [unit] over all steps
    best_spins: np.ndarray  # [unit, n] 0 or 1, in sampling order


def new_step_log(energy: np.ndarray, log_prob: np.ndarray, n: int) -> StepLog:
    units = len(energy)
    return StepLog(
        energy,
        log_prob,
        aligned_zeros(energy.shape),
        aligned_zeros(energy.shape),
        np.full(units, np.inf),
        np.zeros((units, n), np.int8),
    )


def plan_team(members: int, rows: int, most_parts: int) -> tuple[int, np.ndarray]:
    """Returns the team's size and a barrier for each row that it shares; with none, members take whole
    rows.
    """
    if rows % members == 0 or rows >= 4 * members or min(members, rows) >= most_parts:
        return min(members, rows), new_barrier(1)[None][:0]
    members = min(members, most_parts)
    return members, np.tile(new_barrier(members), (rows, 1))


@inlined
def own_rows(member: int, members: int, barriers: np.ndarray, rows: int) -> range:
    return range(0, rows) if len(barriers) else range(*share(member, members, rows))


@inlined
def keep_best(step_log: StepLog, unit: int, bits: np.ndarray, count: int) -> None:
    """Notes the best of the unit's first `count` samples, if it is a record."""
    winner = -1
    for lane in range(min(count, step_log.energy.shape[1])):
        if step_log.energy[unit, lane] < step_log.best_energy[unit]:
            winner = lane
            step_log.best_energy[unit] = step_log.energy[unit, lane]
    if winner >= 0:
        spins = step_log.best_spins[unit]
        for site in range(len(spins)):
            spins[site] = (np.uint64(bits[site]) >> np.uint64(winner)) & np.uint64(1)


@inlined
def _cost(step_log: StepLog, at: int, plan: Descent) -> float:
    return (
        peek(step_log.energy, at)
        + plan.temperature * peek(step_log.log_prob, at)
        + peek(step_log.transverse, at)
    )


@inlined
def write_advantage(step_log: StepLog, first_unit: int, block: int, plan: Descent, standardise: bool) -> None:
    """Writes (cost - mean cost) / samples for one block of the row that starts at `first_unit`."""
    count = plan.draw.size
    lanes = step_log.energy.shape[1]
    shift = _cost(step_log, first_unit * lanes, plan)  # keeps the one-pass variance accurate
    total = squares = 0.0
    for k in range(count):
        cost = _cost(step_log, first_unit * lanes + k, plan) - shift
        total += cost
        squares += cost * cost
    mean = total / count
    spread = np.sqrt(max(squares / count - mean * mean, 0.0)) + SPREAD_FLOOR
    weight = 1.0 / (count * spread) if standardise else 1.0 / count
    for lane in range(lanes):
        cost = _cost(step_log, (first_unit + block) * lanes + lane, plan) - shift
        step_log.advantage[first_unit + block, lane] = (
            (cost - mean) * weight if block * lanes + lane < count else 0.0
        )
