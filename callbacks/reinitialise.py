"""The paper's ablation, which shows that carrying the parameters along is what makes annealing work.

python train.py config=paper/adiabatic callbacks=callbacks/reinitialise.py:Reinitialise
"""

from typing import Any

import pytorch_lightning as pl

from lit_anneal import AnnealingSchedule, Timetable


class Reinitialise(AnnealingSchedule):
    """The usual schedule, but each annealing step starts from fresh parameters and a fresh optimiser."""

    def __init__(self, timetable: Timetable) -> None:
        super().__init__(timetable)
        if timetable.time_limit is not None:
            raise ValueError("the ablation needs counted steps, not anneal.time_limit")

    def on_train_batch_start(self, trainer: pl.Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        super().on_train_batch_start(trainer, module, batch, batch_idx)
        starts_level = self.position.level >= 0 and self.position.steps_left == self.timetable.n_train
        if starts_level and not module.annealed:
            module.reinitialise()
