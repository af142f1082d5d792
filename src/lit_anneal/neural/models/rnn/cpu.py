"""Runs an RNN on its CPU kernels. Spins here are in path order."""

import numpy as np
import torch
from torch import Tensor

from ....kernels.primitives.noise import Draw
from ....kernels.primitives.simd import aligned_zeros
from ....kernels.primitives.threads import run_team
from ....kernels.primitives.tiles import WIDTH
from ....kernels.rnn import backward, descent, flips, forward
from ....kernels.training.adam import AdamState
from ....kernels.training.descent import Descent, StepLog, new_step_log, plan_team
from .. import bridge
from .arrays import RNNArrays

_WORK_PER_THREAD = 10**6  # multiply-adds on a block, below which waking a thread costs more than it saves


def _flat_weights(model: RNNArrays) -> np.ndarray:
    return bridge.as_array(model.weights).reshape(model.instances, -1)


def _team_size(model: RNNArrays, units: int) -> int:
    work = units * model.n * model.weights.shape[2]
    return max(1, min(model.threads, work // _WORK_PER_THREAD))


def _tape(model: RNNArrays, units: int) -> bridge.Lease:
    return model.buffer_pool.take("tape", units, lambda: forward.new_tape(units, model.cells))


def _errors(model: RNNArrays, tape: forward.RNNTape) -> bridge.Lease:
    return model.buffer_pool.take("errors", len(tape.bits), lambda: backward.new_errors(tape))


def _record(model: RNNArrays, draw: Draw, given: Tensor | None) -> bridge.Lease:
    units = model.instances * -(-draw.size // WIDTH)
    lease = _tape(model, units)
    if given is not None:
        lease.value.bits[:] = bridge.pack_spins(given, WIDTH)
    members = min(units, _team_size(model, units))
    run_team(forward.forward, members, model.cells, _flat_weights(model), lease.value, draw, given is None)
    return lease


def _gradient(model: RNNArrays, tape: forward.RNNTape, upstream: Tensor) -> np.ndarray:
    weights = _flat_weights(model)
    units = len(tape.bits)
    pool = model.buffer_pool
    members = _team_size(model, units)
    scratch = backward.new_scratch(members, units // model.instances, model.hidden)
    errors = _errors(model, tape)
    gradient = pool.take("gradient", weights.shape, lambda: aligned_zeros(weights.shape), np.ndarray.view)
    flow = backward.Flow(bridge.per_lane(upstream, WIDTH), errors.value)
    run_team(backward.through_cells, min(units, members), model.cells, weights, tape, flow)
    run_team(backward.into_weights, members, model.cells, tape, flow, scratch, gradient, upstream.shape[1])
    return gradient


def run(model: RNNArrays, draw: Draw, given: Tensor | None) -> tuple[Tensor, Tensor]:
    """Returns spins, drawn unless `given`, and their log-probability, from one pass."""
    lease = _record(model, draw, given)
    tape = lease.value
    spins = bridge.unpack_spins(tape.bits, WIDTH, model.instances, draw.size) if given is None else given
    log_prob = bridge.per_sample(tape.log_conditional.sum(1, dtype=np.float64), model.instances, draw.size)
    return spins, bridge.differentiable(log_prob, model.weights, lambda up: _gradient(model, lease.value, up))


def flip_log_ratios(model: RNNArrays, spins: Tensor) -> Tensor:
    lease = _record(model, Draw(spins.shape[1]), spins)
    out = np.empty(spins.shape, np.float32)
    members = min(spins.shape[:2].numel(), model.threads)
    work = model.buffer_pool.take("flips", members, lambda: flips.new_work(members, model.cells))
    run_team(flips.flip_log_ratios, members, model.cells, _flat_weights(model), lease.value, work.value, out)
    return torch.from_numpy(out)


def descend(model: RNNArrays, plan: Descent, moments: tuple[Tensor, Tensor]) -> StepLog:
    blocks = -(-plan.draw.size // WIDTH)
    units = model.instances * blocks
    tape = _tape(model, units)
    errors = _errors(model, tape.value)
    members, barriers = plan_team(
        _team_size(model, units * plan.steps * 3), model.instances, min(model.n, 2 * blocks)
    )
    step_log = new_step_log(np.zeros((units, WIDTH)), np.zeros((units, WIDTH)), model.n)
    scratch = backward.new_scratch(members, blocks, model.hidden)
    buffers = descent.RNNBuffers(
        tape.value, step_log, errors.value, scratch, aligned_zeros((members, model.weights.shape[2]))
    )
    state = AdamState(
        *(bridge.as_array(each).reshape(model.instances, -1) for each in (model.weights, *moments))
    )
    run_team(descent.descend, members, barriers, model.cells, model.hamiltonian, state, plan, buffers)
    return step_log
