"""The Lightning Trainer of a run, with its plug-ins."""

import signal
import threading
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import ClusterEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ..engine.checkpoints import Checkpoints
from ..util.errors import InputError
from .callbacks.checkpoint_io import RunCheckpointIO
from .state import AnnealerState

# Weights times samples. Torch's idle threads spin, which on a busy machine slows a small model fifty times.
_WORK_WORTH_THREADS = 2e7


class ProcessSetUp(pl.Callback):
    """Sets the threads and the signal handler, once Lightning has set up its own."""

    def __init__(self, threads: int, are_asked_for: bool) -> None:
        self.threads = threads
        self.are_asked_for = are_asked_for
        self.on_terminate = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, module: AnnealerState) -> None:
        module.model.threads = self.threads
        work = module.samples * sum(each.numel() for each in module.model.parameters())
        is_shared = (self.are_asked_for or work > _WORK_WORTH_THREADS) and not module.model.uses_kernels
        torch.set_num_threads(self.threads if is_shared else 1)
        # Lightning's own handler exits without saving, and under DDP broadcasts in the middle of a step.
        if self.on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.on_terminate)


def build_trainer(
    options: dict[str, Any],
    environment: ClusterEnvironment,
    checkpoints: Checkpoints,
    parts: list[pl.Callback | Logger],
) -> pl.Trainer:
    options = {"enable_model_summary": False, **options}
    options |= {"enable_progress_bar": False, "gradient_clip_val": None}  # the run and the module do these
    try:
        return pl.Trainer(
            logger=[part for part in parts if isinstance(part, Logger)] or False,
            enable_checkpointing=any(isinstance(part, Checkpoint) for part in parts),
            max_epochs=-1,
            callbacks=[part for part in parts if isinstance(part, pl.Callback)],
            plugins=[RunCheckpointIO(checkpoints), environment],
            default_root_dir=checkpoints.path.parent,
            **options,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer: {error}") from None
