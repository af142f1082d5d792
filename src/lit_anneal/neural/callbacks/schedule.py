"""Chooses the temperature, the field and the stage of every batch."""

from typing import Any

import pytorch_lightning as pl

from ...config.timetable import Timetable
from ...util import clock
from ...util.errors import require
from ..controls import Controls, Stage
from ..data import Batch
from ..module import AnnealingModule

# Each task that follows the anneal gets this share of a time limit, or at least this time.
_SPARE_SHARE = 0.05
_LEAST_SPARE_SECONDS = 0.1


class AnnealingSchedule(pl.Callback):
    """Walks `VCA`, `VQA`, `RVQA` or `CQO` through a timetable. Override `factor` for another shape.

    The position follows from the module's own step count, so a resumed run needs nothing from the DataModule.

    Args:
        timetable: The temperatures, fields and steps.
        steps_per_batch: The most gradient steps in one Lightning batch; they are all at one level.

    Attributes:
        seconds: Of annealing so far.
        position: Of the next step: its `progress` through the run, `restart`, `t` and `level`.
    """

    def __init__(self, timetable: Timetable, steps_per_batch: int = 1) -> None:
        self.timetable = timetable
        self.steps_per_batch = steps_per_batch
        self.seconds = 0.0  # of annealing, from the first step to the latest
        self.restart = 0
        self.position = timetable.locate(0, 0.0)  # of the next step
        self._began: float | None = None

    def factor(self, t: float) -> float:
        """Returns T / T0 and Gamma / Gamma0 at `t` in [0, 1)."""
        return float(self.timetable.factor(t))

    @property
    def state_key(self) -> str:
        return "AnnealingSchedule"

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds, "restart": self.restart}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.seconds = state_dict["seconds"]
        self.restart = state_dict["restart"]

    def setup(self, trainer: pl.Trainer, module: AnnealingModule, stage: str) -> None:
        module.join_trainer()

    def on_train_start(self, trainer: pl.Trainer, module: AnnealingModule) -> None:
        self.position = self.timetable.locate(module.steps_done, self.seconds)
        self._began = None

    def on_train_batch_start(
        self, trainer: pl.Trainer, module: AnnealingModule, batch: Batch, batch_idx: int
    ) -> None:
        module.take_batch(batch)
        if self._began is None:
            self._begin(module, batch)
        if not module.annealed:
            controls = self._next_controls()
            module.follow(controls, batch)
            if controls.is_restart:
                self.restart = self.position.restart

    def _next_controls(self) -> Controls:
        table = self.timetable
        position = self.position
        controls = Controls(
            steps=min(self.steps_per_batch, position.steps_left or self.steps_per_batch),
            goal=table.goal,
            spare_seconds=table.time_limit and max(_SPARE_SHARE * table.time_limit, _LEAST_SPARE_SECONDS),
        )
        if position.progress >= 1:
            return controls._replace(stage=Stage.FINAL_SAMPLES)
        is_restart = position.restart != self.restart
        if table.goal.is_optimum:
            factor = float(self.factor(position.t))
            return controls._replace(
                temperature=factor * table.temperature,
                field=factor * table.field,
                rate_factor=position.stretch**-0.5,  # a longer anneal wants smaller steps
                is_restart=is_restart,
            )
        setpoint = table.setpoint(position.t, self.factor)
        stop, approach = table.approach(position.t)
        return controls._replace(
            temperature=setpoint.value,  # the protocol has only one of these two
            field=setpoint.value,
            stage=Stage.TRAINING if setpoint.stop is None else Stage.MEASURING,
            rate_factor=setpoint.rate_factor,
            is_restart=is_restart,
            stop=stop,
            approach=approach,
            regulariser=table.regulariser(position.t),
        )

    def _begin(self, module: AnnealingModule, batch: Batch) -> None:
        """Prepares for a fit's first batch. The clock starts once the kernels are compiled."""
        goal = self.timetable.goal
        require(
            goal.is_optimum or (module.thermal, module.quantum) == (goal.is_thermal, goal.is_quantum),
            "a timetable's final_temperature is for VCA, and its final_field for VQA",
        )
        if module.steps_done == 0:
            self.seconds = 0.0
            self.restart = 0
            self.position = self.timetable.locate(0, 0.0)
        module.prepare_anneal(self._next_controls(), batch)
        self._began = clock.wall() - self.seconds
        module.begin_anneal(batch)

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: AnnealingModule, outputs: object, batch: Batch, batch_idx: int
    ) -> None:
        if module.annealed or self._began is None:
            return
        self.seconds = clock.wall() - self._began
        if self.timetable.time_limit is not None:
            (self.seconds,) = module.ranks.agree([self.seconds], module.device)
        self.position = self.timetable.locate(module.steps_done, self.seconds)
