"""Checks that involve more than one key, or the problem."""

import itertools

import psutil

from ..errors import InputError
from ..problems.lattice import find_lattice
from ..problems.problem import Problem
from .plugins import plugins_of
from .schema import MODEL_KINDS, NEURAL_PROTOCOLS, RNN_KINDS, AnnealConfig, Config, ProblemConfig


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def _check_problem(problem: ProblemConfig) -> None:
    _require(
        problem.instances == 1 or problem.best_known is None, "problem.best_known needs problem.instances=1"
    )
    if problem.path is not None:
        _require(
            problem.instances == 1, "problem.instances applies to generated problems, not to problem.path"
        )
        has_field = problem.field or problem.random_field
        _require(not has_field, "problem.field and problem.random_field do not apply to problem.path")
        return
    _require(problem.format is None, "problem.format needs problem.path")
    if problem.kind == "wishart":
        enough = problem.size > 1 and problem.alpha * problem.size >= 1
        _require(enough, "wishart needs problem.size >= 2 and problem.alpha x problem.size >= 1")


def _check_schedule(anneal: AnnealConfig) -> None:
    if anneal.schedule != "piecewise":
        _require(not anneal.knots, "anneal.knots needs anneal.schedule=piecewise")
        return
    knots = anneal.knots
    _require(
        len(knots) > 1
        and all(len(knot) == 2 and 0 <= knot[1] < 1e6 for knot in knots)
        and (knots[0][0], knots[-1][0]) == (0, 1)
        and all(before[0] < after[0] for before, after in itertools.pairwise(knots)),
        "anneal.knots must be [t, factor] pairs with t rising from 0 to 1, as in [[0,1],[0.2,0.5],[1,0]]",
    )


def _check_trainer(config: Config) -> None:
    trainer = config.trainer
    devices, nodes = trainer.get("devices", 1), trainer.get("num_nodes", 1)
    is_count = type(devices) is int and (devices >= 1 or devices == -1)
    _require(
        is_count or devices == "auto" or isinstance(devices, list),
        "trainer.devices must be a count or a list",
    )
    _require(type(nodes) is int and nodes >= 1, "trainer.num_nodes must be a whole number, at least 1")
    clip = trainer.get("gradient_clip_val")
    _require(
        clip is None or (type(clip) in (int, float) and clip > 0), "trainer.gradient_clip_val must be above 0"
    )
    _require(trainer.get("strategy", "auto") in ("auto", "ddp"), "trainer.strategy must be auto or ddp")
    precision = str(trainer.get("precision", 32))
    known = ("32", "32-true", "64", "64-true", "bf16-mixed")
    _require(precision in known, f"trainer.precision must be one of: {', '.join(known)}")
    if config.protocol not in NEURAL_PROTOCOLS:
        _require(
            devices == 1 and nodes == 1, "SA and SQA run in one process: use threads, not trainer.devices"
        )
    elif config.model.backend == "numba":
        is_plain_cpu = trainer.get("accelerator", "cpu") in ("cpu", "auto") and precision.startswith("32")
        _require(is_plain_cpu, "model.backend=numba needs trainer.accelerator=cpu and trainer.precision=32")


def check_config(config: Config) -> None:
    _check_problem(config.problem)
    _check_schedule(config.anneal)
    _check_trainer(config)
    model = config.model
    is_known = model.kind in MODEL_KINDS or ".py:" in model.kind
    _require(is_known, f"model.kind={model.kind!r} is not one of: {', '.join(MODEL_KINDS)}, FILE.py:Class")
    plugins_of(config)
    if config.protocol in NEURAL_PROTOCOLS:
        is_frontier = model.kind in ("auto", "frontier")
        _require(not (is_frontier and model.share_weights), "model.share_weights needs an RNN as model.kind")
        estimator = config.train.estimator
        fits = estimator in (None, "score") or (is_frontier and config.protocol == "vca")
        _require(fits, f"train.estimator={estimator} needs vca and the frontier")
        is_flat = model.kind in RNN_KINDS and model.kind != "dilated"
        _require(not is_flat or model.layers in (None, 1), "model.layers needs model.kind=dilated")
    else:
        _require(not config.callbacks, "callbacks are Lightning plug-ins; for SA and SQA use anneal.schedule")
        _require(
            config.anneal.restarts in (None, 1), "anneal.restarts is for neural protocols; use baseline.runs"
        )


def _bytes_needed(config: Config, problems: list[Problem]) -> int:
    """A rough figure, enough to refuse what cannot possibly fit."""
    n, edges, model = problems[0].n, len(problems[0].couplings), config.model
    if config.protocol not in NEURAL_PROTOCOLS:
        slices = config.baseline.slices if config.protocol == "sqa" else 1
        return len(problems) * ((config.baseline.runs or 1) + 15) * (slices + 1) * n * 7
    samples = (config.train.samples or 0) + 15
    if model.kind not in RNN_KINDS:
        weights = edges + n * min(model.parents or 0, n) // 3
        return len(problems) * (weights * (40 + samples // 16) + samples * n * 12)
    cells = n * (model.layers or 1)
    inputs = {"vanilla1d": 1, "tensor2d": 8}.get(model.kind, 2) * model.hidden
    weights = cells // (n if model.share_weights else 1) * inputs * model.hidden
    return len(problems) * (16 * weights + 8 * cells * model.hidden * samples)


def check_fit(config: Config, problems: list[Problem]) -> None:
    """Whether the resolved settings suit these problems and this machine."""
    problem, kind = problems[0], config.model.kind
    for key, plugin in plugins_of(config):
        _require(
            plugin.file.suffix == ".py" and plugin.file.is_file(), f"{key}: {plugin.file} is not a .py file"
        )
    if config.protocol in NEURAL_PROTOCOLS and kind in ("vanilla2d", "tensor2d"):
        _require(
            find_lattice(problem),
            f"model.kind={kind} needs a square lattice numbered row by row, and {problem.name} is not one; "
            "model.kind=frontier fits any graph",
        )
    needed, total = _bytes_needed(config, problems), psutil.virtual_memory().total
    neural_keys = "model.hidden, model.parents, train.samples"
    keys = neural_keys if config.protocol in NEURAL_PROTOCOLS else "baseline.runs, baseline.slices"
    _require(
        needed <= total,
        f"this run needs about {needed / 1e9:,.0f} GB of memory and the machine has {total / 1e9:,.0f} GB; "
        f"lower {keys} or problem.instances",
    )
