"""The LightningModule that the four neural protocols share."""

from collections.abc import Sequence
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent
from ...util.errors import InputError, RunError
from ..models.base import Ansatz
from .adam import KernelAdam
from .data import Couplings
from .estimator import Measured, measure, subtree_loss, surrogate_loss
from .evaluation import Evaluation, pilot
from .fusion import is_fusable
from .importance import ImportanceSampler
from .metrics import BestEnergy, Observables
from .ranks import Ranks
from .replay import Controls, Replay

_MEASURED_PER_TRAINED = 2  # samples in a step, which then takes about as long
_DEVICE_CHECK_EVERY = 100  # batches between checks for NaN, where a check makes the host wait


class VariationalAnnealer(pl.LightningModule):
    """Minimises the mean of H + T log p - Gamma sum_i psi(s with i flipped) / psi(s), with psi = sqrt(p)."""

    thermal = False
    quantum = False

    def __init__(
        self,
        model: Ansatz,
        samples: int = 64,
        lr: float = 1e-3,
        seed: int = 0,
        eval_samples: int = 1024,
        gradient_clip: float | None = None,
        estimator: str = "score",
    ) -> None:
        """Trains `model` at the temperature and field that an `AnnealingSchedule` callback sets.

        Args:
            model: A `Frontier`, an `RNN` or any other `Ansatz`, for I instances of n spins.
            samples: Per step and instance, over all ranks.
            lr: Adam's learning rate.
            seed: Of all the samples.
            eval_samples: Final samples, which the last batches draw before the fit stops.
            gradient_clip: The largest norm of a gradient, or None.
            estimator: "score" is the paper's gradient; VCA of a `Frontier` also has "subtree" and "local".

        Attributes:
            best: `best.energy` [I] is the lowest H seen, and `best.spins` [I, n] its state of -1 and +1.
            evaluation: `evaluation.energy.compute()` [I] is the final samples' mean H.

        Every `log_every_n_steps` batches it logs `energy`, `free_energy`, `entropy`, `variance_per_spin`,
        `best_energy`, `temperature`, `field` and `steps`.
        """
        super().__init__()
        if estimator not in (model.estimators if self.thermal and not self.quantum else ["score"]):
            raise InputError("the estimator must be 'score', or for VCA of a Frontier 'subtree' or 'local'")
        self.save_hyperparameters(ignore=["model"])
        self.automatic_optimization, self.logs_metrics = False, True
        self.model, self.samples, self.seed = model, samples, seed
        self.lr, self.gradient_clip, self.estimator = lr, gradient_clip, estimator
        self.best = BestEnergy(model.instances, model.n)
        self.observables = Observables(model.instances, model.n)
        self.evaluation = Evaluation(model, eval_samples)
        self.ranks = Ranks()
        self.temperature, self.field, self.rate_factor = 0.0, 0.0, 1.0
        self.steps_done, self.steps_in_batch, self.annealed = 0, 1, False
        self.importance, self.measuring = ImportanceSampler(), False
        self.last: Measured | None = None  # the latest step's samples
        self._replay: Replay | None = None
        self._champion: list[Tensor] = []  # the best earlier restart: its mean energy, then its parameters

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets plain attributes around every hook, and nn.Module's checks of them add up.
        if name in self.__dict__ and (value is None or type(value) is str):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def configure_optimizers(self) -> KernelAdam:
        self.adam = KernelAdam(self.model, self.lr)
        return self.adam

    def on_train_start(self) -> None:
        self.ranks = Ranks(self.global_rank, self.trainer.world_size)
        if self.samples < self.ranks.size:
            raise InputError(f"train.samples={self.samples} is fewer than the {self.ranks.size} ranks")
        self._replay = None  # the weights may have moved

    def set_fluctuations(self, temperature: float, field: float) -> None:
        self.temperature, self.field = temperature * self.thermal, field * self.quantum
        self.model.set_fluctuations(
            self.temperature, self.field, final=self.annealed and not self.temperature
        )

    def training_step(self, batch: Couplings, batch_index: int) -> None:
        self.adam.param_groups[0]["lr"] = self.lr * self.rate_factor * self.model.rate_factor
        if self.annealed:
            if not self.evaluation.is_complete:
                self.evaluation.advance(self.model, batch, self.seed, self.ranks, self.best)
            self.trainer.should_stop |= self.evaluation.is_complete
        elif self.measuring:
            self._measure(batch, self.steps_in_batch)
        elif self._can_fuse:
            self._descend_fused(batch, self.steps_in_batch)
            self.optimizers().step()  # type: ignore[union-attr]  # has no gradient; it counts the batch
        else:
            for _ in range(self.steps_in_batch):
                self._descend(batch)
        every = max(self.trainer.log_every_n_steps, 1)  # type: ignore[attr-defined]
        is_logging_step = batch_index == 0 or (batch_index + 1) % every == 0
        if self.logs_metrics and self.last and (is_logging_step or self.trainer.should_stop):
            self._log(self.last)

    def _log(self, last: Measured) -> None:
        """Means over the instances. Every rank has the same values."""
        values = self.observables.measure(*last) | {"best_energy": self.best.energy}
        controls = {
            "temperature": float(self.temperature),
            "field": float(self.field),
            "steps": float(self.steps_done),
        }
        self.log_dict({name: value.mean() for name, value in values.items()} | controls, batch_size=1)

    @property
    def _controls(self) -> Controls:
        return Controls(self.steps_done, self.temperature, self.field)

    def estimate(self, batch: Couplings, controls: Controls | None = None) -> tuple[Tensor, Tensor, Measured]:
        """The loss to differentiate, this rank's spins, and all ranks' measurements."""
        step, temperature, field = controls or self._controls
        draw = Draw(self.samples, self.seed, step)
        samples, measured = measure(self.model, batch, draw, self.ranks, temperature, field)
        if self.estimator == "score":
            loss = surrogate_loss(self.model, batch, samples, measured.cost, self.ranks)
        elif self.estimator == "subtree":
            loss = subtree_loss(self.model, samples.spins, temperature, self.ranks, self.samples)
        else:
            loss = self.model.local_loss(samples.spins).sum() * (self.ranks.size / self.samples)
        return loss, samples.spins, measured

    def _replayed(self, batch: Couplings) -> tuple[Tensor, ...]:
        """The spins, the three measurements and the gradients."""

        def work(controls: Controls) -> tuple[Tensor, ...]:
            loss, spins, measured = self.estimate(batch, controls)
            return spins, *measured, *torch.autograd.grad(loss, list(self.model.parameters()))

        self._replay = self._replay or Replay(work, self.device)
        return self._replay(self._controls)

    def _descend(self, batch: Couplings) -> None:
        if self.model.backend == "cuda-graph":
            spins, energy, log_prob, cost, *gradients = self._replayed(batch)
            self.last = Measured(energy, log_prob, cost)
            for weights, gradient in zip(self.model.parameters(), gradients):
                weights.grad = gradient
        else:
            loss, spins, self.last = self.estimate(batch)
            self.manual_backward(loss)
        self.best.update(*self.ranks.lowest(self.last.energy, spins))
        if self.gradient_clip is not None:
            torch.nn.utils.clip_grad_norm_(self.model.parameters(), self.gradient_clip)
        self.optimizers().step()  # type: ignore[union-attr]
        self.model.zero_grad()
        self.steps_done += 1

    def _measure(self, batch: Couplings, steps: int) -> None:
        draw = Draw(_MEASURED_PER_TRAINED * self.samples * steps, self.seed, self.steps_done)
        self.importance.advance(self.model, batch, draw, self.ranks, self.temperature)
        if self.last is None:  # the metrics stay those of the last step of training, unless this is a resume
            self.last = measure(
                self.model, batch, draw._replace(size=self.samples), self.ranks, self.temperature
            )[1]
        self.steps_done += steps

    @property
    def _can_fuse(self) -> bool:
        return is_fusable(
            uses_kernels=self.model.can_descend,
            quantum=self.quantum,
            ranks=self.ranks.size,
            gradient_clip=self.gradient_clip,
        )

    def _descend_fused(self, batch: Couplings, steps: int) -> None:
        moments, earlier = self.adam.advance(next(self.model.parameters()), steps)
        draw, rate = Draw(self.samples, self.seed, self.steps_done), self.adam.param_groups[0]["lr"]
        is_local, is_subtree = self.estimator == "local", self.estimator == "subtree"
        plan = Descent(draw, steps, float(self.temperature), float(rate), earlier, is_local, is_subtree)
        energy, log_prob, candidates = self.model.descend(plan, moments)
        if steps:
            energy = energy + batch.offset[:, None]
            self.last = Measured(energy, log_prob, energy + self.temperature * log_prob)
            self.best.update(*self.ranks.lowest(batch.energy(candidates), candidates))
            self.steps_done += steps

    def compile_kernels(self, batch: Couplings) -> None:
        """Load or compile what a step needs, changing nothing, so that the clock need not include it."""
        if self._can_fuse:
            self._descend_fused(batch, 0)
        elif self.model.backend == "cuda-graph":
            self._replayed(batch)
        elif self.model.uses_kernels:
            torch.autograd.grad(self.estimate(batch)[0], list(self.model.parameters()), allow_unused=True)
            self.adam.compile_kernel()
        if self.model.has_cold_limit:
            self.model.sample(Draw(1))

    def reinitialise(self) -> None:
        """Fresh parameters and a fresh optimiser."""
        self.model.reset_parameters(self.seed + self.steps_done)
        self.adam.state.clear()

    def _pilot(self, batch: Couplings) -> Measured:
        return pilot(self.model, batch, self.seed, self.ranks, self.evaluation.elite)

    @torch.no_grad()
    def remember_if_best(self, batch: Couplings) -> None:
        """At the end of a restart: keep, per instance, the model with the lowest mean energy so far."""
        self.check_finite()
        self.model.set_fluctuations(0.0, 0.0, final=True)
        current = [self._pilot(batch).energy.mean(1), *self.model.parameters()]
        earlier = [tensor.to(self.device) for tensor in self._champion] or current
        better = current[0] < earlier[0]
        self._champion = [
            torch.where(better.view(-1, *[1] * (new.dim() - 1)), new, old)
            for new, old in zip(current, earlier)
        ]

    @torch.no_grad()
    def finish_annealing(self, batch: Couplings, stops: Sequence[float] = ()) -> None:
        """With `stops`, the model stays at the last. Any that the run was too brief for is measured now."""
        self.check_finite()
        for temperature in stops:
            self.set_fluctuations(temperature, 0.0)
            if temperature not in self.importance.weights:
                self.importance.advance(
                    self.model, batch, Draw(self.samples, self.seed, self.steps_done), self.ranks, temperature
                )
        if stops:
            self.annealed = True
            return
        if self._champion:
            self.remember_if_best(batch)
            for weights, kept in zip(self.model.parameters(), self._champion[1:]):
                weights.copy_(kept)
            self._champion = []
        if self.model.has_cold_limit:
            self.model.set_fluctuations(self.temperature, self.field)
            trained = self._pilot(batch)
            self.model.set_fluctuations(0.0, 0.0, final=True)
            self.evaluation.keep_entropy_if_degenerate(trained, self._pilot(batch), batch)
        self.annealed = True
        self.set_fluctuations(0.0, 0.0)

    def check_finite(self, weights_too: bool = True) -> None:
        tensors = [
            *([] if self.last is None else [self.last.cost]),
            *(self.model.parameters() if weights_too else []),
        ]
        if not all(tensor.isfinite().all() for tensor in tensors):
            raise RunError(
                f"the loss is not finite at step {self.steps_done}; lower train.lr (now {self.lr:g}), "
                "or set trainer.gradient_clip_val"
            )

    def on_train_batch_end(self, outputs: Any, batch: Couplings, batch_idx: int) -> None:
        if self.device.type == "cpu" or batch_idx % _DEVICE_CHECK_EVERY == 0:
            self.check_finite(weights_too=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.check_finite()  # a bad state must never replace a good checkpoint

    def get_extra_state(self) -> dict[str, Any]:
        names = ("steps_done", "annealed", "temperature", "field", "_champion")
        return {name.lstrip("_"): getattr(self, name) for name in names} | {
            "finalists": self.evaluation.elite.kept,
            "weights": self.importance.state(),
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.steps_done, self.annealed = state["steps_done"], state["annealed"]
        self._champion = state["champion"]
        self.importance.load(state.get("weights", {}))
        self.evaluation.elite.kept = state.get("finalists", [])
        self.set_fluctuations(state["temperature"], state["field"])
