"""Runs the frontier ansatz on its CPU kernels."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from torch import Tensor

from ....kernels.frontier import descent, flips, passes
from ....kernels.frontier.passes import LANES
from ....kernels.frontier.subtree import Regions
from ....kernels.primitives.noise import Draw
from ....kernels.primitives.threads import run_team
from ....kernels.training.adam import AdamState
from ....kernels.training.descent import Descent, StepLog, new_step_log, plan_team
from .. import bridge

if TYPE_CHECKING:
    from ....kernels.cuda.gpu import Gpu

_WORK_PER_THREAD = 50_000  # weights times blocks, below which waking a thread costs more than it saves
_SITE_WORK = 10  # a site's logistic function and draw cost as much as this many weights
_NO_REGIONS = Regions(np.zeros(0, np.int64), np.zeros(0, np.int64))


class FrontierArrays(NamedTuple):
    """Holds what the kernels need of a frontier."""

    weights: Tensor
    couplings: Tensor
    graph: passes.Graph
    link: passes.Link
    regions: Regions
    order: np.ndarray  # [n] the problem's spin at each position
    position: np.ndarray  # [n] the other way round
    scale: float
    first_row: int
    threads: int
    buffer_pool: bridge.BufferPool
    gpu: "Gpu | None" = None

    @property
    def n(self) -> int:
        return len(self.order)

    @property
    def instances(self) -> int:
        return len(self.weights)


def _team_size(model: FrontierArrays, units: int, steps: int = 1) -> int:
    work = steps * units * (model.weights.shape[1] + _SITE_WORK * model.n)
    return max(1, min(model.threads, units, work // _WORK_PER_THREAD))


def _tape(model: FrontierArrays, samples: int) -> bridge.Lease:
    units = model.instances * -(-samples // LANES)
    graph = model.graph
    return model.buffer_pool.take(
        "tape", units, lambda: passes.new_tape(units, model.n, graph.hidden, graph.ups)
    )


def _network(model: FrontierArrays) -> passes.Network:
    weights, couplings = map(bridge.as_array, (model.weights, model.couplings))
    return passes.Network(model.graph, model.link, weights, couplings, model.first_row)


def _padded_edges(model: FrontierArrays) -> int:
    return model.weights.shape[1] // 16 * 16 + 16


def words_by_site(model: FrontierArrays, spins: Tensor) -> np.ndarray:
    """Returns words [I * blocks, n + 1] in sampling order, ending with the constant."""
    bits = bridge.pack_spins(spins, LANES)[:, model.order]
    return np.ascontiguousarray(np.pad(bits, ((0, 0), (0, 1)), constant_values=np.iinfo(np.uint64).max))


def _forward(
    model: FrontierArrays, draw: Draw, given: Tensor | None, regions: Regions, temperature: float = 0.0
) -> tuple[bridge.Lease, np.ndarray]:
    """Returns the filled tape, and the costs [unit, region, 64]."""
    lease = _tape(model, draw.size)
    tape = lease.value
    units = len(lease.value.bits)
    if given is not None:
        tape.bits[:, :-1] = bridge.pack_spins(given, LANES)[:, model.order]
    costs = np.empty((units, len(regions.outer), LANES))
    tally = passes.RegionSums(
        regions.innermost, temperature, costs, np.empty((units, 0, LANES)), regions.outer[:0]
    )
    run_team(passes.forward, _team_size(model, units), _network(model), tape, draw, given is None, tally)
    return lease, tally.costs


def _differentiable(model: FrontierArrays, values: Tensor, lease: bridge.Lease, regions: Regions) -> Tensor:
    """Returns `values` [I, B, region], with the gradient of each region's log p."""

    def pull_back(upstream: Tensor) -> np.ndarray:
        tape = lease.value
        units = len(lease.value.bits)
        parts = np.empty((units, _padded_edges(model)), np.float32)
        pulls = passes.Upstream(bridge.per_lane(upstream, LANES), regions.innermost)
        run_team(passes.backward, _team_size(model, units), _network(model), tape, pulls, parts)
        return parts.reshape(model.instances, -1, parts.shape[1])[..., : model.weights.shape[1]].sum(1)

    return bridge.differentiable(values, model.weights, pull_back)


def run(model: FrontierArrays, draw: Draw, given: Tensor | None) -> tuple[Tensor, Tensor]:
    """Returns spins, drawn unless `given`, and their log-probability, from one pass."""
    lease, _ = _forward(model, draw, given, _NO_REGIONS)
    tape = lease.value
    if given is None:
        given = bridge.unpack_spins(tape.bits[:, model.position], LANES, model.instances, draw.size)
    log_prob = bridge.per_sample(tape.log_prob[:, None], model.instances, draw.size)
    return given, _differentiable(model, log_prob, lease, _NO_REGIONS)[..., 0]


def weigh_samples(model: FrontierArrays, draw: Draw) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns H over the scale, and ln p, as [I, B]; and the spins as words [I, block, n + 1]."""
    lease, _ = _forward(model, draw, None, _NO_REGIONS)
    energy, log_prob = (
        each.reshape(model.instances, -1)[:, : draw.size].copy()
        for each in (lease.value.energy, lease.value.log_prob)
    )
    return energy, log_prob, lease.value.bits.reshape(model.instances, -1, model.n + 1).copy()


def weigh_patches(
    model: FrontierArrays, draw: Draw, temperature: float, patch: np.ndarray, sharing: np.ndarray
) -> list[np.ndarray]:
    """Returns H + T ln p, and H, of each patch as [patch, I, block, 64], in units of the scale; and the
    words.
    """
    lease = _tape(model, draw.size)
    tape = lease.value
    shape = (model.instances, -1, len(sharing), LANES)
    sums = np.empty((2, len(tape.bits), len(sharing), LANES))
    tally = passes.RegionSums(patch, temperature, sums[0], sums[1], sharing)
    run_team(passes.forward, _team_size(model, len(tape.bits)), _network(model), tape, draw, True, tally)
    words = tape.bits.reshape(model.instances, -1, model.n + 1).copy()
    return [*(np.moveaxis(each.reshape(shape), 2, 0) for each in sums), words]


def region_terms(model: FrontierArrays, spins: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
    lease, by_lane = _forward(model, Draw(spins.shape[1]), spins, model.regions, temperature)
    costs = bridge.per_sample(by_lane, *spins.shape[:2])
    scores = _differentiable(model, costs.new_zeros(costs.shape), lease, model.regions)
    return costs.transpose(1, 2), scores.transpose(1, 2)


def flip_log_ratios(model: FrontierArrays, spins: Tensor) -> Tensor:
    bits = words_by_site(model, spins)
    out = np.zeros((len(bits), model.n + 1 + model.graph.hidden, LANES), np.float32)
    weights = bridge.as_array(model.weights)
    run_team(flips.flip_log_ratios, _team_size(model, len(bits)), model.graph, weights, model.link, bits, out)
    return bridge.per_sample(out[:, model.position], *spins.shape[:2])


def descend(
    model: FrontierArrays, plan: Descent, moments: tuple[Tensor, Tensor], states: Tensor | None
) -> StepLog:
    """Takes the plan's steps.

    Any `states` are [I, steps * samples, n], and the samples then fill whole blocks.
    """
    words = (
        np.zeros((0, 0, 0), np.uint64)
        if states is None
        else words_by_site(model, states).reshape(model.instances, -1, model.n + 1)
    )
    tape = _tape(model, plan.draw.size)
    units = len(tape.value.bits)
    regions = model.regions if plan.subtree else _NO_REGIONS
    ratios = model.n + 1 + model.graph.hidden if len(plan.fields) else 0
    sizes = (units, _padded_edges(model), model.n + 1 if plan.local else 0, len(regions.outer), ratios)
    work = model.buffer_pool.take("descent", sizes, lambda: descent.new_work(*sizes))
    step_log = new_step_log(tape.value.energy, tape.value.log_prob, model.n)
    members, barriers = plan_team(
        _team_size(model, units, plan.steps), model.instances, units // model.instances
    )
    state = AdamState(*map(bridge.as_array, (model.weights, *moments)))
    buffers = descent.FrontierBuffers(tape.value, step_log, work.value, words)
    run_team(descent.descend, members, barriers, _network(model), regions, state, plan, buffers)
    return step_log
