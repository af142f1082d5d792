"""What measuring at a temperature and measuring in a field have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...measure.accumulator import Accumulator
from ...measure.marginals import Tally
from ...measure.observables import Averages, Observer
from ..controls import Stage
from ..data import Batch
from ..models.base import Ansatz
from ..state import AnnealCallback, AnnealerState

_MEASURED_PER_TRAINED = 2  # samples in a step, which then takes about as long


def as_tensors(accumulators: Sequence[Accumulator]) -> list[Tensor]:
    """Returns copies of running sums, for a checkpoint."""
    return [torch.from_numpy(accumulator.stored.copy()) for accumulator in accumulators]


class Measuring(AnnealCallback, ABC):
    """Draws samples in place of the gradient steps while the schedule is at a stop.

    Attributes:
        observers: One for each instance. Without them, only what follows from the energy is measured.
        averages: Of the observables, for each stop and instance, from this rank's samples.
        tallies: For the marginals of each instance at the latest stop, from this rank's samples.
    """

    is_quantum: bool  # which protocols it serves

    def __init__(self, model: Ansatz) -> None:
        super().__init__(model)
        self.observers: Sequence[Observer] = ()
        self.reset()

    def reset(self) -> None:
        self.averages: dict[float, list[Averages]] = {}
        self.tallies: list[Tally] = []

    @abstractmethod
    def has_measured(self, stop: float) -> bool: ...

    @abstractmethod
    def measure(self, module: AnnealerState, batch: Batch, draw: Draw) -> None:
        """Adds the draw's samples to the sums for the module's temperature or field."""

    def run_batch(self, module: AnnealerState, batch: Batch) -> bool:
        is_due = module.controls.stage is Stage.MEASURING and module.quantum == self.is_quantum
        if is_due:
            self.take_measurements(module, batch, module.controls.steps)
        return is_due

    def take_measurements(self, module: AnnealerState, batch: Batch, steps: int) -> None:
        """Measures for about as long as so many gradient steps would take."""
        draw = Draw(_MEASURED_PER_TRAINED * module.samples * steps, module.seed, module.steps_done)
        self.measure(module, batch, draw)
        if module.last is None:  # otherwise the metrics stay those of the last step of training
            samples = self.model.sample(module.ranks.share(draw._replace(size=module.samples)))
            module.last = module.measured(batch, *samples, module.temperature, module.field)
        module.steps_done += steps

    def on_anneal_end(self, module: AnnealerState, batch: Batch) -> None:
        """Measures at any stop that the run was too brief for, and leaves the model at the last."""
        if module.quantum != self.is_quantum:
            return
        for stop in module.controls.goal.stops:
            module.set_fluctuations(stop, stop)  # the protocol has only one of the two
            if not self.has_measured(stop):
                self.measure(module, batch, Draw(module.samples, module.seed, module.steps_done))

    def announce(self, module: AnnealerState, batch: Batch) -> None:
        for stage in module.stages:
            stage.on_measurement_start(module, batch)

    def new_tallies(self) -> list[Tally]:
        return [Tally(self.model.state_space) for _ in range(self.model.instances)]

    def restored_averages(self, stored: Sequence[Tensor]) -> list[Averages]:
        return [Averages(observer, sums.cpu().numpy()) for observer, sums in zip(self.observers, stored)]

    def restored_tallies(self, stored: Sequence[Tensor]) -> list[Tally]:
        return [Tally(self.model.state_space, sums.cpu().numpy()) for sums in stored]
