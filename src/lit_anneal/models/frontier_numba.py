"""Runs the frontier ansatz on its CPU kernels."""

from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from ..kernels import bridge, frontier, frontier_descent
from ..kernels.descent import Descent, Ledger, new_ledger, plan_team
from ..kernels.frontier import LANES
from ..kernels.noise import Draw
from ..kernels.simd import aligned_zeros
from ..kernels.threads import run_team

if TYPE_CHECKING:
    from .frontier import Frontier

_WORK_PER_THREAD = 50_000  # weights times blocks, below which waking a thread costs more than it saves


def _team_size(model: "Frontier", units: int, steps: int = 1) -> int:
    work = steps * units * (model.weights.shape[1] + 10 * model.n)
    return max(1, min(model.threads, units, work // _WORK_PER_THREAD))


def _tape(model: "Frontier", samples: int) -> bridge.Lease:
    units = model.instances * -(-samples // LANES)
    return model.buffer_pool.take("tape", units, lambda: frontier.new_tape(units, model.n))


def _padded_edges(model: "Frontier") -> int:
    return model.weights.shape[1] // 16 * 16 + 16


def _gradient(model: "Frontier", tape: frontier.Tape, upstream: Tensor) -> np.ndarray:
    units = len(tape.bits)
    parts = np.empty((units, _padded_edges(model)), np.float32)
    run_team(
        frontier.backward,
        _team_size(model, units),
        model.graph,
        tape,
        bridge.per_lane(upstream, LANES),
        parts,
    )
    return parts.reshape(model.instances, -1, parts.shape[1])[..., : model.weights.shape[1]].sum(1)


def run(model: "Frontier", draw: Draw, given: Tensor | None) -> tuple[Tensor, Tensor]:
    """Spins, drawn unless `given`, and their log-probability, from one pass."""
    lease = _tape(model, draw.size)
    tape, arrays = lease.value, (bridge.as_array(model.weights), bridge.as_array(model.couplings))
    if given is not None:
        tape.bits[:, :-1] = bridge.pack_spins(given, LANES)[:, model.structure.order]
    members = _team_size(model, len(tape.bits))
    run_team(frontier.forward, members, model.graph, arrays, model.link, tape, draw, given is None)
    if given is None:
        given = bridge.unpack_spins(tape.bits[:, model.position.numpy()], LANES, model.instances, draw.size)
    log_prob = bridge.per_sample(tape.log_prob, model.instances, draw.size)
    return given, bridge.differentiable(log_prob, model.weights, lambda up: _gradient(model, lease.value, up))


def flip_log_ratios(model: "Frontier", spins: Tensor) -> Tensor:
    bits = bridge.pack_spins(spins, LANES)[:, model.structure.order]
    bits = np.ascontiguousarray(np.pad(bits, ((0, 0), (0, 1)), constant_values=np.iinfo(np.uint64).max))
    out, weights = np.zeros((len(bits), model.n + 1, LANES), np.float32), bridge.as_array(model.weights)
    run_team(
        frontier.flip_log_ratios, _team_size(model, len(bits)), model.graph, weights, model.link, bits, out
    )
    return bridge.per_sample(out[:, model.position.numpy()], *spins.shape[:2])


def descend(model: "Frontier", plan: Descent, moments: tuple[Tensor, Tensor]) -> Ledger:
    tape = _tape(model, plan.draw.size)
    units = len(tape.value.bits)
    shapes = (units, _padded_edges(model)), (units, plan.local * (model.n + 1), LANES)
    work = model.buffer_pool.take("descent", shapes, lambda: tuple(map(aligned_zeros, shapes)))
    ledger = new_ledger(tape.value.energy, tape.value.log_prob, model.n)
    members, boards = plan_team(
        _team_size(model, units, plan.steps), model.instances, units // model.instances
    )
    state = tuple(map(bridge.as_array, (model.weights, *moments)))
    description = (model.graph, model.link, bridge.as_array(model.couplings))
    run_team(
        frontier_descent.descend, members, boards, description, state, plan, (tape.value, ledger, *work.value)
    )
    return ledger
