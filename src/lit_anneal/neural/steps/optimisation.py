"""Steps whatever `configure_optimizers` returned, as Lightning's automatic optimisation would."""

from collections.abc import Callable

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.optim.lr_scheduler import OneCycleLR, ReduceLROnPlateau

from ...util.errors import InputError
from ..state import AnnealerState

Closure = Callable[[], Tensor | None]


def optimise(module: AnnealerState, closure: Closure, steps: int = 1) -> None:
    """Steps the optimisers and their schedulers once, with a closure that stands for so many `steps`."""
    if module.lr != module.applied_lr:
        _change_rate(module.trainer, module.applied_lr, module.lr)
        module.applied_lr = module.lr
    _step_optimizers(module, closure, module.controls.rate_factor * module.model.rate_factor)
    module.steps_done += steps
    if module.last:
        _step_schedulers(module, module.last.cost.real)


def clip_gradients(module: AnnealerState) -> None:
    if module.gradient_clip is not None:
        torch.nn.utils.clip_grad_norm_(module.model.parameters(), module.gradient_clip)
    for optimizer in module.trainer.optimizers:
        module.configure_gradient_clipping(optimizer)


def clear_gradients(module: AnnealerState) -> None:
    trainer = module.trainer
    for optimizer in trainer.optimizers:
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            callback.on_before_zero_grad(trainer, module, optimizer)
        module.on_before_zero_grad(optimizer)
        module.optimizer_zero_grad(trainer.current_epoch, trainer.fit_loop.batch_idx, optimizer)


def _step_optimizers(module: AnnealerState, closure: Closure, factor: float) -> None:
    """Multiplies every learning rate by `factor` for this step alone, since schedulers read the rate back."""
    trainer = module.trainer
    wrapped = module.optimizers()
    groups = [group for optimizer in trainer.optimizers for group in optimizer.param_groups if "lr" in group]
    rates = [group["lr"] for group in groups]
    for group, rate in zip(groups, rates):
        group["lr"] = rate * factor
    try:
        for optimizer in wrapped if isinstance(wrapped, list) else [wrapped]:
            module.optimizer_step(trainer.current_epoch, trainer.fit_loop.batch_idx, optimizer, closure)
            closure = _do_nothing  # one gradient serves them all
    finally:
        for group, rate in zip(groups, rates):
            group["lr"] = rate


def _do_nothing() -> None:
    return


def _step_schedulers(module: AnnealerState, cost: Tensor) -> None:
    """Takes every interval for a gradient step, as an anneal has no epochs. A plateau is one in the cost."""
    for config in module.trainer.lr_scheduler_configs:
        scheduler = config.scheduler
        if module.steps_done % config.frequency:
            continue
        if isinstance(scheduler, OneCycleLR) and scheduler.last_epoch >= scheduler.total_steps:
            note = (
                f"OneCycleLR ended after its total_steps={scheduler.total_steps}, and its last rate was kept"
            )
            module.add_note(note, is_warning=True)
            continue
        metric = float(cost.mean()) if isinstance(scheduler, ReduceLROnPlateau) else None
        try:
            module.lr_scheduler_step(scheduler, metric)
        except ValueError as error:
            raise InputError(f"train.scheduler fails at step {module.steps_done:,} ({error})") from error


def _change_rate(trainer: pl.Trainer, old: float | None, new: float) -> None:
    """Scales all that was derived from the `old` learning rate. If that is unknown, the `new` one is set."""

    def scaled(rate: float | Tensor) -> float | Tensor:
        return rate / old * new if old else new

    for optimizer in trainer.optimizers:
        for group in optimizer.param_groups:
            for name in group.keys() & {"lr", "initial_lr", "max_lr", "min_lr"}:
                group[name] = scaled(group[name])
    for config in trainer.lr_scheduler_configs:
        if hasattr(config.scheduler, "base_lrs"):
            config.scheduler.base_lrs = [scaled(rate) for rate in config.scheduler.base_lrs]
