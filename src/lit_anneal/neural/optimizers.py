"""The optimiser and learning-rate scheduler that a run's keys name."""

import inspect
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from torch import optim
from torch.optim import lr_scheduler

from ..config.plugins import Objects, construct, is_plugin, name_of, parse_plugin
from ..config.schema import TrainConfig
from ..util.errors import require
from .steps.reconfiguration import StochasticReconfiguration

_LENGTHS = {"T_max", "total_iters", "total_steps"}  # what torch's schedulers call their number of steps


def _named(key: str, name: str, home: ModuleType, base: type, objects: Objects) -> Callable[..., Any]:
    if is_plugin(name):
        return parse_plugin(key, name).load(objects, base)
    known = {
        k: v for k, v in vars(home).items() if isinstance(v, type) and issubclass(v, base) and v is not base
    }
    known = {
        k: v for k, v in known.items() if k not in ("SparseAdam", "_LRScheduler")
    }  # no gradient is sparse
    wanted = "cosineannealinglr" if name.lower() == "cosine" else name.lower()
    found = [kind for known_name, kind in known.items() if known_name.lower() in (wanted, f"{wanted}lr")]
    require(found, f"{key}={name!r} is not one of: {', '.join(sorted(known))}, FILE.py:Class")
    return found[0]


def optimizer_of(train: TrainConfig, objects: Objects) -> Callable[..., Any] | None:
    """Returns what makes the optimiser, or None for standard Adam, which has kernels."""
    if train.is_standard_adam:
        return None
    require(
        "lr" not in train.optimizer_args, "set the learning rate as train.lr, not in train.optimizer_args"
    )
    kind = (
        StochasticReconfiguration
        if train.is_reconfiguration
        else _named("train.optimizer", train.optimizer, optim, optim.Optimizer, objects)
    )
    return partial(construct, "train.optimizer", kind, **train.optimizer_args)


def scheduler_of(train: TrainConfig, steps: int | None, objects: Objects) -> Callable[..., Any] | None:
    """Unless it is given a length, it spans the `steps` of one anneal. A timed run does not know those."""
    if train.scheduler is None:
        return None
    kind = _named("train.scheduler", train.scheduler, lr_scheduler, lr_scheduler.LRScheduler, objects)
    arguments = dict(train.scheduler_args)
    for name in _LENGTHS & inspect.signature(kind).parameters.keys() - {
        *arguments,
        *getattr(kind, "keywords", ()),
    }:
        require(steps, f"under a time limit, {name_of(kind)} needs its steps as train.scheduler_args.{name}")
        arguments[name] = steps
    return partial(construct, "train.scheduler", kind, **arguments)
