"""Chooses what the user left unset, from the problem's size, degree and scale. docs/frontier.md says why."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..problems.problem import Problem, mean_scale
from ..timetable import Timetable, luby_lengths
from .schema import NEURAL_PROTOCOLS, RNN_KINDS, Config

START_TEMPERATURE = 0.9  # these three are in units of the problem's scale
START_FIELD = 1.5
FINAL_VALUE = 1e-8
LOCAL_ESTIMATOR_DEGREE = 12
_SHORTEST_SECONDS = 0.08  # of a restart
_BATCH_SECONDS = 0.02  # long enough to hide Lightning's cost per batch, short enough to stop promptly
_ROW_SECONDS = 0.02
_LEAST_SECONDS = 3.0  # an anneal that is shorter than the start-up saves the user nothing


class Resources(NamedTuple):
    threads: int
    one_device: bool
    share: float  # of the run, for this group of problems


def _fill(section: Any, **values: Any) -> None:
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def effective_degree(problem: Problem) -> float:
    """How many couplings share a typical spin's local field; a few strong ones count as few."""
    squares = np.tile((problem.couplings / problem.scale) ** 2, 2)
    total, fourth = (np.bincount(problem.edges.ravel(), power, problem.n) for power in (squares, squares**2))
    return float(np.median(total[fourth > 0] ** 2 / fourth[fourth > 0])) if fourth.any() else 0.0


def frontier_floor(config: Config, problems: Sequence[Problem]) -> float:
    """The width below which the frontier's conditionals stop sharpening during training."""
    start = (config.anneal.temperature or 0.0) + (config.anneal.field or 0.0)
    return 0.02 * start if start else START_TEMPERATURE * mean_scale(problems)


def is_fused_frontier(config: Config, one_device: bool) -> bool:
    """Whether whole steps can run in the frontier's CPU kernel."""
    trainer = config.trainer
    return (
        one_device
        and config.protocol in ("vca", "cqo")
        and config.model.kind == "frontier"
        and config.model.backend != "torch"
        and trainer.get("accelerator", "auto") in ("auto", "cpu")
        and str(trainer.get("precision", 32)).startswith("32")
        and trainer.get("gradient_clip_val") is None
    )


def _step_seconds(config: Config, problems: Sequence[Problem], resources: Resources) -> float:
    """A rough cost of one frontier step, from a formula so that a seed repeats its run on any machine."""
    threads = resources.threads if config.anneal.time_limit else 2
    n, edges, parents = problems[0].n, len(problems[0].couplings), config.model.parents or 0
    is_local = config.train.estimator == "local"
    weights = min(n * n / 2, max(edges, n * parents * min(1.0, 0.125 * edges / n if not is_local else 0.7)))
    blocks = len(problems) * math.ceil((config.train.samples or 64) / 64)
    seconds = blocks * (8e-8 * n + (1.3e-8 if is_local else 7e-9) * weights) / min(threads, blocks) + 5e-6
    return seconds if is_fused_frontier(config, resources.one_device) else 4 * seconds + 1e-3


def _ample_steps(config: Config, n: int) -> float:
    """About how long one anneal takes to overcome the estimator's noise."""
    return {"local": 1000, "subtree": 50 * math.sqrt(n)}.get(config.train.estimator or "", 150 * math.sqrt(n))


def _counted_steps(config: Config, problem: Problem, step_seconds: float, share: float) -> int:
    """Fills in the schedule, and returns the length of one anneal."""
    anneal, train = config.anneal, config.train
    steps = max(1000, round(_ample_steps(config, problem.n)))
    if (anneal.n_annealing, anneal.n_train, train.steps_per_batch) == (None, None, None):
        affordable = share * _LEAST_SECONDS / step_seconds / (anneal.restarts or 1)
        coupled = min(problem.n, 2 * len(problem.couplings), 64)  # few of these need few steps
        steps = max(steps, round(min(affordable, 4 * 2 ** (coupled / 2))))
    _fill(train, steps_per_batch=max(1, min(round(_BATCH_SECONDS / step_seconds), steps // 100)))
    _fill(anneal, n_train=max(5, train.steps_per_batch or 1) if anneal.n_annealing is None else 5)
    _fill(anneal, n_annealing=max(1, steps // (anneal.n_train or 1)))
    steps = (anneal.n_annealing or 1) * (anneal.n_train or 1)
    _fill(anneal, n_warmup=steps // 30)
    return steps


def _timed_steps(config: Config, n: int, step_seconds: float) -> int:
    """Fills the time limit with restarts, and returns the expected length of the shortest."""
    limit = config.anneal.time_limit or 0.0
    shortest = 1000 if config.train.estimator == "local" else max(500, min(n, _ample_steps(config, n)))
    units = min(limit / step_seconds / shortest, limit / _SHORTEST_SECONDS, 10**5)
    _fill(config.anneal, restarts=max(1, int((np.cumsum(luby_lengths(int(units))) <= units).sum())))
    steps = max(1, round(limit / step_seconds / sum(luby_lengths(config.anneal.restarts or 1))))
    _fill(config.train, steps_per_batch=max(1, min(round(_BATCH_SECONDS / step_seconds), steps // 25)))
    return steps


def _frontier_defaults(config: Config, problems: Sequence[Problem], resources: Resources) -> None:
    n, degree = problems[0].n, effective_degree(problems[0])
    estimator = "local" if n >= 200 and degree >= LOCAL_ESTIMATOR_DEGREE else "subtree"
    _fill(config.train, estimator=estimator if config.protocol == "vca" else "score", samples=128)
    is_local = config.train.estimator == "local"
    _fill(config.model, parents=64 if is_local else 48)
    step_seconds = _step_seconds(config, problems, resources)
    if config.anneal.time_limit is None:
        steps = _counted_steps(config, problems[0], step_seconds, resources.share)
    else:
        steps = _timed_steps(config, n, step_seconds)
    shrink = min(1, (300 if config.train.estimator == "subtree" else 1000) / n) ** 0.2
    rate = 0.1 / math.sqrt(max(degree, 1)) if is_local else 0.25 * shrink / math.sqrt(steps)
    _fill(config.train, lr=float(f"{min(rate, 0.02):.2g}"))


def sweep_work(config: Config, problems: Sequence[Problem]) -> float:
    """Vector multiply-adds in one SA or SQA step; each takes about a nanosecond."""
    blocks = len(problems) * math.ceil((config.baseline.runs or 1) / 16)
    slices = config.baseline.slices if config.protocol == "sqa" else 1
    return blocks * slices * (2 * len(problems[0].couplings) + 20 * problems[0].n)


def _metrics_rows(config: Config, problems: Sequence[Problem]) -> int:
    """Few enough that writing them does not slow a brief run."""
    steps = Timetable.from_config(config.anneal).steps_per_anneal * (config.anneal.restarts or 1)
    if config.protocol in NEURAL_PROTOCOLS and config.anneal.time_limit is None:
        return int(np.clip(steps / 25, 50, 200))
    seconds = config.anneal.time_limit or 1e-9 * sweep_work(config, problems) * steps
    return int(np.clip(seconds / _ROW_SECONDS, 20, 200))


def unused_keys(config: Config) -> dict[str, float | None]:
    """The schedule keys that this run ignores, with the values that it records for them."""
    unused: dict[str, float | None] = {}
    if config.protocol not in ("vca", "rvqa", "sa"):
        unused["anneal.temperature"] = 0.0
    if config.protocol not in ("vqa", "rvqa", "sqa"):
        unused["anneal.field"] = 0.0
    if config.anneal.time_limit is not None:
        unused |= {"anneal.n_warmup": None, "anneal.n_annealing": None}
    return unused


def resolve(config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
    """A copy of the config with a value for everything that this group's run uses."""
    config = copy.deepcopy(config)
    anneal, protocol, scale = config.anneal, config.protocol, mean_scale(problems)
    is_timed = anneal.time_limit is not None
    _fill(anneal, temperature=START_TEMPERATURE * scale, field=START_FIELD * scale)
    if protocol not in NEURAL_PROTOCOLS:
        _fill(config.baseline, runs=16 * resources.threads if is_timed else 32, final=FINAL_VALUE * scale)
        _fill(config.baseline, slice_temperature=START_TEMPERATURE * scale if protocol == "sqa" else None)
        _fill(anneal, n_warmup=100 if protocol == "sa" else 0, n_annealing=2000 if protocol == "sa" else 400)
    elif config.model.kind in ("auto", "frontier"):
        config.model.kind = "frontier"
        _frontier_defaults(config, problems, resources)
    else:
        if config.model.kind in RNN_KINDS:
            depth = max(1, math.ceil(math.log2(problems[0].n)))
            _fill(config.model, layers=depth if config.model.kind == "dilated" else 1)
        _fill(
            config.train,
            samples=50,
            lr=5e-4,
            steps_per_batch=5 if protocol in ("vca", "cqo") else 1,
            estimator="score",
        )
        _fill(anneal, n_warmup=1000, n_annealing=256)
    _fill(anneal, n_train=5, restarts=1)
    _fill(config.log, rows=_metrics_rows(config, problems))
    for name, value in unused_keys(config).items():
        setattr(anneal, name.removeprefix("anneal."), value)
    return config
