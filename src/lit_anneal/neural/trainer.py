"""The Lightning Trainer of a run, with its plug-ins."""

import os
import signal
import threading
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..callbacks import AnnealingSchedule
from ..callbacks.checkpoint_io import RunCheckpointIO
from ..config.plugins import parse_plugin
from ..config.schema import Config
from ..errors import InputError, require
from ..models.families import family_of
from ..services.cluster import Placement, is_under_srun, is_under_torchrun
from ..services.supervisor import Supervisor
from ..timetable import Timetable


class _Process(pl.Callback):
    def __init__(self, threads: int) -> None:
        self.threads, self.on_terminate = threads, signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        module.model.threads = self.threads
        torch.set_num_threads(1 if module.model.uses_kernels else self.threads)  # its idle threads spin
        # Lightning's own handler exits without saving, and under DDP broadcasts in the middle of a step.
        if self.on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.on_terminate)


def load_plugins(config: Config) -> tuple[AnnealingSchedule, list[pl.Callback | Logger]]:
    """A plug-in that is a schedule takes the timetable first, and replaces the built-in one."""
    timetable, plugins = Timetable.from_config(config.anneal), []
    for plugin in (parse_plugin("callbacks", entry) for entry in config.callbacks):
        kind = plugin.load(pl.Callback, Logger)
        try:
            plugins.append(
                kind(*([timetable] if issubclass(kind, AnnealingSchedule) else []), **plugin.arguments)
            )
        except (TypeError, ValueError, MisconfigurationException) as error:
            raise InputError(f"callbacks: {plugin.class_name}: {error}") from None
    schedules = [plugin for plugin in plugins if isinstance(plugin, AnnealingSchedule)]
    require(len(schedules) < 2, "callbacks: only one of them may be a schedule")
    schedule = schedules[0] if schedules else AnnealingSchedule(timetable)
    schedule.steps_per_batch = config.train.steps_per_batch or 1
    return schedule, [plugin for plugin in plugins if plugin is not schedule]


def _slurm_environment(place: Placement) -> SLURMEnvironment:
    tasks = int(os.environ["SLURM_NTASKS"])
    require(
        tasks % place.nodes == 0
        and (not isinstance(place.devices, int) or place.devices in (-1, tasks // place.nodes)),
        f"srun started {tasks} tasks, which must be trainer.devices times trainer.num_nodes",
    )
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(tasks // place.nodes))  # Lightning insists on it
    return SLURMEnvironment(auto_requeue=False)


def build_trainer(config: Config, supervisor: Supervisor, parts: list[pl.Callback | Logger]) -> pl.Trainer:
    place = supervisor.place
    options = {
        "enable_model_summary": False,
        **config.trainer,
        "devices": place.devices,
        "num_nodes": place.nodes,
    }
    options |= {"enable_progress_bar": False, "gradient_clip_val": None}  # the run and the module do these
    if options.get("accelerator", "auto") == "auto":
        wants_kernels = config.model.backend == "numba" or family_of(config).prefers_cpu(
            config, place.is_one_device
        )
        options["accelerator"] = "cuda" if torch.cuda.is_available() and not wants_kernels else "cpu"
    elif options["accelerator"] == "gpu":  # which on a Mac would mean MPS
        options["accelerator"] = "cuda"
    plugins: list[Any] = [RunCheckpointIO(supervisor)]
    is_distributed = not place.is_one_device
    options["strategy"] = DDPStrategy(broadcast_buffers=False) if is_distributed else "auto"
    if is_distributed and is_under_srun():
        plugins.append(_slurm_environment(place))
    elif not (is_distributed and is_under_torchrun()):
        plugins.append(LightningEnvironment())
    try:
        return pl.Trainer(
            logger=[part for part in parts if isinstance(part, Logger)] or False,
            enable_checkpointing=any(isinstance(part, Checkpoint) for part in parts),
            max_epochs=-1,
            callbacks=[
                _Process(supervisor.threads),
                *(part for part in parts if isinstance(part, pl.Callback)),
            ],
            plugins=plugins,
            default_root_dir=supervisor.checkpoint_path.parent,
            **options,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer: {error}") from None
