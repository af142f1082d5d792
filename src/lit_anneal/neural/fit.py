"""Runs a neural protocol under a Lightning Trainer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..callbacks import AnnealingSchedule
from ..callbacks.checkpoint_io import RunCheckpointIO
from ..callbacks.supervision import Supervision
from ..config.plugins import parse_plugin
from ..config.schema import Config
from ..errors import InputError, RunError
from ..models.families import build_model, family_of
from ..models.frontier.defaults import width_floor
from ..problems.problem import Problem
from ..protocols.annealer import VariationalAnnealer
from ..protocols.data import IsingDataModule, stack_couplings
from ..protocols.ensembles import log_probs, resampled, take_census
from ..protocols.evaluation import Evaluation
from ..protocols.thermometer import widen
from ..services.cluster import is_under_srun, is_under_torchrun
from ..services.outcome import WITNESSES, Interrupted, Outcome
from ..services.supervisor import Supervisor
from ..timetable import Timetable
from .process_state import borrowed_globals

# The Boltzmann samples and magnetisations come from a pool of the model's samples, within these bounds.
_EFFECTIVE_POOL, _POOL_PER_STATE, _POOL_VALUES = 20_000, 50, 10**7


class _Threads(pl.Callback):
    """torch's idle threads spin, so it gets a single one while the kernels do the work."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        module.model.threads = self.threads
        torch.set_num_threads(1 if module.model.uses_kernels else self.threads)


def _callbacks(config: Config) -> tuple[AnnealingSchedule, list[pl.Callback]]:
    """A plug-in that is a schedule takes the timetable first, and replaces the built-in one."""
    timetable, plugins = Timetable.from_config(config.anneal), []
    for plugin in (parse_plugin("callbacks", entry) for entry in config.callbacks):
        kind = plugin.load(pl.Callback)
        try:
            plugins.append(
                kind(*([timetable] if issubclass(kind, AnnealingSchedule) else []), **plugin.arguments)
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"callbacks: {plugin.class_name}: {error}") from None
    schedules = [plugin for plugin in plugins if isinstance(plugin, AnnealingSchedule)]
    if len(schedules) > 1:
        raise InputError("callbacks: only one of them may be a schedule")
    schedule = schedules[0] if schedules else AnnealingSchedule(timetable)
    schedule.steps_per_batch = config.train.steps_per_batch or 1
    return schedule, [plugin for plugin in plugins if plugin is not schedule]


def _trainer(config: Config, supervisor: Supervisor, callbacks: list[pl.Callback]) -> pl.Trainer:
    place = supervisor.place
    options = {
        "enable_model_summary": False,
        **config.trainer,
        "devices": place.devices,
        "num_nodes": place.nodes,
    }
    options |= {"enable_progress_bar": False, "gradient_clip_val": None}  # the run and the module do these
    if options.get("accelerator", "auto") == "auto":  # not Apple's MPS, which has no float64 for the energies
        wants_kernels = config.model.backend == "numba" or family_of(config).prefers_cpu(
            config, place.is_one_device
        )
        options["accelerator"] = "cuda" if torch.cuda.is_available() and not wants_kernels else "cpu"
    plugins: list[Any] = [RunCheckpointIO(supervisor)]
    is_distributed = not place.is_one_device
    options["strategy"] = DDPStrategy(broadcast_buffers=False) if is_distributed else "auto"
    if is_distributed and is_under_srun():
        plugins.append(SLURMEnvironment(auto_requeue=False))
    elif not (is_distributed and is_under_torchrun()):
        plugins.append(LightningEnvironment())
    try:
        trainer = pl.Trainer(
            logger=False,
            enable_checkpointing=False,
            max_epochs=-1,
            callbacks=callbacks,
            plugins=plugins,
            default_root_dir=supervisor.checkpoint_path.parent,
            **options,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer: {error}") from None
    # Lightning's SIGTERM handler exits without saving, and under DDP broadcasts in the middle of a step.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer


def _outcome(module: VariationalAnnealer, schedule: AnnealingSchedule) -> Outcome:
    evaluation, model = module.evaluation, module.model
    return Outcome(
        steps=module.steps_done,
        seconds=schedule.seconds,
        best_spins=module.best.spins.cpu().numpy(),
        mean_energy=evaluation.energy.mean.cpu().numpy(),
        energies=evaluation.energies.cpu().numpy(),
        states=torch.cat(
            [torch.empty(model.instances, 0, model.n, dtype=torch.int8), *evaluation.states], 1
        ).numpy(),
        finalists=(evaluation.finalists.kept or [module.best.spins[:, None]])[-1].cpu().numpy(),
        entropy=evaluation.residual_entropy().cpu().numpy(),
    )


def _with_ensembles(
    outcome: Outcome, module: VariationalAnnealer, config: Config, supervisor: Supervisor
) -> Outcome:
    """What VCA's exact probabilities add."""
    model, problems, temperature = module.model, supervisor.problems, config.anneal.final_temperature
    if not module.thermal or module.quantum:
        return outcome
    census = take_census(model, problems, temperature or width_floor(config, problems), config.seed)
    if not temperature:
        return replace(outcome, census=census)

    def log_prob(states: np.ndarray) -> np.ndarray:
        widen(model, temperature)
        return log_probs(model, states)

    widen(model, temperature)
    count, measured = max(supervisor.kept_states, WITNESSES), module.thermometer.weights
    most = max(config.eval.samples, _POOL_PER_STATE * count, _POOL_VALUES // (model.n * model.instances))
    pools = resampled(model, problems, temperature, count, max(_EFFECTIVE_POOL, 4 * count), most, config.seed)
    return replace(
        outcome,
        census=census,
        weights=[
            {key: measured[key][k] for key in sorted(measured, reverse=True)} for k in range(len(problems))
        ],
        log_prob=log_prob,
        states=np.array([pool.states[: supervisor.kept_states] for pool in pools]),
        witnesses=np.array([pool.states[:WITNESSES] for pool in pools]),
        magnetisations=np.array([pool.mean for pool in pools]),
    )


def fit(
    protocol: type[VariationalAnnealer], config: Config, problems: Sequence[Problem], supervisor: Supervisor
) -> Outcome:
    train = config.train
    assert train.samples and train.lr and train.estimator
    with borrowed_globals():
        schedule, plugins = _callbacks(config)
        model = build_model(config, problems)
        clip = config.trainer.get("gradient_clip_val")
        module = protocol(model, train.samples, train.lr, config.seed, 1, clip, train.estimator)
        module.evaluation = Evaluation(model, config.eval.samples, supervisor.kept_states)
        if config.anneal.soften:
            module.evaluation.judged_by = stack_couplings(supervisor.problems)
        callbacks = [_Threads(supervisor.threads), schedule, *plugins, Supervision(supervisor, schedule)]
        trainer = _trainer(config, supervisor, callbacks)
        try:
            trainer.fit(
                module, IsingDataModule(problems), ckpt_path=supervisor.resume_from, weights_only=True
            )
            if not module.evaluation.is_complete:
                raise RunError("a callback stopped the trainer before the anneal was over")
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # Lightning would end a notebook's kernel
                raise error.__context__ from None
            raise
        except RunError as error:
            raise Interrupted(str(error), module.best.spins.cpu().numpy()) from None
        except RuntimeError as error:
            if trainer.world_size > 1 and (
                "gloo" in str(error) or isinstance(error, torch.distributed.DistError)
            ):
                raise RunError("lost contact with another rank, which has probably died") from None
            raise
        return _with_ensembles(_outcome(module, schedule), module, config, supervisor)
