"""Chooses between the CPU and a GPU. The choice goes into the run's settings, and so outlasts a resume."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..config.loading import build_config
from ..config.plugins import Objects
from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.gpus import (
    GpuSupport,
    GpuUnavailable,
    asks_for_gpu,
    checked_gpu,
    gpu_index,
    has_gpu,
    require_gpus,
)
from ..engine.placement import Placement
from ..problems.problem import Problem
from ..util import clock
from ..util.errors import InputError, warn
from .engines import engine_of

KEY = "trainer.accelerator"
_LEAST_GPU_SECONDS = 2.0  # a shorter anneal would be over before a GPU is set up


class Trial(NamedTuple):
    """Holds what is needed to try a run's first group on a device."""

    problems: Sequence[Problem]
    place: Placement
    objects: Objects
    plan: Callable[[Config], Config]  # fills in the defaults that suit the accelerator


def _on(accelerator: str, config: Config) -> Config:
    return build_config({KEY: accelerator}, config)


def _require_gpu(config: Config, problem: Problem, place: Placement) -> None:
    require_gpus(config.trainer, place)
    if engine_of(config).gpu_support(config, problem) is GpuSupport.KERNELS:
        checked_gpu(gpu_index(config.trainer, place))


def _is_gpu_quicker(config: Config, trial: Trial) -> bool:
    """Times a few steps on each, with the defaults that suit it.

    A wider step counts for the root of its width, as its noise falls by that.
    """
    problems, place, objects, plan = trial
    engine = engine_of(config)
    limit = config.anneal.time_limit
    if limit and limit < _LEAST_GPU_SECONDS:
        return False
    on_cpu = plan(_on("cpu", config))
    cpu = engine.time_step(on_cpu, problems, place, objects)
    if not limit and cpu.seconds * Timetable.from_config(on_cpu.anneal).steps_per_anneal < _LEAST_GPU_SECONDS:
        return False
    _require_gpu(config, problems[0], place)
    try:
        gpu = engine.time_step(plan(_on("cuda", config)), problems, place, objects)
    except MemoryError:
        raise GpuUnavailable(f"it has too little memory; to use it, lower {engine.memory_keys}") from None
    except (RuntimeError, InputError) as error:  # a user's own code may hold tensors of the CPU
        raise GpuUnavailable(str(error).partition("\n")[0]) from None
    return gpu.seconds / math.sqrt(gpu.width) < cpu.seconds / math.sqrt(cpu.width)


def _chosen(config: Config, trial: Trial) -> str:
    problems, place, *_ = trial
    names_gpus = isinstance(config.trainer.get("devices"), list) or config.model.backend == "cuda-graph"
    try:
        if names_gpus or not place.is_one_device:  # ranks could disagree about a timing
            _require_gpu(config, problems[0], place)
            return "cuda"
        with clock.paused():
            return "cuda" if _is_gpu_quicker(config, trial) else "cpu"
    except GpuUnavailable as error:
        warn(f"the GPU is not used: {error}. {KEY}=cpu does not try it")
        return "cpu"


def with_accelerator(config: Config, trial: Trial) -> Config:
    """Settles `trainer.accelerator`, or refuses a GPU that is unfit.

    On a machine without a GPU, "auto" is left as it is, and means the CPU.
    """
    problems, place, *_ = trial
    engine = engine_of(config)
    if engine.gpu_support(config, problems[0]) is GpuSupport.NONE:
        if not (asks_for_gpu(config.trainer) and engine.reads(KEY, config)):
            return config
        mask = problems[0].mask
        cause = mask.described_mask if mask else f"an energy that is {problems[0].hamiltonian.described_kind}"
        warn(f"protocol={config.protocol} runs on the CPU: it has no CUDA kernels for {cause}")
        return _on("cpu", config)
    if asks_for_gpu(config.trainer):
        try:
            _require_gpu(config, problems[0], place)
        except GpuUnavailable as error:
            raise InputError(f"{KEY}={config.trainer['accelerator']} cannot be used: {error}") from None
        return _on("cuda", config)
    is_open = config.trainer.get("accelerator", "auto") == "auto" and config.model.backend != "numba"
    return _on(_chosen(config, trial), config) if is_open and has_gpu() else config


def resumed_overrides(
    stored: Config, overrides: Mapping[str, Any], problem: Problem, place: Placement
) -> dict[str, Any]:
    """Returns the overrides of a resumed run, which keeps its accelerator if that is still there."""
    kept = {name: value for name, value in overrides.items() if (name, value) != (KEY, "auto")}
    config = build_config(kept, stored)
    if not asks_for_gpu(config.trainer) or engine_of(config).gpu_support(config, problem) is GpuSupport.NONE:
        return kept
    try:
        _require_gpu(config, problem, place)
    except GpuUnavailable as error:
        if KEY in kept:
            raise InputError(f"{KEY}={kept[KEY]} cannot be used: {error}") from None
        warn(f"this run began on a GPU, and goes on on the CPU: {error}")
        is_recorded = config.model.backend == "cuda-graph"
        return kept | {KEY: "cpu"} | ({"model.backend": "auto"} if is_recorded else {})
    return kept
