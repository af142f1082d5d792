"""Joins a protocol to Lightning: it follows the schedule, notices new data, logs, and is saved."""

import os
from collections.abc import Callable, Sequence
from typing import IO, Any, Self

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torchmetrics import Metric

from ..problems.operators.sectors import require_sector_kept
from ..record.migrations import upgrade_module_state
from ..util.errors import require, warn
from .callbacks.best_state import BestState
from .callbacks.final_sampling import FinalSampling
from .callbacks.table import STAGES
from .controls import Controls, Overrides, Stage
from .data import Batch, Sums, holds_couplings_of, identity_of
from .dead_ends import without_dead_ends
from .estimators import estimator_named
from .field import TransverseField
from .metrics import observables
from .models.base import Ansatz
from .models.checking import present_batch
from .operators import FlipTerms, require_signs
from .ranks import Ranks
from .released import ReleasedMembers
from .state import Measured
from .steps.adam import KernelAdam
from .steps.stepper import Stepper
from .stored_model import MODEL_KEY, describe_model
from .trained import constructor_arguments

_DEVICE_CHECK_EVERY = 100  # batches between checks for NaN, where a check makes the host wait
_COLLAPSED_ENTROPY = 2.0  # below it a model draws so few states that a gradient cannot lead it to others


class AnnealingModule(ReleasedMembers):
    """Holds all of a protocol but its method."""

    def __init__(
        self,
        model: Ansatz,
        samples: int = 64,
        lr: float = 1e-3,
        seed: int = 0,
        eval_samples: int = 1024,
        gradient_clip: float | None = None,
        estimator: str = "score",
        optimizer: Callable[..., torch.optim.Optimizer] | None = None,
        scheduler: Callable[..., Any] | None = None,
        transverse_field: TransverseField | None = None,
    ) -> None:
        """Trains `model` at the temperature and field that an `AnnealingSchedule` callback sets.

        Args:
            model: A `Frontier`, an `RNN` or any other `Ansatz`, for I instances of n variables.
            samples: Per step and instance, over all ranks.
            lr: The learning rate.
            seed: Of all the samples.
            eval_samples: Final samples, which the last batches draw before the fit stops.
            gradient_clip: The largest norm of a gradient, or None.
            estimator: "score" is the paper's gradient; VCA of a `Frontier` also has "subtree" and "local".
            optimizer: Is called with the parameters and `lr=`, as `torch.optim.AdamW` is. None is Adam.
            scheduler: Is called with the optimiser, and gives what steps its learning rate.
            transverse_field: Of VQA and RVQA. None is the same on every site.

        Attributes:
            best: `best.energy` [I] is the lowest H seen, and `best.spins` [I, n] its state.
            evaluation: `evaluation.energy.compute()` [I] is the final samples' mean H.
            step_kind: How the latest gradient steps ran, as in `Result`.

        Every `log_every_n_steps` batches it logs `energy`, `free_energy`, `entropy`, `variance_per_spin`,
        `best_energy`, `temperature`, `field` and `steps`.
        """
        super().__init__()
        self.save_hyperparameters(ignore=["model", "optimizer", "scheduler", "transverse_field"])
        require(self.quantum or transverse_field is None, "only VQA and RVQA have a transverse_field")
        self.automatic_optimization = False
        self.model = model
        self.samples = samples
        self.lr = self.applied_lr = lr
        self.seed = seed
        self.gradient_clip = gradient_clip
        self.estimator = estimator
        self.transverse_field = transverse_field or TransverseField()
        self.flip_terms = FlipTerms()
        estimator_named(estimator).check(self)
        self.stepper = Stepper()
        self.stages = [kind(model) for kind in STAGES]
        # As submodules, the callbacks' metrics follow the module to its device.
        self.best = self.find_stage(BestState).best
        self.evaluation = self.find_stage(FinalSampling).new_evaluation(eval_samples)
        self.logs_metrics = True
        self.stores_problems = True  # a run's checkpoint holds them already
        self.users_metrics: dict[str, float | Tensor | Metric] = {}  # what was logged since the last row
        self._make_optimizer = optimizer
        self._make_scheduler = scheduler
        self._batch: Batch | None = None
        self._batch_identity: tuple = ()
        self.register_load_state_dict_pre_hook(_upgrade_state)
        if not model.is_built_in:
            model.first_values()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        if self._make_optimizer:
            optimizer = self._make_optimizer(self.model.parameters(), lr=self.lr)
        else:
            optimizer = self.adam = KernelAdam(self.model, self.lr)
        if not self._make_scheduler:
            return optimizer
        scheduler: Any = {"scheduler": self._make_scheduler(optimizer), "interval": "step"}
        return [optimizer], [scheduler]

    def configure_callbacks(self) -> list[pl.Callback]:
        """Supplies the callbacks for the best state, restarts, measuring and the final samples."""
        listed = self._trainer.callbacks if self._trainer else []  # type: ignore[attr-defined]
        return [stage for stage in self.stages if stage not in listed]

    def join_trainer(self) -> None:
        """Prepares for a new fit.

        It adds the callbacks that an override of `configure_callbacks` left out.
        """
        self.trainer.callbacks.extend(AnnealingModule.configure_callbacks(self))  # type: ignore[attr-defined]
        self.overrides = Overrides()

    def on_fit_start(self) -> None:
        if self.trainer.ckpt_path is None:
            self.applied_lr = self.lr
            has_no_steps = 0 < self.trainer.max_steps <= self.global_step
            has_no_epochs = 0 < (self.trainer.max_epochs or 0) <= self.current_epoch
            require(
                not (has_no_steps or has_no_epochs),
                "this Trainer has used up its max_epochs or max_steps; fit with a new one",
            )

    def on_train_start(self) -> None:
        self.ranks = Ranks(self.global_rank, self.trainer.world_size)
        self.stepper = Stepper()
        self._batch = None
        self.route_overridden_members()
        require(
            self.samples >= self.ranks.size,
            f"train.samples={self.samples} is fewer than the {self.ranks.size} ranks",
        )

    def take_batch(self, batch: Batch) -> None:
        """Notices other data. A further fit anneals anew, from the weights, unless it continues the last."""
        identity = identity_of(batch)
        is_first = self._batch is None
        if not is_first and identity == self._batch_identity:
            return
        self._batch = batch
        self._batch_identity = identity
        present_batch(self.model, batch, is_first, self.problem_mask)
        self._take_operators()
        if isinstance(batch, Sums):
            batch.threads = self.model.threads
        self.has_own_couplings = holds_couplings_of(batch, self.model.built_for)
        has_changed = not self.evaluation.judged_by and self.find_stage(BestState).judge_anew(batch)
        is_resumed = self.trainer.ckpt_path is not None
        is_new_anneal = (has_changed and self.annealed) if is_resumed else (has_changed or self.annealed)
        if is_first and is_new_anneal:
            self._anneal_anew(has_changed)
        self.on_new_data()

    def _take_operators(self) -> None:
        self.flip_terms = FlipTerms(self.problem).to(self.device)
        if self.problem and self.has_operators:
            require(self.quantum, f"{type(self).__name__} cannot take terms that flip spins; use VQA")
            require_signs(self.model, self.problem)
            require_sector_kept(self.problem, has_field=self.problem.driver is not None)

    def _anneal_anew(self, has_new_data: bool) -> None:
        is_collapsed = self.evaluation.drawn and self.evaluation.entropy.mean.min() < _COLLAPSED_ENTROPY
        self.steps_done = 0
        self.annealed = False
        self.last = None
        self.run_notes = []
        for stage in self.stages:
            stage.reset()
        if has_new_data and is_collapsed and not self.model.has_cold_limit:
            warn("the last anneal left the model on a few states, so the new data get fresh weights")
            self.reinitialise()

    def on_new_data(self) -> None:
        self.stepper.on_new_data(self)

    def compile_kernels(self, batch: Batch) -> None:
        """Chooses the step and loads what it needs, changing nothing, so that the clock need not
        include it.
        """
        self.stepper.prepare(self, batch)

    def prepare_anneal(self, controls: Controls, batch: Batch) -> None:
        """Takes the controls of a fit's first batch, and loads the kernels for them."""
        if self.annealed or controls.stage is Stage.FINAL_SAMPLES:
            self.controls = self.controls._replace(goal=controls.goal, spare_seconds=controls.spare_seconds)
        else:
            self._take_controls(controls)
            self.compile_kernels(batch)

    def begin_anneal(self, batch: Batch) -> None:
        for stage in self.stages:
            stage.on_anneal_start(self, batch)

    def follow(self, controls: Controls, batch: Batch) -> None:
        """Takes the schedule's controls for the next batch."""
        if controls.stage is Stage.FINAL_SAMPLES:
            self.finish_annealing(batch, controls.goal.stops)
            return
        if controls.is_restart:
            for stage in self.stages:
                stage.on_restart(self, batch)
        self._take_controls(controls)

    def _take_controls(self, controls: Controls) -> None:
        held = self.overrides.hold_changes()
        for stage in self.stages:
            controls = stage.adjust(controls)
        self.controls = controls
        self.set_fluctuations(controls.temperature, controls.field)
        if held and controls.stage is Stage.TRAINING:
            for name, value in held.items():
                setattr(self, name, value)
            self.add_note("a callback set the temperature or the field, in place of the schedule", False)
        self.overrides.settle(self.temperature, self.field)

    def finish_annealing(self, batch: Batch, stops: Sequence[float] = ()) -> None:
        """Ends the schedule. The model stays at the last of the `stops`, or else cools to zero."""
        self.check_finite()
        self.controls = self.controls._replace(
            goal=self.controls.goal._replace(stops=tuple(stops)), regulariser=0.0
        )
        for stage in self.stages:
            stage.on_anneal_end(self, batch)
        self.annealed = True
        if not stops:
            self.set_fluctuations(0.0, 0.0)
        for stage in self.stages:
            stage.on_evaluation_start(self, batch)
        self.overrides.settle(self.temperature, self.field)

    def begin_batch(self, batch: Batch) -> None:
        self.take_batch(batch)
        lapsed = self.overrides.lapsed()
        if self.controls.stage is Stage.TRAINING:
            for name in lapsed:
                self.add_note(
                    f"a {name} that is set in on_train_batch_start lasts for that batch, and the schedule's "
                    "applies again after it; to hold it, set it in on_train_batch_end"
                )
        elif self.overrides.changes:  # what is reported must be measured where the user asked for it
            self.set_fluctuations(**self.overrides.settled)

    def end_batch(self, batch_index: int) -> None:
        self.overrides.settle(self.temperature, self.field)
        self.log_metrics(batch_index)

    def on_train_batch_end(self, outputs: object, batch: Batch, batch_idx: int) -> None:
        if self.device.type == "cpu" or batch_idx % _DEVICE_CHECK_EVERY == 0:
            self.check_finite(weights_too=False)

    def metrics(self) -> dict[str, Tensor]:
        """Returns the latest step's metrics, as [I] each. Every rank has the same values."""
        assert self.last
        measured = without_dead_ends(self.last) if self.model.state_space.has_dead_ends else self.last
        return observables(*measured, self.model.n) | {"best_energy": self.best.energy}

    def log_metrics(self, batch_index: int) -> None:
        every = max(self.trainer.log_every_n_steps, 1)  # type: ignore[attr-defined]
        is_due = batch_index == 0 or (batch_index + 1) % every == 0 or self.trainer.should_stop
        if self.logs_metrics and self.last and is_due:
            controls = {"temperature": self.temperature, "field": self.field, "steps": float(self.steps_done)}
            means = {name: value.mean() for name, value in self.metrics().items()}
            users_metrics = dict(self.users_metrics)
            self.log_dict(means | controls, batch_size=1)
            self.users_metrics = users_metrics

    def log(self, name: str, value: Any, *arguments: Any, **options: Any) -> None:
        """Logs as in Lightning, and keeps the value for the next row of a run's metrics.csv and W&B."""
        super().log(name, value, *arguments, **options)
        if options.get("logger") is not False:
            self.users_metrics[name] = value.detach().clone() if isinstance(value, Tensor) else value

    def get_extra_state(self) -> dict[str, Any]:
        names = ("steps_done", "annealed", "temperature", "field", "applied_lr", "step_kind")
        state = {name: getattr(self, name) for name in names}
        if self.annealed:  # a callback's values no longer reach the model
            state |= self.overrides.settled
        return state | {
            "held": self.overrides.held | self.overrides.changes,
            "notes": list(self.run_notes),
            "last": self.last and [values.detach() for values in self.last],
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        for name in ("steps_done", "annealed", "applied_lr", "step_kind"):
            setattr(self, name, state[name])
        self.run_notes = list(state["notes"])
        self.last = state["last"] and Measured(*state["last"])
        self.set_fluctuations(state["temperature"], state["field"])
        self.overrides.held = dict(state["held"])
        self.overrides.settle(self.temperature, self.field)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.check_finite()  # a bad state must never replace a good checkpoint
        if self.stores_problems:
            checkpoint[MODEL_KEY] = describe_model(self, self._batch)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._trainer is None:  # otherwise the Trainer restores the callbacks
            self._restore_stages(checkpoint.get("callbacks", {}))

    def _restore_stages(self, states: dict[str, dict[str, Any]]) -> None:
        for stage in self.stages:
            if stage.state_key in states:
                stage.load_state_dict(states[stage.state_key])

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | os.PathLike[str] | IO, *arguments: Any, **options: Any
    ) -> Self:
        """Loads as in Lightning. Only an ansatz of your own has to be given, as `model=`."""
        if "model" not in options:
            options = constructor_arguments(checkpoint_path, "transverse_field" in options) | options
        return super().load_from_checkpoint(checkpoint_path, *arguments, **options)  # type: ignore[arg-type]


def _upgrade_state(module: AnnealingModule, state_dict: dict[str, Any], prefix: str, *_: object) -> None:
    module._restore_stages(upgrade_module_state(state_dict, prefix))
