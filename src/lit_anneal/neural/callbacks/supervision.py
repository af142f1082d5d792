"""Connects a Lightning fit to its run: metrics, checkpoints and stop signals."""

from typing import Any

import pytorch_lightning as pl

from ...engine.supervisor import Supervisor
from .schedule import AnnealingSchedule


class Supervision(pl.Callback):
    """Acts between batches, and on all ranks at the same batch."""

    def __init__(self, supervisor: Supervisor, schedule: AnnealingSchedule) -> None:
        self.supervisor, self.schedule = supervisor, schedule
        self.notes: list[str] = []

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        self.supervisor.begin(self.schedule.position.progress)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        supervisor, progress = self.supervisor, self.schedule.position.progress
        if module.annealed:
            supervisor.report_evaluation(module.evaluation.drawn / module.evaluation.wanted)
        elif supervisor.wants_row(progress):
            module.check_finite(weights_too=False)
            columns = {name: value.cpu().numpy() for name, value in module.metrics().items()}
            columns["residual_per_site"] = (columns["energy"] - supervisor.ground_energies) / module.model.n
            supervisor.report(
                progress, module.steps_done, module.temperature, module.field, columns, self.schedule.seconds
            )
        best = module.best
        if not module.annealed and supervisor.is_satisfied(
            lambda: (best.energy.cpu().numpy(), best.spins.cpu().numpy()), self.schedule.seconds
        ):
            trainer.should_stop = True
        self._save_or_stop(trainer, module)

    def _save_or_stop(self, trainer: pl.Trainer, module: Any) -> None:
        self.supervisor.save_or_stop(
            module.annealed and module.evaluation.is_complete,
            lambda: trainer.save_checkpoint(self.supervisor.checkpoint_path, weights_only=False),
            lambda values: module.ranks.agree(values, module.device),
        )

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        """If another callback stopped the trainer, the model is evaluated as it stands."""
        if module.annealed and module.evaluation.is_complete:
            return
        data: Any = trainer.datamodule  # type: ignore[attr-defined]
        batch = data.batch.to(module.device)
        if not module.annealed:
            if not self.supervisor.stopped_because:
                self.notes.append(
                    f"a callback stopped the anneal {self.schedule.position.progress:.0%} of the way through"
                )
            module.finish_annealing(batch, self.schedule.timetable.stops)
        while not module.evaluation.is_complete:
            module.draw_final_samples(batch)
        self._save_or_stop(trainer, module)
