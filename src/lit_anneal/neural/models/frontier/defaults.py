"""The frontier's settings, from the problem's size, degree and scale. docs/frontier.md says why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....config.timetable import luby_lengths, passes_of
from ....engine.defaults import GPU_THREADS, START_TEMPERATURE, filled, gpu_width
from ....problems.operators.units import STIFF_RATIO
from ....problems.pairwise.energy import Pairwise
from ....problems.pairwise.hard_core import hard_core
from ....problems.problem import Problem, mean_scale
from ..family import Sections, Task

FLOOR_SHARE = 0.02  # of the starting width; a narrower link would leave too few samples that differ


@dataclass(frozen=True)
class FrontierSizes:
    samples: int = 128  # two blocks, one for each of two threads
    parents: int = 48  # more add little on a lattice, and cost time
    gpu_values: int = 2**27  # that a step on a GPU keeps for its gradient, which bounds its samples
    local_parents: int = 64  # a dense problem has no few sites that matter most
    treelike_parents: int = 24  # a small model learns a sparse random graph's states with less noise
    counted_parents: int = 24  # under a composition, where every site has all that it may
    local_degree: int = 12  # from this effective degree
    local_spins: int = 200  # and this size on, the local estimator's bias costs less than noise
    flat_degree: float = 4.4  # at most, in a graph that is like a two-dimensional lattice,
    flat_band: float = 3  # whose bandwidth is at most this times sqrt(N)
    # (most spins, hidden units) for a run that measures; more would train too slowly.
    units: tuple[tuple[int, int], ...] = ((300, 4), (2000, 2))


@dataclass(frozen=True)
class FrontierPace:
    """Sets the steps and the learning rate.

    Scans over lattices, random graphs and dense problems gave these.
    """

    subtree_steps: int = 50  # times sqrt(N), to overcome that estimator's noise
    score_steps: int = 150  # the same
    least_steps: int = 1000  # Adam's second moment needs about this many to settle
    steps_for_units: int = 3000  # at each stop; in fewer, hidden units do not pay for their time
    least_seconds: float = 3.0  # an anneal that is shorter than the start-up saves the user nothing
    shortest_seconds: float = 0.08  # of a restart, so that setting it up stays a small part
    batch_seconds: float = (
        0.02  # long enough to hide Lightning's cost per batch, short enough to stop promptly
    )
    rate: float = 0.25  # over the root of the steps, so that the weights diffuse equally far
    subtree_rate_spins: int = 300  # beyond these sizes the gradient is noisier,
    score_rate_spins: int = 1000
    rate_exponent: float = 0.2  # and the rate falls as N to this power
    local_rate: float = 0.1  # over the root of the degree, which is the size of a weight
    taught_rate: float = 2.0  # in place of `rate`, as maximum likelihood is less noisy
    treelike_rate: float = 0.7  # the same, for the small model
    hard_core_factor: float = 0.5  # since the few occupied sites make the gradient noisy
    highest_rate: float = 0.02  # beyond it a brief anneal only scrambles the couplings that it starts from


@dataclass(frozen=True)
class FrontierCosts:
    """Gives the seconds for a block of 64 samples, as fitted on an AVX-512 CPU."""

    step: float = 5e-6  # whatever its size
    site: float = 8e-8
    weight: float = 7e-9
    local_weight: float = 1.3e-8  # with the local estimator
    flip: float = 3e-8  # for a weight, in a field
    hidden_flip: float = 1e-8  # for each hidden unit on it
    launches: float = 1e-4  # of a step's CUDA kernels
    unfused_factor: float = 4  # a step through autograd takes so many times as long,
    unfused_step: float = 1e-3  # and this much more
    sparse_fill: float = 0.125  # the share of the allowed parents that a site has, for each of its edges
    random_fill: float = 0.7  # the same share on a dense random graph


@dataclass(frozen=True)
class GroundStateDefaults:
    """Suits a finite field. The gradient's noise limits the accuracy there, so a step has many samples."""

    # (most spins, parents, hidden units), which keep a step affordable.
    sizes: tuple[tuple[float, int, int], ...] = ((200, 96, 16), (1000, 96, 8), (math.inf, 32, 4))
    fewest_samples: int = 256
    most_samples: int = 2048
    fewest_steps: int = 2000
    most_steps: int = 8000  # time beyond these goes into more samples
    seconds: float = 30  # without a time limit
    rate: float = 0.15  # over the root of the steps


SIZES = FrontierSizes()
PACE = FrontierPace()
COSTS = FrontierCosts()
GROUND_STATE = GroundStateDefaults()


class _Length(NamedTuple):
    anneal: AnnealConfig
    steps: int  # that the shortest anneal spends on each scale
    steps_per_batch: int


def with_couplings(problems: Sequence[Problem]) -> Sequence[Problem]:
    """Gives a Hamiltonian whose diagonal is not pairwise a blank one. Its terms still wire the model."""
    problem = problems[0]
    if problem.operator is None or problem.hamiltonian.has_couplings:
        return problems
    blank = Pairwise(np.zeros((2, 0), np.int64), np.zeros(0), np.zeros(problem.n), 0.0)
    return [replace(problem, hamiltonian=blank)]


def has_linear_link(unit: float | None, problems: Sequence[Problem]) -> bool:
    """Says whether the weights' unit is that of a stiff model, whose huge couplings need modest weights."""
    return unit is not None and mean_scale(problems) > STIFF_RATIO * unit


def width_floor(anneal: AnnealConfig, problems: Sequence[Problem]) -> float:
    """Returns the width below which the frontier's conditionals stop sharpening during training."""
    start = (anneal.temperature or 0.0) + (anneal.field or 0.0)
    if scales := anneal.scales:
        start *= scales[-1] / scales[0]
    return anneal.goal.lowest or FLOOR_SHARE * start or START_TEMPERATURE * mean_scale(problems)


def measuring_units(n: int) -> int:
    return next((units for most, units in SIZES.units if n <= most), 0)


def _is_sparse(problem: Problem) -> bool:
    return problem.pairwise.links <= SIZES.flat_degree * problem.n


def is_flat(problem: Problem) -> bool:
    """Says whether its graph is as sparse and as narrow as a two-dimensional lattice."""
    if not _is_sparse(problem):
        return False
    place = np.argsort(reverse_cuthill_mckee(sp.csr_matrix(problem.matrix), symmetric_mode=True))
    bandwidth = np.abs(np.diff(place[problem.edges], axis=0)).max(initial=0)
    return bool(bandwidth <= SIZES.flat_band * math.sqrt(problem.n))


def is_frustrated(problem: Problem) -> bool:
    """Says whether no state satisfies every term: some path then leads from a spin to its own opposite."""
    if not problem.hamiltonian.has_couplings:
        return True
    terms = sp.block_array(
        [[problem.matrix, problem.fields[:, None]], [problem.fields[None], None]], format="csr"
    )
    part = connected_components(sp.block_array([[terms > 0, terms < 0], [terms < 0, terms > 0]]))[1]
    return bool((part[: problem.n + 1] == part[problem.n + 1 :]).any())


def _threads(is_timed: bool, task: Task) -> int:
    """Returns the threads to plan for. A counted run must not depend on the machine's."""
    if task.on_gpu:
        return GPU_THREADS * task.resources.ranks
    return task.resources.threads if is_timed else 2


def _gpu_samples(model: ModelConfig, task: Task) -> int:
    """Returns the samples that fill each rank's GPU."""
    instances = task.resources.instances
    values_per_sample = instances * task.problems[0].n * (3 + 3 * (model.units or 0))
    return task.resources.ranks * gpu_width(instances, SIZES.gpu_values / values_per_sample, SIZES.samples)


def _step_seconds(model: ModelConfig, train: TrainConfig, is_timed: bool, task: Task) -> float:
    """Estimates one step's time, from a formula so that a seed repeats its run on any machine."""
    threads = _threads(is_timed, task)
    instances = task.resources.instances if is_timed else len(task.problems)
    n = task.problems[0].n
    edges = task.problems[0].pairwise.bonds
    is_local = train.estimator == "local"
    fill = COSTS.random_fill if is_local else min(1.0, COSTS.sparse_fill * edges / n)
    weights = min(n * n / 2, max(edges, n * (model.parents or 0) * fill))
    blocks = instances * math.ceil((train.samples or 64) / 64)
    block_seconds = COSTS.site * n + (COSTS.local_weight if is_local else COSTS.weight) * weights
    if task.quantum:
        block_seconds += COSTS.flip * weights
    seconds = blocks * block_seconds / min(threads, blocks) + (COSTS.launches if task.on_gpu else COSTS.step)
    if not task.is_fused:
        seconds = COSTS.unfused_factor * seconds + COSTS.unfused_step
    return seconds * (1 + (model.units or 0) / 2)


def _ample_steps(estimator: str | None, n: int) -> float:
    """Returns about how many steps one anneal takes to overcome the estimator's noise."""
    if estimator == "local":
        return PACE.least_steps
    return (PACE.subtree_steps if estimator == "subtree" else PACE.score_steps) * math.sqrt(n)


def _counted(train: TrainConfig, anneal: AnnealConfig, step_seconds: float, task: Task) -> _Length:
    energy = task.problems[0].pairwise
    steps = max(PACE.least_steps, round(_ample_steps(train.estimator, energy.n)))
    if (anneal.n_annealing, anneal.n_train, train.steps_per_batch) == (None, None, None):
        affordable = task.resources.share * PACE.least_seconds / step_seconds / (anneal.restarts or 1)
        coupled = min(energy.n, 2 * energy.bonds, 64)  # few of these need few steps
        steps = max(steps, round(min(affordable, 4 * 2 ** (coupled / 2))))
    batch = train.steps_per_batch or max(1, min(round(PACE.batch_seconds / step_seconds), steps // 100))
    n_train = anneal.n_train or (5 if anneal.n_annealing else max(5, batch))
    levels = anneal.n_annealing or max(1, round(steps * passes_of(anneal)) // n_train)
    steps = max(1, round(levels * n_train / passes_of(anneal)))
    return _Length(filled(anneal, n_train=n_train, n_annealing=levels, n_warmup=steps // 30), steps, batch)


def _timed(train: TrainConfig, anneal: AnnealConfig, step_seconds: float, task: Task) -> _Length:
    """Fills the time limit with restarts."""
    limit = anneal.time_limit or 0.0
    n = task.problems[0].n
    shortest: float = PACE.least_steps
    if train.estimator != "local":
        shortest = max(PACE.least_steps / 2, min(n, _ample_steps(train.estimator, n)))
    units = min(limit / step_seconds / (shortest * passes_of(anneal)), limit / PACE.shortest_seconds, 10**5)
    restarts = anneal.restarts or max(1, int((np.cumsum(luby_lengths(int(units))) <= units).sum()))
    steps = max(1, round(limit / step_seconds / sum(luby_lengths(restarts))))
    batch = max(1, min(round(PACE.batch_seconds / step_seconds), steps // 25))
    return _Length(filled(anneal, restarts=restarts), steps, batch)


def _variational_rate(estimator: str | None, problem: Problem, steps: int) -> float:
    if estimator == "local":
        return PACE.local_rate / math.sqrt(max(problem.pairwise.effective_degree, 1))
    large = PACE.subtree_rate_spins if estimator == "subtree" else PACE.score_rate_spins
    return PACE.rate * min(1, large / problem.n) ** PACE.rate_exponent / math.sqrt(steps)


def _can_afford_units(model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task) -> bool:
    """Says no if so many instances share a time limit that more steps are worth more than hidden units."""
    if anneal.time_limit is None or task.resources.instances == 1 or not task.is_taught:
        return True
    model = filled(model, units=measuring_units(task.problems[0].n), parents=SIZES.parents)
    seconds = _step_seconds(model, filled(train, samples=SIZES.samples), True, task)
    return anneal.time_limit / len(anneal.goal.stops) / seconds >= PACE.steps_for_units


def _rounded(rate: float) -> float:
    return float(f"{rate:.2g}")


def with_defaults(model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task) -> Sections:
    problem = task.problems[0]
    is_hard_core = anneal.goal.is_optimum and not problem.mask and hard_core(problem.pairwise) is not None
    is_large_and_dense = (
        problem.n >= SIZES.local_spins and problem.pairwise.effective_degree >= SIZES.local_degree
    )
    # A GPU has no kernel for the local estimator, and enough samples to do without it.
    prefers_local = is_large_and_dense and not (task.is_taught or is_hard_core or task.on_gpu or problem.mask)
    suits_local = train.estimator == "local" or prefers_local
    is_treelike = (
        task.is_taught and problem.n > SIZES.units[0][0] and _is_sparse(problem) and not problem.mask
    )
    if is_hard_core:  # nearly every spin has the same value, so further parents would only add noise
        model = filled(model, parents=0)
    if problem.mask:
        model = filled(model, parents=SIZES.counted_parents)
    if is_treelike:
        model = filled(model, units=0, parents=SIZES.treelike_parents)
    has_units = anneal.goal.is_thermal and not suits_local and _can_afford_units(model, train, anneal, task)
    model = filled(model, units=measuring_units(problem.n) if has_units else 0)
    estimator = "score"
    if task.thermal and not (task.quantum or problem.mask):
        estimator = "local" if suits_local and not model.units else "subtree"
    narrow = filled(train, estimator=estimator, samples=SIZES.samples)
    train = filled(train, estimator=estimator, samples=_gpu_samples(model, task)) if task.on_gpu else narrow
    model = filled(model, parents=SIZES.local_parents if train.estimator == "local" else SIZES.parents)
    if anneal.time_limit is not None:
        length = _timed(train, anneal, _step_seconds(model, train, True, task), task)
    else:  # a GPU takes as many steps as the CPU would, and wider ones
        length = _counted(
            train, anneal, _step_seconds(model, narrow, False, task._replace(on_gpu=False)), task
        )
    if task.is_taught:
        rate = (PACE.treelike_rate if is_treelike else PACE.taught_rate) / math.sqrt(length.steps)
    else:
        rate = _variational_rate(train.estimator, problem, length.steps)
    if is_hard_core:
        rate *= PACE.hard_core_factor
    train = filled(train, steps_per_batch=length.steps_per_batch, lr=_rounded(min(rate, PACE.highest_rate)))
    return model, train, length.anneal


def for_ground_state(model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task) -> Sections:
    defaults = GROUND_STATE
    n = task.problems[0].n
    instances = len(task.problems)
    stops = 1 + len(anneal.measure_at)
    parents, units = next((parents, units) for most, parents, units in defaults.sizes if n <= most)
    model = filled(model, parents=min(parents, n), units=units)
    read = min(model.parents or 0, n)
    weights = (n - read / 2) * read
    block_seconds = weights * (COSTS.flip + COSTS.hidden_flip * (model.units or 0)) + COSTS.step
    threads = _threads(bool(anneal.time_limit), task)
    blocks = (anneal.time_limit or defaults.seconds) / stops * threads / (block_seconds * instances)
    pairs = np.clip(
        blocks / defaults.most_steps / 2, defaults.fewest_samples / 128, defaults.most_samples / 128
    )
    train = filled(
        train, estimator="score", samples=_gpu_samples(model, task) if task.on_gpu else 128 * int(pairs)
    )
    step_blocks = math.ceil((train.samples or 64) / 64)
    steps = blocks / step_blocks
    if not anneal.time_limit:
        anneal = filled(anneal, n_train=10)
        wanted = int(np.clip(min(steps, 200 * n), defaults.fewest_steps, defaults.most_steps))
        anneal = filled(anneal, n_warmup=50, n_annealing=wanted * stops // (anneal.n_train or 1))
        steps = (anneal.n_annealing or 1) * (anneal.n_train or 1) / stops
    batch = PACE.batch_seconds * threads / (block_seconds * step_blocks * instances) if task.is_fused else 1
    rate = min(defaults.rate / math.sqrt(max(steps, 1)), PACE.highest_rate / 4)
    if has_linear_link(model.energy_unit, task.problems):  # its weights have far to go
        rate = PACE.highest_rate
    return (
        model,
        filled(train, steps_per_batch=int(max(1, min(batch, steps / 100))), lr=_rounded(rate)),
        anneal,
    )
