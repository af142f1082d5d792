"""The members of a protocol that earlier releases had, and whose work has moved to its callbacks.

Programs that call, read or override them keep working. Nothing in the package uses them.
"""

from functools import partial
from typing import Any

from ..util.overriding import is_replaced
from .callbacks.ansatz_check import AnsatzCheck
from .callbacks.final_sampling import FinalSampling
from .callbacks.ground_state import GroundStateMeasurement
from .callbacks.measuring import Measuring
from .callbacks.population_training import PopulationTraining
from .callbacks.restarts import Restarts
from .callbacks.thermal import ThermalMeasurement
from .controls import Stage
from .data import Batch
from .state import AnnealerState
from .steps.hooks import overridden_hook

# Each method's callback, and its name there.
_MOVED_METHODS = {
    "remember_if_best": (Restarts, "remember_if_best"),
    "take_measurements": (Measuring, "take_measurements"),
    "draw_final_samples": (FinalSampling, "draw_chunk"),
    "allow_for_extras": (FinalSampling, "allow_time"),
    "vet_ansatz": (AnsatzCheck, "check"),
}


def _call_member(name: str, module: AnnealerState, *arguments: Any, **keywords: Any) -> None:
    getattr(module, name)(*arguments, **keywords)


def _control(name: str) -> property:
    def replace(module: AnnealerState, value: Any) -> None:
        module.controls = module.controls._replace(**{name: value})

    return property(lambda module: getattr(module.controls, name), replace)


class ReleasedMembers(AnnealerState):
    rate_factor = _control("rate_factor")
    steps_in_batch = _control("steps")
    measuring = property(lambda self: self.controls.stage is Stage.MEASURING)
    will_measure = property(lambda self: bool(self.controls.goal.stops))
    cooling = property(lambda self: (self.controls.stop, self.controls.approach))
    has_users_ansatz = property(lambda self: not self.model.is_built_in)
    is_stock_step = property(lambda self: self._trainer is not None and overridden_hook(self) is None)
    ansatz_fault = property(lambda self: self.find_stage(AnsatzCheck).fault)
    best_restart = property(lambda self: self.find_stage(Restarts))
    importance = property(lambda self: self.find_stage(ThermalMeasurement))
    ground_state = property(lambda self: self.find_stage(GroundStateMeasurement))
    teacher = property(lambda self: next((s for s in self.stages if isinstance(s, PopulationTraining)), None))

    def remember_if_best(self, batch: Batch) -> None:
        Restarts.remember_if_best(self.best_restart, self, batch)

    def take_measurements(self, batch: Batch, steps: int) -> None:
        Measuring.take_measurements(
            self.ground_state if self.quantum else self.importance, self, batch, steps
        )

    def draw_final_samples(self, batch: Batch) -> None:
        FinalSampling.draw_chunk(self.find_stage(FinalSampling), self, batch)

    def allow_for_extras(self, batch: Batch, seconds: float) -> None:
        FinalSampling.allow_time(self.find_stage(FinalSampling), self, batch, seconds)

    def vet_ansatz(self, is_measuring: bool) -> None:
        AnsatzCheck.check(self.find_stage(AnsatzCheck), self, is_measuring)

    def route_overridden_members(self) -> None:
        """Makes the callbacks do their work through the methods above, where a subclass overrides one."""
        for name, (kind, method) in _MOVED_METHODS.items():
            for stage in self.stages:
                if isinstance(stage, kind) and is_replaced(self, name):
                    setattr(stage, method, partial(_call_member, name))
