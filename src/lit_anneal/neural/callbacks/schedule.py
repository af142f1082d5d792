"""The only place that sets temperature and field."""

import time
from typing import Any

import pytorch_lightning as pl

from ...config.timetable import Timetable
from ...util.errors import require

_EXTRA_SHARE, _LEAST_EXTRA_SECONDS = 0.05, 0.1  # of a time limit, for each task that follows the anneal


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
        self.timetable, self.steps_per_batch = timetable, steps_per_batch
        self.seconds = 0.0  # of annealing, from the first step to the latest
        self.restart = 0
        self.position = timetable.locate(0, 0.0)  # of the next step
        self._clock: float | None = None

    def factor(self, t: float) -> float:
        """T / T0 and Gamma / Gamma0 at `t` in [0, 1)."""
        return float(self.timetable.factor(t))

    @property
    def state_key(self) -> str:
        return "AnnealingSchedule"

    def state_dict(self) -> dict[str, Any]:
        return {"seconds": self.seconds, "restart": self.restart}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.seconds, self.restart = state_dict["seconds"], state_dict["restart"]

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        self.position, self._clock = self.timetable.locate(module.steps_done, self.seconds), None

    def on_train_batch_start(self, trainer: pl.Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        module.take_batch(batch)
        if self._clock is None:
            self._begin(module, batch)
        if module.annealed:
            return
        if self.position.progress >= 1:
            module.finish_annealing(batch, self.timetable.stops)
            return
        if self.position.restart != self.restart:
            module.remember_if_best(batch)
            module.reinitialise()
            self.restart = self.position.restart
        self._set_controls(module)

    def _set_controls(self, module: Any) -> None:
        if self.timetable.stops:
            value, module.rate_factor, stop = self.timetable.stay(self.position.t, self.factor)
            module.measuring, module.cooling = stop is not None, self.timetable.approach(self.position.t)
            value = self.timetable.stops[module.cooling[0]] if module.teacher else value
            module.set_fluctuations(value, value)  # it feels only one of the two
        else:
            factor = float(self.factor(self.position.t))
            module.set_fluctuations(factor * self.timetable.temperature, factor * self.timetable.field)
            module.rate_factor = self.position.stretch**-0.5  # a longer anneal wants smaller steps
        module.steps_in_batch = min(self.steps_per_batch, self.position.steps_left or self.steps_per_batch)

    def _begin(self, module: Any, batch: Any) -> None:
        """Before a fit's first batch. The clock starts once the kernels are compiled."""
        module.will_measure = bool(self.timetable.stops)
        require(
            not module.will_measure
            or (module.thermal, module.quantum)
            == (bool(self.timetable.final_temperature), bool(self.timetable.final_field)),
            "a timetable's final_temperature is for VCA, and its final_field for VQA",
        )
        if module.steps_done == 0:
            self.seconds, self.restart, self.position = 0.0, 0, self.timetable.locate(0, 0.0)
        if self.position.progress < 1 and not module.annealed:
            self._set_controls(module)
            module.compile_kernels(batch)
        self._clock = time.perf_counter() - self.seconds
        if limit := self.timetable.time_limit:
            module.allow_for_extras(batch, max(_EXTRA_SHARE * limit, _LEAST_EXTRA_SECONDS))
        if module.steps_done == 0:
            module.vet_ansatz(is_measuring=bool(self.timetable.stops))

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if module.annealed or self._clock is None:
            return
        self.seconds = time.perf_counter() - self._clock
        if self.timetable.time_limit is not None:
            (self.seconds,) = module.ranks.agree([self.seconds], module.device)
        self.position = self.timetable.locate(module.steps_done, self.seconds)
