"""Ticks a run's loop between the batches of a Lightning fit."""

from dataclasses import dataclass
from typing import cast

import pytorch_lightning as pl
from torchmetrics import Metric

from ...engine.checkpoints import Checkpoints
from ...engine.group import GroupRun
from ...engine.work import Incumbent, MetricsRow, Work
from ..data import Batch, IsingDataModule
from ..dead_ends import is_dead
from ..module import AnnealingModule
from .final_sampling import FinalSampling
from .schedule import AnnealingSchedule


@dataclass
class FitWork(Work):
    """Shows a fit to the run's loop."""

    module: AnnealingModule
    schedule: AnnealingSchedule
    run: GroupRun

    @property
    def steps(self) -> int:
        return self.module.steps_done

    @property
    def seconds(self) -> float:
        return self.schedule.seconds

    @property
    def progress(self) -> float:
        return self.schedule.position.progress

    @property
    def is_over(self) -> bool:
        return self.module.annealed and self.module.evaluation.is_complete

    def row(self) -> MetricsRow | None:
        module = self.module
        if module.annealed:
            return None
        module.check_finite(weights_too=False)
        metrics = {name: value.cpu().numpy() for name, value in module.metrics().items()}
        metrics["residual_per_site"] = self.run.residuals(metrics["energy"])
        logged = {
            name: float(value.compute() if isinstance(value, Metric) else value)
            for name, value in module.users_metrics.items()
        }
        module.users_metrics.clear()
        ran_at = module.overrides.settled  # a callback may have set the next batch's values since
        return MetricsRow(ran_at["temperature"], ran_at["field"], metrics, logged)

    def incumbent(self) -> Incumbent | None:
        best = self.module.best
        if self.module.annealed or (self.module.problem_mask and is_dead(best.energy).any()):
            return None
        return Incumbent(best.energy.cpu().numpy(), best.spins.cpu().numpy())

    def stop_early(self) -> None:
        self.module.trainer.should_stop = True

    def save(self, checkpoints: Checkpoints) -> None:
        self.module.trainer.save_checkpoint(checkpoints.path, weights_only=False)

    def agree(self, values: list[float]) -> list[float]:
        return self.module.ranks.agree(values, self.module.device)


class Supervision(pl.Callback):
    """Acts between batches, and on all ranks at the same batch."""

    def __init__(self, work: FitWork) -> None:
        self.work = work
        self.loop = work.run.loop

    def on_train_start(self, trainer: pl.Trainer, module: AnnealingModule) -> None:
        self.loop.begin(self.work)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: AnnealingModule, outputs: object, batch: Batch, batch_idx: int
    ) -> None:
        if module.annealed:
            self.loop.reporter.show_final_samples(module.evaluation.drawn / module.evaluation.wanted)
        self.loop.tick(self.work)

    def on_train_end(self, trainer: pl.Trainer, module: AnnealingModule) -> None:
        if not self.work.is_over:
            self._evaluate(trainer, module)
        checkpoints = self.loop.checkpoints
        if checkpoints.are_kept and checkpoints.are_many:
            trainer.save_checkpoint(checkpoints.model_path, weights_only=False)

    def _evaluate(self, trainer: pl.Trainer, module: AnnealingModule) -> None:
        """Evaluates the model as it stands, as another callback or the target has stopped the trainer."""
        batch = cast(IsingDataModule, trainer.datamodule).batch.to(module.device)  # type: ignore[attr-defined]
        if not module.annealed:
            if not self.loop.target.reason:
                note = f"a callback stopped the anneal {self.work.progress:.0%} of the way through"
                module.add_note(note, is_warning=False)
            module.finish_annealing(batch, self.work.schedule.timetable.stops)
        while not module.evaluation.is_complete:
            module.find_stage(FinalSampling).draw_chunk(module, batch)
        self.loop.save_or_stop(self.work)
