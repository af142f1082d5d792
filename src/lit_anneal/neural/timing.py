"""Times a model's step on a device, for `trainer.accelerator=auto`."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import torch

from ..config.plugins import Objects
from ..config.schema import Config
from ..engine.base import StepTime
from ..engine.gpus import asks_for_gpu, gpu_index, is_emulated
from ..engine.placement import Placement
from ..kernels.primitives.noise import Draw
from ..kernels.training.descent import Descent
from ..problems.problem import Problem
from ..problems.programs.penalties import annealed_forms
from ..util import clock
from .data import Batch, batch_of
from .models.base import Ansatz
from .models.bridge import zeros_like
from .models.extras import HasFusedDescent, HasGpuDescent
from .models.families import build_model
from .models.family import Start
from .planning import expects_fused_step
from .process_state import restoring_globals
from .ranks import Ranks

_FUSED_STEPS = 4  # in one call, so that its own cost is a small part


def _plain_step(model: Ansatz, batch: Batch, draw: Draw, has_field: bool) -> None:
    spins, log_prob = model.sample(draw)
    batch.energy(spins)
    if has_field:
        model.flip_log_ratios(spins)
    if log_prob.requires_grad:
        log_prob.sum().backward()


def _to_its_end(step: partial, device: torch.device) -> None:
    step()
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def _fused_plan(config: Config, model: Ansatz, draw: Draw) -> Descent:
    estimator = config.train.estimator
    plan = Descent(
        draw,
        _FUSED_STEPS,
        config.anneal.temperature or 0.0,
        0.0,
        0,
        estimator == "local",
        estimator == "subtree",
    )
    return plan._replace(fields=np.full(model.n, config.anneal.field)) if config.anneal.field else plan


def time_step(config: Config, problems: Sequence[Problem], place: Placement, objects: Objects) -> StepTime:
    """Times the sampling and the gradient of a model of its own, in the way that the run would take."""
    is_real_gpu = asks_for_gpu(config.trainer) and not is_emulated()
    device = torch.device("cuda", gpu_index(config.trainer, place)) if is_real_gpu else torch.device("cpu")
    problems = annealed_forms(problems, config.anneal.soften)
    has_field = bool(config.anneal.field)
    draw = Draw(config.train.samples or 1)
    with restoring_globals():
        model = build_model(config.model, problems, Start(config.seed, config.anneal, objects))
        model.threads = place.threads
        model.emulates_gpu = asks_for_gpu(config.trainer) and is_emulated()
        model.set_fluctuations(config.anneal.temperature or 0.0, config.anneal.field or 0.0)
        torch.set_num_threads(1 if model.uses_kernels else place.threads)
        is_fused = problems[0].hamiltonian.has_couplings and expects_fused_step(
            config, problems[0], 1, has_field
        )
        try:
            model.to(device)
            step, steps = _step(config, model, batch_of(problems).to(device), draw, is_fused)
            seconds = clock.quickest_call(partial(_to_its_end, step, device))
        except torch.OutOfMemoryError:
            raise MemoryError from None
    return StepTime(seconds / steps, draw.size)


def _step(config: Config, model: Ansatz, batch: Batch, draw: Draw, is_fused: bool) -> tuple[partial, int]:
    """Returns a call that takes some steps, and how many."""
    if not (is_fused and (model.can_descend or model.gpu)):
        return partial(_plain_step, model, batch, draw, bool(config.anneal.field)), 1
    weights = cast(HasFusedDescent, model).weights
    moments = (zeros_like(weights), zeros_like(weights))
    plan = _fused_plan(config, model, draw)
    if model.gpu:
        return partial(cast(HasGpuDescent, model).descend_on_gpu, plan, moments, Ranks()), plan.steps
    return partial(model.descend, plan, moments), plan.steps
