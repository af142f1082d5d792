"""Steps whatever `configure_optimizers` returned, as Lightning's automatic optimisation would."""

from collections.abc import Callable
from typing import Any

import pytorch_lightning as pl
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau


def step_optimizers(module: pl.LightningModule, closure: Callable[[], Tensor | None], factor: float) -> None:
    """With every learning rate times `factor` for this step alone, as schedulers read it back."""
    trainer, wrapped = module.trainer, module.optimizers()
    groups = [group for each in trainer.optimizers for group in each.param_groups if "lr" in group]
    rates = [group["lr"] for group in groups]
    for group, rate in zip(groups, rates):
        group["lr"] = rate * factor
    try:
        for number, optimizer in enumerate(wrapped if isinstance(wrapped, list) else [wrapped]):
            own = (lambda: None) if number else closure  # one gradient serves them all
            module.optimizer_step(trainer.current_epoch, trainer.fit_loop.batch_idx, optimizer, own)
    finally:
        for group, rate in zip(groups, rates):
            group["lr"] = rate


def clear_gradients(module: pl.LightningModule) -> None:
    trainer: Any = module.trainer
    for optimizer in trainer.optimizers:
        for callback in trainer.callbacks:
            callback.on_before_zero_grad(trainer, module, optimizer)
        module.on_before_zero_grad(optimizer)
        module.optimizer_zero_grad(trainer.current_epoch, trainer.fit_loop.batch_idx, optimizer)


def step_schedulers(module: pl.LightningModule, steps_done: int, cost: Tensor) -> None:
    """An anneal has no epochs, so every interval is a gradient step. A plateau is one in the mean cost."""
    for each in module.trainer.lr_scheduler_configs:
        if steps_done % each.frequency == 0:
            metric = float(cost.mean()) if isinstance(each.scheduler, ReduceLROnPlateau) else None
            module.lr_scheduler_step(each.scheduler, metric)


def change_rate(trainer: pl.Trainer, old: float | None, new: float) -> None:
    """Scales all that was derived from the `old` learning rate. If that is unknown, the `new` one is set."""

    def scaled(rate: Any) -> float:
        return rate / old * new if old else new

    for group in (group for each in trainer.optimizers for group in each.param_groups):
        group |= {
            name: scaled(group[name]) for name in group.keys() & {"lr", "initial_lr", "max_lr", "min_lr"}
        }
    for scheduler in (each.scheduler for each in trainer.lr_scheduler_configs):
        if hasattr(scheduler, "base_lrs"):
            scheduler.base_lrs = [*map(scaled, scheduler.base_lrs)]
