"""Runs a neural protocol under a Lightning Trainer."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pytorch_lightning as pl
import torch

from ..config.plugins import construct
from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.gpus import asks_for_gpu, is_emulated, own_gpu
from ..engine.group import GroupRun
from ..engine.outcome import Interrupted, Outcome
from ..mcmc.populations import Populations
from ..problems.operators.symmetries import symmetry_group
from ..problems.problem import Problem
from ..util.errors import RunError
from .callbacks.measuring import Measuring
from .callbacks.population_training import PopulationTraining
from .callbacks.supervision import FitWork, Supervision
from .callbacks.symmetry_averaging import SymmetryAveraging
from .data import IsingDataModule, batch_of
from .field import TransverseField
from .hardware import hardware_of, is_lost_contact
from .method import VariationalAnnealer
from .models.base import Ansatz
from .models.families import build_model
from .models.family import Start
from .models.frontier.defaults import width_floor
from .models.wavefunction import Wavefunction
from .optimizers import optimizer_of, scheduler_of
from .outcome import outcome_of
from .planning import FINAL_SAMPLES, expects_cuda_kernels
from .plugins import load_callbacks
from .process_state import restoring_globals
from .trained import start_from
from .trainer import ProcessSetUp, build_trainer

MakeModule = Callable[..., VariationalAnnealer]
_NO_KERNELS = (
    "on the GPU, the steps ran as PyTorch's own operations; our CUDA kernels need the frontier in float32, "
    "the estimator score or subtree, and standard Adam"
)


def _model(config: Config, problems: Sequence[Problem], run: GroupRun) -> Ansatz:
    model = build_model(config.model, problems, Start(config.seed, config.anneal, run.context.objects))
    model.emulates_gpu = asks_for_gpu(config.trainer) and is_emulated()
    if config.model.init_from and not run.context.resume_from:
        start_from(model, Path(config.model.init_from))
    return model


def _module(make: MakeModule, model: Ansatz, config: Config, run: GroupRun) -> VariationalAnnealer:
    anneal = config.anneal
    objects = run.context.objects
    steps = None if anneal.time_limit else Timetable.from_config(anneal).steps_per_anneal
    least_samples = max(config.eval.samples or 1, run.kept_states)
    module = construct(
        "protocol",
        make,
        model,
        samples=config.train.samples,
        lr=config.train.lr,
        seed=config.seed,
        eval_samples=config.eval.samples or max(least_samples, FINAL_SAMPLES),
        gradient_clip=config.trainer.get("gradient_clip_val"),
        estimator=config.train.estimator,
        optimizer=optimizer_of(config.train, objects),
        scheduler=scheduler_of(config.train, steps, objects),
        transverse_field=TransverseField(anneal.site_fields) if anneal.site_fields else None,
    )
    module.stores_problems = False
    module.evaluation.least = least_samples
    module.evaluation.kept_states = run.kept_states
    module.evaluation.judged_by = batch_of(run.problems) if anneal.soften else None
    return module


def _prepare_measuring(
    module: VariationalAnnealer, config: Config, problems: Sequence[Problem], run: GroupRun
) -> None:
    observers = run.observers()
    for stage in module.stages:
        if isinstance(stage, Measuring):
            stage.observers = observers
    if isinstance(module.model, Wavefunction) and config.model.is_averaged:
        group = symmetry_group(
            problems[0], config.anneal.site_fields, bool(config.anneal.field), config.model.symmetries or 1
        )
        if len(group) > 1:
            module.stages.insert(0, SymmetryAveraging(module.model, group))
    settings = config.population
    if settings.teach and any(weights.numel() for weights in module.model.parameters()):
        stops = config.anneal.goal.stops
        gpu = (
            own_gpu(config.trainer, run.context.place) if expects_cuda_kernels(config, problems[0]) else None
        )
        populations = Populations(
            problems, settings.members or 1, settings.count or 1, config.seed, run.threads, stops, gpu
        )
        sweeps = None if config.anneal.time_limit else settings.sweeps
        module.stages.append(PopulationTraining(module.model, populations, sweeps))


def _run_trainer(
    trainer: pl.Trainer, module: VariationalAnnealer, data: IsingDataModule, run: GroupRun
) -> None:
    """Fits, and turns the libraries' failures into the package's own."""
    try:
        trainer.fit(module, data, ckpt_path=run.context.resume_from, weights_only=True)
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):  # Lightning would end a notebook's kernel
            raise error.__context__ from None
        raise
    except RunError as error:
        raise Interrupted(str(error), module.best.spins.cpu().numpy()) from None
    except torch.OutOfMemoryError:
        raise MemoryError from None
    except RuntimeError as error:
        if "can't allocate memory" in str(error):  # on the CPU, torch has no type for it
            raise MemoryError from None
        if trainer.world_size > 1 and is_lost_contact(error):
            raise RunError("lost contact with another rank, which has died or hung") from None
        raise


def fit(make: MakeModule, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
    with restoring_globals():
        module = _module(make, _model(config, problems, run), config, run)
        if not config.anneal.goal.is_optimum:
            _prepare_measuring(module, config, problems, run)
        schedule, plugins = load_callbacks(config.callbacks, run.timetable(), run.context.objects)
        schedule.steps_per_batch = config.train.steps_per_batch or 1
        module.logs_metrics = bool(plugins)  # the run has its own log
        hardware, environment = hardware_of(
            config.trainer, config.model.backend, run.context.place, config.rank_timeout
        )
        set_up = ProcessSetUp(run.threads, are_asked_for=config.threads is not None)
        parts = [set_up, schedule, *plugins, Supervision(FitWork(module, schedule, run))]
        trainer = build_trainer(config.trainer | hardware, environment, run.loop.checkpoints, parts)
        _run_trainer(trainer, module, IsingDataModule(problems), run)
        module.model.to(trainer.strategy.root_device)  # Lightning has moved it to the CPU
        if asks_for_gpu(config.trainer) and module.step_kind == "plain":
            module.add_note(_NO_KERNELS, is_warning=False)
        return outcome_of(module, run.problems, schedule.seconds, width_floor(config.anneal, run.problems))
