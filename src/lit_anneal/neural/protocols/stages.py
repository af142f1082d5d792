"""All that an anneal does around its gradient steps: new data, restarts, measuring, and the final samples."""

import time
from collections.abc import Sequence
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...util.errors import InputError, RunError, require, warn
from ..models.base import Ansatz, compact, seeded
from ..models.checking import check_ansatz, require_fit
from ..models.symmetry import Symmetrised
from .data import Batch, Couplings, Sums, stack_couplings
from .estimator import Measured, measure
from .evaluation import PILOT_STREAM, Evaluation, chunk_size
from .field import TransverseField
from .fusion import is_stock
from .ground_state import GroundStateSampler
from .importance import ImportanceSampler
from .metrics import BestEnergy, observables
from .ranks import Ranks
from .restarts import BestRestart
from .teacher import Teacher

_MEASURED_PER_TRAINED = 2  # samples in a step, which then takes about as long
_DEVICE_CHECK_EVERY = 100  # batches between checks for NaN, where a check makes the host wait
_COLLAPSED_ENTROPY = 2.0  # below it a model draws so few states that a gradient cannot lead it to others
_SPREAD_SAMPLES, _UNEVEN_SPREAD = 256, 0.7  # of ln w
_CHECK_SAMPLES = (64, 2048)  # at least and at most, for a user's ansatz


def _drop_retired_state(module: Any, state_dict: dict[str, Any], prefix: str, *_: Any) -> None:
    """Earlier releases stored one step's averages too."""
    for name in [name for name in state_dict if name.startswith(f"{prefix}observables.")]:
        del state_dict[name]


def _identity(batch: Any) -> tuple:
    """It changes with the batch's values, short of an edit behind torch's back."""
    parts = batch if isinstance(batch, tuple) else [batch]
    return type(batch), *(
        (id(each), each._version if torch.is_tensor(each) and not each.is_inference() else 0)
        for each in parts
    )


class AnnealStages(pl.LightningModule):
    """The state of an anneal, and the stages that a schedule takes it through."""

    thermal = False
    quantum = False
    transverse_field: TransverseField

    def __init__(self, model: Ansatz, samples: int, lr: float, seed: int, eval_samples: int) -> None:
        super().__init__()
        self.model, self.samples, self.lr, self.seed = model, samples, lr, seed
        self.best = BestEnergy(model.instances, model.n)
        self.evaluation = Evaluation(model, eval_samples)
        self.ranks, self.logs_metrics = Ranks(), True
        self.temperature, self.field, self.rate_factor, self.steps_in_batch = 0.0, 0.0, 1.0, 1
        self.applied_lr: float | None = lr  # the one that the optimiser's own rates go with
        self.teacher: Teacher | None = None
        self.cooling = (0, 0.0)  # the stop that its populations are to reach, and how much of the way
        self.will_measure = False  # whether the schedule ends at a temperature or field
        self.has_own_couplings = False  # whether the batch is what the model's kernels hold
        self._batch: tuple[Any, tuple] | None = None  # the latest, with its identity
        self.register_load_state_dict_pre_hook(_drop_retired_state)
        self._start_afresh()
        if self.has_users_ansatz:
            model.first_values()

    def _start_afresh(self) -> None:
        """All but the weights."""
        self.steps_done, self.annealed, self.measuring = 0, False, False
        self.importance, self.best_restart = ImportanceSampler(), BestRestart()
        self.ground_state = GroundStateSampler()
        self.last: Measured | None = None  # the latest step's samples
        self.ansatz_fault: str | None = None
        self.best.reset()
        self.evaluation.reset()

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets plain attributes around every hook, and nn.Module's checks of them add up.
        if name in self.__dict__ and (value is None or type(value) in (str, int, float)):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def on_fit_start(self) -> None:
        if self.trainer.ckpt_path is None:
            self.applied_lr, loop = self.lr, self.trainer.fit_loop
            is_spent = (
                0 < self.trainer.max_steps <= self.global_step
                or 0 < (loop.max_epochs or 0) <= self.current_epoch
            )
            require(not is_spent, "this Trainer has used up its max_epochs or max_steps; fit with a new one")

    def on_train_start(self) -> None:
        self.ranks, self._batch = Ranks(self.global_rank, self.trainer.world_size), None
        require(
            self.samples >= self.ranks.size,
            f"train.samples={self.samples} is fewer than the {self.ranks.size} ranks",
        )

    @property
    def has_users_ansatz(self) -> bool:
        model = self.model.inner if isinstance(self.model, Symmetrised) else self.model
        return not (
            is_stock(model, "sample", "log_prob") and type(model).__module__.startswith("lit_anneal.")
        )

    @torch.no_grad()
    def take_batch(self, batch: Batch) -> None:
        """Notices other data. A further fit anneals anew, from the weights, unless it continues the last."""
        identity, model, is_first = _identity(batch), self.model, self._batch is None
        if self._batch and self._batch[1] == identity:
            return
        self._batch = batch, identity
        self._require_fit(batch, is_first)
        if isinstance(batch, Sums):
            batch.threads = model.threads
        self.has_own_couplings = (
            bool(model.built_for)
            and isinstance(batch, Couplings)
            and is_stock(batch, "energy")
            and all(map(torch.equal, stack_couplings(model.built_for), (each.cpu() for each in batch)))
        )
        has_changed, is_resumed = self._judge_best_anew(batch), self.trainer.ckpt_path is not None
        if is_first and ((has_changed and self.annealed) if is_resumed else (has_changed or self.annealed)):
            is_collapsed = self.evaluation.drawn and self.evaluation.entropy.mean.min() < _COLLAPSED_ENTROPY
            self._start_afresh()
            if has_changed and is_collapsed and not model.has_cold_limit:
                warn("the last anneal left the model on a few states, so the new data get fresh weights")
                self.reinitialise()
        self.on_new_data()

    def _require_fit(self, batch: Batch, is_first: bool) -> None:
        model = self.model
        space = getattr(batch, "space", model.state_space)
        instances = getattr(batch, "instances", model.instances)
        if is_first and self.has_users_ansatz and (space.n, instances) == (model.n, model.instances):
            require_fit(model, space)
        require(
            (space, instances) == (model.state_space, model.instances),
            f"the data have {instances} instances of {space}, "
            f"and this {type(model).__name__} has {model.instances} of {model.state_space}",
        )

    def _judge_best_anew(self, batch: Batch) -> bool:
        """Returns whether the best state so far has another energy in this batch."""
        if self.evaluation.judged_by or not self.best.energy.isfinite().all():
            return False
        energy = batch.energy(self.best.spins[:, None].to(next(self.model.parameters())))[:, 0]
        if torch.allclose(energy, self.best.energy, rtol=1e-6, atol=1e-6 * float(batch.scale)):
            return False
        self.best.energy = energy
        return True

    def on_new_data(self) -> None:
        return

    def set_fluctuations(self, temperature: float, field: float) -> None:
        self.temperature, self.field = temperature * self.thermal, field * self.quantum
        self.model.set_fluctuations(
            self.temperature, self.field, final=self.annealed and not (self.temperature or self.field)
        )

    def note_best(self, energy: Tensor, spins: Tensor) -> None:
        lowest, state = self.ranks.lowest(energy, spins)
        self.best.update(lowest, compact(self.model, state))

    def allow_for_extras(self, batch: Batch, seconds: float) -> None:
        """Bounds each task outside training by the samples that can be drawn in so many seconds."""
        spent: list[float] = []
        while len(spent) < 3 and sum(spent) < seconds / 4:  # the quickest counts; the first may be cold
            began = time.perf_counter()
            measure(self.model, batch, Draw(self.samples, self.seed, PILOT_STREAM), self.ranks)
            spent += self.ranks.agree([time.perf_counter() - began + 1e-9], self.device)
        self.evaluation.spare = int(self.samples * max(1, seconds / min(spent)))

    def vet_ansatz(self, is_measuring: bool) -> None:
        """A user's ansatz must pass `check_ansatz` for a free energy. A ground state needs no such thing."""
        if self.has_users_ansatz and not self.ansatz_fault:
            try:
                check_ansatz(
                    self.model, min(max(self.evaluation.spare // 2, _CHECK_SAMPLES[0]), _CHECK_SAMPLES[1])
                )
            except InputError as error:
                if is_measuring:
                    raise
                self.ansatz_fault = str(error)
                warn(f"{error}. Its energies are right, but its free energy and entropy mean nothing")

    def take_measurements(self, batch: Batch, steps: int) -> None:
        """In place of so many gradient steps."""
        draw = Draw(_MEASURED_PER_TRAINED * self.samples * steps, self.seed, self.steps_done)
        self._measure(batch, draw)
        if self.last is None:  # the metrics stay those of the last step of training, unless this is a resume
            samples = self.model.sample(self.ranks.share(draw._replace(size=self.samples)))
            self.last = self.measured(batch, *samples, self.temperature, self.field)
        self.steps_done += steps

    @torch.no_grad()
    def measured(
        self, batch: Batch, spins: Tensor, log_prob: Tensor, temperature: Any, field: Any
    ) -> Measured:
        """All ranks' values, from this rank's share of a step's samples."""
        energy = batch.energy(spins)
        cost = energy + temperature * log_prob.double()
        if isinstance(field, Tensor) or field:  # a recorded step must not read its controls
            cost = cost + field * self.transverse_field.local_energy(self.model, spins)
        return Measured(*self.ranks.join(torch.stack([energy, log_prob.double(), cost]), self.samples))

    def _measure(self, batch: Batch, draw: Draw) -> None:
        if not self.quantum:
            return self._weigh(batch, draw)
        if self.field not in self.ground_state.energies:
            self.vet_ansatz(is_measuring=True)
        self.ground_state.advance(self.model, batch, draw, self.ranks, self.field, self.transverse_field)

    def _wanted_widening(self, batch: Batch) -> float:
        """A model whose weights are even has little tail to lighten, and would only lose its evenness."""
        draw = Draw(max(_SPREAD_SAMPLES, self.ranks.size), self.seed, PILOT_STREAM)
        spread = float(measure(self.model, batch, draw, self.ranks, self.temperature)[1].cost.std(1).max())
        return min(1.0, spread / self.temperature / _UNEVEN_SPREAD) ** 2

    def _weigh(self, batch: Batch, draw: Draw) -> None:
        if self.temperature not in self.importance.weights:
            self.vet_ansatz(is_measuring=True)
            self.model.widening = 0.0 if self.teacher else self._wanted_widening(batch)
            if self.teacher:  # maximum likelihood leaves a model too wide already
                self.teacher.cool(self.teacher.betas.index(1 / self.temperature) - 1, 1.0)
                self.teacher.test(self.model, self.temperature, chunk_size(self.model, batch))
        self.importance.advance(self.model, batch, draw, self.ranks, self.temperature, self.has_own_couplings)

    def draw_final_samples(self, batch: Batch) -> None:
        """One more chunk."""
        if not self.evaluation.is_complete:
            self.evaluation.advance(self.model, batch, self.seed, self.ranks, self.best)
        self.trainer.should_stop |= self.evaluation.is_complete

    def reinitialise(self) -> None:
        """Fresh parameters, optimisers and learning-rate schedulers."""
        with seeded(self.seed + self.steps_done):
            self.model.reset_parameters(self.seed + self.steps_done)
        if self._trainer is not None:
            self.trainer.strategy.setup_optimizers(self.trainer)
        self.applied_lr = self.lr

    def _pilot(self, batch: Batch) -> Measured:
        return self.evaluation.pilot(self.model, batch, self.seed, self.ranks)

    def remember_if_best(self, batch: Batch) -> None:
        """At the end of a restart: keep the model with the lowest mean energy so far."""
        self.check_finite()
        self.model.set_fluctuations(0.0, 0.0, final=True)
        self.best_restart.update(self.model, self._pilot(batch).energy.mean(1))

    def finish_annealing(self, batch: Batch, stops: Sequence[float] = ()) -> None:
        """With `stops`, the model stays at the last. Any that the run was too brief for is measured now."""
        self.check_finite()
        for stop in stops:
            self.set_fluctuations(stop, stop)  # it feels only one of the two
            if stop not in self.importance.weights | self.ground_state.energies:
                self._measure(batch, Draw(self.samples, self.seed, self.steps_done))
        if stops:
            self.annealed = True
            return
        if self.best_restart.kept:
            self.remember_if_best(batch)
            self.best_restart.restore(self.model)
        if self.model.has_cold_limit:
            self.model.set_fluctuations(self.temperature, self.field)
            trained = self._pilot(batch)
            self.model.set_fluctuations(0.0, 0.0, final=True)
            self.evaluation.keep_entropy_if_degenerate(trained, self._pilot(batch), batch)
        self.annealed = True
        self.set_fluctuations(0.0, 0.0)
        self.vet_ansatz(is_measuring=False)

    def metrics(self) -> dict[str, Tensor]:
        """[I] each, from the latest step. Every rank has the same values."""
        assert self.last
        return observables(*self.last, self.model.n) | {"best_energy": self.best.energy}

    def log_metrics(self, batch_index: int) -> None:
        every = max(self.trainer.log_every_n_steps, 1)  # type: ignore[attr-defined]
        is_due = batch_index == 0 or (batch_index + 1) % every == 0 or self.trainer.should_stop
        if self.logs_metrics and self.last and is_due:
            controls = {"temperature": self.temperature, "field": self.field, "steps": self.steps_done}
            values = {name: value.mean() for name, value in self.metrics().items()}
            self.log_dict(values | {name: float(value) for name, value in controls.items()}, batch_size=1)

    def check_finite(self, weights_too: bool = True) -> None:
        tensors = [
            *([self.last.cost] if self.last else []),
            *(self.model.parameters() if weights_too else []),
        ]
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise RunError(
                f"the loss is not finite at step {self.steps_done}; lower train.lr (now {self.lr:g}), "
                "or set trainer.gradient_clip_val"
            )

    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        if self.device.type == "cpu" or batch_idx % _DEVICE_CHECK_EVERY == 0:
            self.check_finite(weights_too=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.check_finite()  # a bad state must never replace a good checkpoint

    def get_extra_state(self) -> dict[str, Any]:
        names = ("steps_done", "annealed", "temperature", "field", "applied_lr", "ansatz_fault")
        return {name: getattr(self, name) for name in names} | {
            "champion": self.best_restart.kept,
            "finalists": self.evaluation.elite.kept,
            "samples": self.evaluation.states,
            "widening": self.model.widening,
            "teacher": self.teacher and self.teacher.state(),
            "ground_state": self.ground_state.state(),
            **self.importance.state(),
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.steps_done, self.annealed = state["steps_done"], state["annealed"]
        # Earlier releases stored a learning rate that had the last step's factors in it.
        self.applied_lr, self.ansatz_fault = state.get("applied_lr"), state.get("ansatz_fault")
        self.best_restart.kept, self.evaluation.elite.kept = state["champion"], state.get("finalists", [])
        self.evaluation.states = state.get("samples", [])
        self.importance.load(state, self.model.state_space)
        self.ground_state.load(state.get("ground_state", {}), self.model.state_space)
        self.model.widening = state.get("widening", 1.0)
        if self.teacher:
            self.teacher.load(state["teacher"])
        self.set_fluctuations(state["temperature"], state["field"])
