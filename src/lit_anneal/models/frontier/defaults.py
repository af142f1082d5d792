"""The frontier's settings, from the problem's size, degree and scale. docs/frontier.md says why."""

import math
from collections.abc import Sequence

import numpy as np

from ...config.defaults import START_TEMPERATURE, Resources, fill
from ...config.schema import Config
from ...problems.problem import Problem, mean_scale
from ...timetable import luby_lengths, passes_of

FLOOR_SHARE = 0.02  # of the starting width; a narrower link would leave too few samples that differ
_LOCAL_DEGREE, _LOCAL_SPINS = 12, 200  # from here on the local estimator's bias costs less than noise
_SHORTEST_SECONDS = 0.08  # of a restart, so that setting it up stays a small part
_BATCH_SECONDS = 0.02  # long enough to hide Lightning's cost per batch, short enough to stop promptly
_LEAST_SECONDS = 3.0  # an anneal that is shorter than the start-up saves the user nothing
_LEAST_STEPS = 1000  # Adam's second moment needs about this many to settle

# Seconds for a block of 64 samples, fitted on an AVX-512 CPU.
_SITE_SECONDS, _WEIGHT_SECONDS, _LOCAL_WEIGHT_SECONDS, _STEP_SECONDS = 8e-8, 7e-9, 1.3e-8, 5e-6
_UNFUSED_FACTOR, _UNFUSED_SECONDS = 4, 1e-3  # a step through autograd
# The share of the allowed parents that sites really have, per edge of a site and on random graphs.
_SPARSE_FILL, _RANDOM_FILL = 0.125, 0.7

# Found by scans over lattices, random graphs and dense problems.
_SUBTREE_STEPS, _SCORE_STEPS = 50, 150  # times sqrt(N)
_SUBTREE_RATE_SPINS, _SCORE_RATE_SPINS = 300, 1000  # beyond these the rate falls, as N to this power:
_RATE_EXPONENT = 0.2
_RATE_OVER_STEPS, _LOCAL_RATE, _MAX_RATE = 0.25, 0.1, 0.02
_SAMPLES, _PARENTS, _LOCAL_PARENTS = 128, 48, 64


def effective_degree(problem: Problem) -> float:
    """How many couplings share a typical spin's local field; a few strong ones count as few."""
    squares = np.tile((problem.couplings / problem.scale) ** 2, 2)
    total, fourth = (np.bincount(problem.edges.ravel(), power, problem.n) for power in (squares, squares**2))
    return float(np.median(total[fourth > 0] ** 2 / fourth[fourth > 0])) if fourth.any() else 0.0


def width_floor(config: Config, problems: Sequence[Problem]) -> float:
    """The width below which the frontier's conditionals stop sharpening during training."""
    start = (config.anneal.temperature or 0.0) + (config.anneal.field or 0.0)
    if scales := config.anneal.scales:
        start *= scales[-1] / scales[0]
    if config.anneal.final_temperature:
        return config.anneal.final_temperature
    return FLOOR_SHARE * start if start else START_TEMPERATURE * mean_scale(problems)


def is_fused(config: Config, one_device: bool) -> bool:
    """Whether whole steps can run in the frontier's CPU kernel."""
    trainer = config.trainer
    return (
        one_device
        and config.protocol in ("vca", "cqo")
        and config.model.backend in ("auto", "numba")
        and trainer.get("accelerator", "auto") in ("auto", "cpu")
        and str(trainer.get("precision", 32)).startswith("32")
        and trainer.get("gradient_clip_val") is None
    )


def _step_seconds(config: Config, problems: Sequence[Problem], resources: Resources) -> float:
    """A rough cost of one frontier step, from a formula so that a seed repeats its run on any machine."""
    is_timed = config.anneal.time_limit is not None
    threads, instances = (resources.threads, resources.instances) if is_timed else (2, len(problems))
    n, edges, parents = problems[0].n, len(problems[0].couplings), config.model.parents or 0
    is_local = config.train.estimator == "local"
    filled = _RANDOM_FILL if is_local else min(1.0, _SPARSE_FILL * edges / n)
    weights = min(n * n / 2, max(edges, n * parents * filled))
    blocks = instances * math.ceil((config.train.samples or 64) / 64)
    block_seconds = _SITE_SECONDS * n + (_LOCAL_WEIGHT_SECONDS if is_local else _WEIGHT_SECONDS) * weights
    seconds = blocks * block_seconds / min(threads, blocks) + _STEP_SECONDS
    return seconds if is_fused(config, resources.one_device) else _UNFUSED_FACTOR * seconds + _UNFUSED_SECONDS


def _ample_steps(config: Config, n: int) -> float:
    """About how long one anneal takes to overcome the estimator's noise."""
    if config.train.estimator == "local":
        return _LEAST_STEPS
    return (_SUBTREE_STEPS if config.train.estimator == "subtree" else _SCORE_STEPS) * math.sqrt(n)


def _counted_steps(config: Config, problem: Problem, step_seconds: float, share: float) -> int:
    """Fills in the schedule, and returns the steps that one anneal spends on each scale."""
    anneal, train = config.anneal, config.train
    steps = max(_LEAST_STEPS, round(_ample_steps(config, problem.n)))
    if (anneal.n_annealing, anneal.n_train, train.steps_per_batch) == (None, None, None):
        affordable = share * _LEAST_SECONDS / step_seconds / (anneal.restarts or 1)
        coupled = min(problem.n, 2 * len(problem.couplings), 64)  # few of these need few steps
        steps = max(steps, round(min(affordable, 4 * 2 ** (coupled / 2))))
    fill(train, steps_per_batch=max(1, min(round(_BATCH_SECONDS / step_seconds), steps // 100)))
    steps = round(steps * passes_of(anneal))
    fill(anneal, n_train=max(5, train.steps_per_batch or 1) if anneal.n_annealing is None else 5)
    fill(anneal, n_annealing=max(1, steps // (anneal.n_train or 1)))
    steps = (anneal.n_annealing or 1) * (anneal.n_train or 1)
    steps = max(1, round(steps / passes_of(anneal)))
    fill(anneal, n_warmup=steps // 30)
    return steps


def _timed_steps(config: Config, n: int, step_seconds: float) -> int:
    """Fills the time limit with restarts, and returns the expected length of the shortest."""
    limit = config.anneal.time_limit or 0.0
    shortest = max(_LEAST_STEPS / 2, min(n, _ample_steps(config, n)))
    if config.train.estimator == "local":
        shortest = _LEAST_STEPS
    shortest *= passes_of(config.anneal)
    units = min(limit / step_seconds / shortest, limit / _SHORTEST_SECONDS, 10**5)
    fill(config.anneal, restarts=max(1, int((np.cumsum(luby_lengths(int(units))) <= units).sum())))
    steps = max(1, round(limit / step_seconds / sum(luby_lengths(config.anneal.restarts or 1))))
    fill(config.train, steps_per_batch=max(1, min(round(_BATCH_SECONDS / step_seconds), steps // 25)))
    return steps


def fill_defaults(config: Config, problems: Sequence[Problem], resources: Resources) -> None:
    n, degree = problems[0].n, effective_degree(problems[0])
    estimator = "local" if n >= _LOCAL_SPINS and degree >= _LOCAL_DEGREE else "subtree"
    fill(config.train, estimator=estimator if config.protocol == "vca" else "score", samples=_SAMPLES)
    is_local = config.train.estimator == "local"
    fill(config.model, parents=_LOCAL_PARENTS if is_local else _PARENTS)
    step_seconds = _step_seconds(config, problems, resources)
    if config.anneal.time_limit is None:
        steps = _counted_steps(config, problems[0], step_seconds, resources.share)
    else:
        steps = _timed_steps(config, n, step_seconds)
    large = _SUBTREE_RATE_SPINS if config.train.estimator == "subtree" else _SCORE_RATE_SPINS
    shrink = min(1, large / n) ** _RATE_EXPONENT
    rate = (
        _LOCAL_RATE / math.sqrt(max(degree, 1)) if is_local else _RATE_OVER_STEPS * shrink / math.sqrt(steps)
    )
    fill(config.train, lr=float(f"{min(rate, _MAX_RATE):.2g}"))
