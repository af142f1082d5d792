"""The state of an anneal, which is all that steps, estimators and callbacks know of a module."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import pytorch_lightning as pl
import torch
from torch import Tensor

from ..problems.problem import Problem
from ..problems.states import StateSpace
from ..util.errors import InputError, RunError, require, warn
from .controls import Controls, Overrides, Stage
from .data import Batch, IsingDataModule
from .evaluation import Evaluation
from .field import TransverseField
from .metrics import BestEnergy
from .models.base import Ansatz, seeded
from .operators import FlipTerms, LocalOperator
from .ranks import Ranks

Scalar = float | Tensor  # a recorded step holds its controls in tensors
StepControls = tuple[int, Scalar, Scalar]  # the step's number, the temperature and the field
AnyStage = TypeVar("AnyStage", bound="AnnealCallback")


class Measured(NamedTuple):
    """Holds float64 values [I, B] of all ranks' samples."""

    energy: Tensor
    log_prob: Tensor
    cost: Tensor  # complex if the state has a phase to learn

    def joined(self, ranks: Ranks, total: int) -> "Measured":
        """Returns all ranks' values, from this rank's own."""
        if not self.cost.is_complex():
            return Measured(*ranks.join(torch.stack(self), total))
        parts = ranks.join(torch.stack([self.energy, self.log_prob, self.cost.real, self.cost.imag]), total)
        return Measured(parts[0], parts[1], torch.complex(parts[2], parts[3]))


class Estimate(NamedTuple):
    loss: Tensor  # a single number, to differentiate
    spins: Tensor  # [I, B, n] this rank's
    measured: Measured


def described(value: object) -> str:
    """Says what a user's hook returned, for a message."""
    if isinstance(value, Tensor):
        return f"a tensor {list(value.shape)}"
    return f"({', '.join(map(described, value))})" if isinstance(value, tuple) else type(value).__name__


def require_costs(module: "AnnealerState", cost: object, shape: torch.Size) -> None:
    if not (
        isinstance(cost, Tensor) and cost.shape == shape and (module.has_operators or not cost.is_complex())
    ):
        raise InputError(
            f"{type(module).__name__}.local_cost must return a real tensor {list(shape)}, "
            f"with a cost for each instance and sample, not {described(cost)}"
        )


def require_measured(module: "AnnealerState", measured: object) -> None:
    if not isinstance(measured, Measured):
        raise InputError(
            f"{type(module).__name__}.measured must return what `super().measured` does, with any changes "
            f"made by its `_replace`, not {described(measured)}"
        )


class Steps(Protocol):
    """Takes a module's optimiser steps. `steps/stepper.py` has the class that does."""

    def prepare(self, module: "AnnealerState", batch: Batch) -> None: ...

    def on_new_data(self, module: "AnnealerState") -> None: ...

    def change_of_method(self, module: "AnnealerState", batch: Batch) -> str | None: ...

    def descend(self, module: "AnnealerState", batch: Batch, steps: int) -> None: ...

    def fit_states(self, module: "AnnealerState", batch: Batch, states: Tensor) -> None: ...


class AnnealerState(pl.LightningModule):
    """Holds the model, the controls and the count of steps. `AnnealingModule` sets the other attributes."""

    thermal = False  # whether the protocol has a temperature
    quantum = False  # whether it has a transverse field

    model: Ansatz
    transverse_field: TransverseField
    flip_terms: FlipTerms
    samples: int
    seed: int
    lr: float
    gradient_clip: float | None
    estimator: str
    stages: list["AnnealCallback"]
    stepper: "Steps"
    best: BestEnergy
    evaluation: Evaluation

    def __init__(self) -> None:
        super().__init__()
        self.ranks = Ranks()
        self.controls = Controls()
        self.overrides = Overrides()
        self.steps_done = 0
        self.last: Measured | None = None  # the latest step's samples
        self.applied_lr: float | None = None  # the `lr` that the optimiser's own rates go with
        self.has_own_couplings = False  # whether the batch is what the model's kernels hold
        self.step_kind: str | None = None
        self.run_notes: list[str] = []  # for the result

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets plain attributes around every hook, and nn.Module's checks of them add up.
        if name in self.__dict__ and (value is None or type(value) in (str, int, float, Controls, Measured)):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def surrogate_loss(self, cost: Tensor, log_prob: Tensor, scale: Scalar) -> Tensor:
        raise NotImplementedError

    def measured(
        self, batch: Batch, spins: Tensor, log_prob: Tensor, temperature: Scalar, field: Scalar
    ) -> Measured:
        raise NotImplementedError

    def estimate(self, batch: Batch, controls: StepControls | None = None) -> Estimate:
        raise NotImplementedError

    @property
    def problem(self) -> Problem | None:
        """The first problem in the Trainer's `IsingDataModule`, if it has one."""
        data = getattr(self._trainer, "datamodule", None)
        return data.problems[0] if isinstance(data, IsingDataModule) else None

    @property
    def problem_mask(self) -> StateSpace | None:
        """The composition or rule of that problem, if it has one."""
        problem = self.problem
        if problem is None:
            return None
        require(
            not (problem.mask and self.quantum) or problem.has_operators,
            "a transverse field flips single spins, which breaks a composition or rule",
        )
        return problem.mask

    @property
    def has_operators(self) -> bool:
        """Whether anything flips spins but the transverse field."""
        return self.flip_terms.own is not None or self.flip_terms.driver is not None

    def operators(self, field: Scalar) -> list[tuple[Scalar, TransverseField | LocalOperator]]:
        """Returns the operators that the cost has besides the energy, each with its weight."""
        own, driver = self.flip_terms.own, self.flip_terms.driver
        operators: list[tuple[Scalar, TransverseField | LocalOperator]] = [] if own is None else [(1.0, own)]
        if torch.is_tensor(field) or field != 0:  # a recorded step holds the field in a tensor
            operators.append((field, self.transverse_field if driver is None else driver))
        return operators

    @property
    def annealed(self) -> bool:
        """Whether the schedule is over, so that only the final samples are left."""
        return self.controls.stage is Stage.FINAL_SAMPLES

    @annealed.setter
    def annealed(self, value: bool) -> None:
        self.controls = self.controls._replace(stage=Stage.FINAL_SAMPLES if value else Stage.TRAINING)

    @property
    def temperature(self) -> float:
        """The temperature T. A callback may set it, and give it back to the schedule by setting None."""
        return self.controls.temperature

    @temperature.setter
    def temperature(self, value: float | None) -> None:
        self._override("temperature", value)

    @property
    def field(self) -> float:
        """The transverse field Gamma.

        A callback may set it, and give it back to the schedule by setting None.
        """
        return self.controls.field

    @field.setter
    def field(self, value: float | None) -> None:
        require(self.quantum or not value, f"{type(self).__name__} has no field to set; use VQA or RVQA")
        self._override("field", value)

    def _override(self, name: str, value: float | None) -> None:
        if value is None:
            self.overrides.release(name)
            return
        value = float(value)
        require(
            0 <= value < math.inf, f"the {name} must be a finite number, and not negative, but is {value:g}"
        )
        self.overrides.request(name, value)
        self.controls = self.controls._replace(**{name: value})  # type: ignore[arg-type]
        if not self.annealed:
            self.model.set_fluctuations(self.temperature, self.field)

    def set_fluctuations(self, temperature: float, field: float) -> None:
        """Sets whichever of the two this protocol has, and tells the model."""
        temperature = float(temperature) if self.thermal else self.controls.regulariser
        field = float(field) if self.quantum else 0.0
        if temperature != self.temperature:
            self.overrides.request("temperature", temperature)
        if field != self.field:
            self.overrides.request("field", field)
        self.controls = self.controls._replace(temperature=temperature, field=field)
        self.model.set_fluctuations(temperature, field, final=self.annealed and not (temperature or field))

    def reinitialise(self) -> None:
        """Starts again from fresh parameters, optimisers and learning-rate schedulers."""
        with seeded(self.seed + self.steps_done):
            self.model.reset_parameters(self.seed + self.steps_done)
        if self._trainer is not None:
            self.trainer.strategy.setup_optimizers(self.trainer)
        self.applied_lr = self.lr

    def note_best(self, energy: Tensor, spins: Tensor) -> None:
        """Shows the callbacks all ranks' energies [I, B], and this rank's spins."""
        for stage in self.stages:
            stage.on_samples(self, energy, spins)

    def add_note(self, text: str, is_warning: bool = True) -> None:
        """Tells the user once, in the result's notes and usually in a warning too."""
        if text not in self.run_notes:
            self.run_notes.append(text)
            if is_warning:
                warn(text)

    def find_stage(self, kind: type[AnyStage]) -> AnyStage:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    def check_finite(self, weights_too: bool = True) -> None:
        tensors: Sequence[Tensor] = [self.last.cost] if self.last else []
        if weights_too:
            tensors = [*tensors, *self.model.parameters()]
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise RunError(
                f"the loss is not finite at step {self.steps_done}; lower train.lr (now {self.lr:g}), "
                "or set trainer.gradient_clip_val"
            )


class AnnealCallback(pl.Callback):
    """Is a Lightning callback that does one job around the gradient steps, and keeps its own state.

    Lightning stores that state, and runs these callbacks after a user's own. So the module calls the hooks
    below itself, and a user's callback always finds their work done.
    """

    # Lightning skips a hook that is None. Calling the empty ones would add a tenth to a small batch.
    on_train_batch_start: Any = None
    on_before_backward: Any = None
    on_after_backward: Any = None
    on_before_optimizer_step: Any = None
    on_train_batch_end: Any = None

    def __init__(self, model: Ansatz) -> None:
        self.model = model

    def reset(self) -> None:
        """Forgets the last anneal, before the module anneals anew."""

    def on_anneal_start(self, module: AnnealerState, batch: Batch) -> None:
        """Is called before a fit's first batch, of a resumed run too."""

    def adjust(self, controls: Controls) -> Controls:
        """May change what the schedule asks for."""
        return controls

    def run_batch(self, module: AnnealerState, batch: Batch) -> bool:
        """May use the batch in place of the gradient steps, and says whether it did."""
        return False

    def on_samples(self, module: AnnealerState, energy: Tensor, spins: Tensor) -> None:
        """Sees the samples that training draws."""

    def on_restart(self, module: AnnealerState, batch: Batch) -> None:
        """Is called between two anneals."""

    def on_measurement_start(self, module: AnnealerState, batch: Batch) -> None:
        """Is called before the first sample at a temperature or field where the run measures."""

    def on_anneal_end(self, module: AnnealerState, batch: Batch) -> None:
        """Is called when the schedule is over, while the model is still as it was trained."""

    def on_evaluation_start(self, module: AnnealerState, batch: Batch) -> None:
        """Is called once the model is ready for its final samples."""
