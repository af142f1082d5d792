"""The training step that defines the four neural protocols."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent
from ...util.errors import require
from ..models.base import Ansatz, as_input
from .adam import KernelAdam
from .data import Batch, Couplings, ceiling_of
from .estimator import Measured, advantage, among_allowed, measure, subtree_loss, tempered
from .field import TransverseField
from .fusion import can_fuse, has_stock_step
from .optimisation import change_rate, clear_gradients, step_optimizers, step_schedulers
from .reconfiguration import StochasticReconfiguration
from .replay import Controls, Replay
from .stages import AnnealStages
from .teacher import Teacher

_WATCHED_SAMPLES, _WATCHED_STREAM = 128, 2**49
_LEARNT = 0.7  # of the first learning rate; by then a model has been shown every valley
_USUAL_RATE = 0.15  # of that for lessons
_EVEN_SHARE = 0.7  # of the samples that are effective


class VariationalAnnealer(AnnealStages):
    """Minimises the mean of H + T log p - Gamma sum_i psi(s with i flipped) / psi(s), with psi = sqrt(p)."""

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

        Every `log_every_n_steps` batches it logs `energy`, `free_energy`, `entropy`, `variance_per_spin`,
        `best_energy`, `temperature`, `field` and `steps`.
        """
        super().__init__(model, samples, lr, seed, eval_samples)
        require(
            estimator in (model.estimators if self.thermal and not self.quantum else ["score"]),
            "the estimator must be 'score', or for VCA of a Frontier 'subtree' or 'local'",
        )
        require(self.quantum or transverse_field is None, "only VQA and RVQA have a transverse_field")
        self.save_hyperparameters(ignore=["model", "optimizer", "scheduler", "transverse_field"])
        self.automatic_optimization, self.is_stock_step = False, False
        self.gradient_clip, self.estimator = gradient_clip, estimator
        self._make_optimizer, self._make_scheduler = optimizer, scheduler
        self.transverse_field = transverse_field or TransverseField()
        self._replay: Replay | None = None

    def configure_optimizers(self) -> Any:
        if self._make_optimizer:
            optimizer = self._make_optimizer(self.model.parameters(), lr=self.lr)
        else:
            optimizer = self.adam = KernelAdam(self.model, self.lr)
        if not self._make_scheduler:
            return optimizer
        return [optimizer], [{"scheduler": self._make_scheduler(optimizer), "interval": "step"}]

    def estimate(self, batch: Batch, controls: Controls | None = None) -> tuple[Tensor, Tensor, Measured]:
        """The loss to differentiate, this rank's spins, and all ranks' measurements."""
        step, temperature, field = controls or (self.steps_done, self.temperature, self.field)
        model, ranks = self.model, self.ranks
        spins, log_prob = model.sample(ranks.share(Draw(self.samples, self.seed, step)))
        measured = self.measured(batch, spins, log_prob, temperature, field)
        if self.estimator == "subtree":
            return subtree_loss(model, spins, temperature, ranks, self.samples), spins, measured
        if self.estimator == "local":
            losses = model.local_loss(spins)
        else:
            cost = self._tempered(batch, measured, temperature + field)
            weights = advantage(cost, batch.scale, model.standardises_advantage)
            losses = weights[:, ranks.part(self.samples)] * log_prob
        return losses.sum() * (ranks.size / self.samples), spins, measured  # DDP averages over the ranks

    def _tempered(self, batch: Batch, measured: Measured, margin: Any) -> Tensor:
        """The costs, where a forbidden sample's would drown the others'."""
        if (ceiling := ceiling_of(batch)) == math.inf:
            return measured.cost
        return among_allowed(measured, ceiling) if self.will_measure else tempered(measured, ceiling, margin)

    def training_step(self, batch: Batch, batch_index: int) -> None:
        self.take_batch(batch)
        if self.annealed:
            self.draw_final_samples(batch)
        elif self.measuring:
            self.take_measurements(batch, self.steps_in_batch)
        elif self.teacher and self._follows(self.teacher, batch):
            pass
        elif can_fuse(self):
            stride = 1 if self.trainer.lr_scheduler_configs else self.steps_in_batch
            for _ in range(self.steps_in_batch // stride):
                self._optimise(partial(self._descend_fused, batch, stride), stride)
        else:
            for _ in range(self.steps_in_batch):
                self._optimise(partial(self._differentiate, batch), 1)
                clear_gradients(self)
        self.log_metrics(batch_index)

    def _differentiate(self, batch: Batch) -> Tensor:
        """The optimiser's closure. It leaves the gradient, and returns the cost in units of the scale."""
        self.model.zero_grad()
        if self.model.backend == "cuda-graph":
            spins, self.last = self._replayed(batch)
        else:
            loss, spins, self.last = self.estimate(batch)
            if isinstance(optimizer := self.trainer.optimizers[0], StochasticReconfiguration):
                optimizer.set_gradient(
                    self.model,
                    spins,
                    self._tempered(batch, self.last, self.temperature + self.field) / batch.scale,
                )
            else:
                self.manual_backward(loss)
        self.note_best(self.last.energy, spins)
        self._clip()
        return self.last.cost.mean(1).sum() / batch.scale

    def _clip(self) -> None:
        if self.gradient_clip is not None:
            torch.nn.utils.clip_grad_norm_(self.model.parameters(), self.gradient_clip)
        for optimizer in self.trainer.optimizers:
            self.configure_gradient_clipping(optimizer)

    def _follows(self, teacher: Teacher, batch: Batch) -> bool:
        """Its populations cool, and then the model learns their states. The metrics are of the model's own.

        False for a model that is all but exact, and better off with the usual steps, whose noise vanishes.
        """
        teacher.cool(*self.cooling)
        draw = Draw(max(_WATCHED_SAMPLES, self.ranks.size), self.seed, self.steps_done + _WATCHED_STREAM)
        spins, self.last = measure(self.model, batch, draw, self.ranks, self.temperature)
        self.note_best(self.last.energy, spins)
        effective = 1 / (-self.last.cost / self.temperature).softmax(1).square().sum(1).max()
        if self.rate_factor < _LEARNT and effective > _EVEN_SHARE * draw.size:
            self.rate_factor *= _USUAL_RATE
            return False
        steps, block = self.steps_in_batch, self.model.lesson_block
        if self.cooling[1] < 1:
            self.steps_done += steps
        elif block and self.samples % block == 0 and can_fuse(self) and not self.trainer.lr_scheduler_configs:
            self._optimise(partial(self._learn_fused, teacher.lessons(self.samples * steps), steps), steps)
        else:
            for lessons in teacher.lessons(self.samples * steps).split(self.samples, 1):
                self._optimise(partial(self._learn, batch, lessons[:, self.ranks.part(self.samples)]), 1)
                clear_gradients(self)
        return True

    def _learn(self, batch: Batch, lessons: Tensor) -> Tensor:
        """The optimiser's closure for a step of maximum likelihood."""
        self.model.zero_grad()
        log_prob = self.model.log_prob(states := as_input(self.model, lessons))
        if (ceiling := ceiling_of(batch)) < math.inf:
            log_prob = log_prob.where(batch.energy(states) < ceiling, 0)
        self.manual_backward(loss := -log_prob.sum() * (self.ranks.size / self.samples))
        self._clip()
        return loss.detach()

    def _optimise(self, closure: Callable[[], Tensor | None], steps: int) -> None:
        if self.lr != self.applied_lr:
            change_rate(self.trainer, self.applied_lr, self.lr)
            self.applied_lr = self.lr
        step_optimizers(self, closure, self.rate_factor * self.model.rate_factor)
        self.steps_done += steps
        if self.last:
            step_schedulers(self, self.steps_done, self.last.cost)

    def on_train_start(self) -> None:
        super().on_train_start()
        if isinstance(self.trainer.optimizers[0], StochasticReconfiguration):
            require(
                self.ranks.size == 1 and self.model.backend != "cuda-graph" and not self.teacher,
                "stochastic reconfiguration needs all of a step's samples on one device, "
                "no recorded graph and no teaching",
            )
        self.is_stock_step, self._replay = has_stock_step(self), None  # the weights may have moved

    def on_new_data(self) -> None:
        self._replay = None
        require(
            self.estimator == "score" or self.has_own_couplings or not self.model.built_for,
            f"estimator={self.estimator} uses the couplings that the model was built with, and the data have "
            "another energy; build the model on these problems, or use estimator=score",
        )

    # The rest are faster ways to the same step.

    def _plan(self, steps: int) -> tuple[Descent, tuple[Tensor, Tensor]]:
        adam: Any = self.trainer.optimizers[0]
        moments, earlier = adam.advance(self.model.weights, steps)
        draw, rate = Draw(self.samples, self.seed, self.steps_done), adam.param_groups[0]["lr"]
        is_local, is_subtree = self.estimator == "local", self.estimator == "subtree"
        plan = Descent(draw, steps, float(self.temperature), float(rate), earlier, is_local, is_subtree)
        if self.field:
            plan = plan._replace(
                fields=float(self.field) * self.transverse_field.on_sites(self.model.n).numpy()
            )
        return plan, moments

    def _learn_fused(self, lessons: Tensor, steps: int) -> None:
        plan, moments = self._plan(steps)
        self.model.learn(plan._replace(local=False, subtree=False), moments, lessons)

    def _descend_fused(self, batch: Any, steps: int) -> None:
        """Sampling, estimator, backward pass and Adam in one kernel. It leaves no gradient."""
        energy, log_prob, candidates = seen = self.model.descend(*self._plan(steps))
        if steps:
            energy = energy + batch.offset[:, None]
            cost = energy + self.temperature * log_prob + getattr(seen, "transverse", 0.0)
            self.last = Measured(energy, log_prob, cost)
            self.note_best(batch.energy(candidates), candidates)

    def _replayed(self, batch: Batch) -> tuple[Tensor, Measured]:
        """`estimate` and its gradient, as one CUDA graph."""
        require(
            self.is_stock_step and isinstance(batch, Couplings),
            "backend=cuda-graph needs couplings, and no overridden hook",
        )

        def work(controls: Controls) -> tuple[Tensor, ...]:
            loss, spins, measured = self.estimate(batch, controls)
            return spins, *measured, *torch.autograd.grad(loss, list(self.model.parameters()))

        self._replay = self._replay or Replay(work, self.device)
        spins, energy, log_prob, cost, *gradients = self._replay(
            Controls(self.steps_done, self.temperature, self.field)
        )
        for weights, gradient in zip(self.model.parameters(), gradients):
            weights.grad = gradient
        return spins, Measured(energy, log_prob, cost)

    def compile_kernels(self, batch: Batch) -> None:
        """Load or compile what a step needs, changing nothing, so that the clock need not include it."""
        if can_fuse(self):
            self._descend_fused(batch, 0)
        elif self.model.backend == "cuda-graph":
            self._replayed(batch)
        elif self.model.uses_kernels:
            loss = VariationalAnnealer.estimate(self, batch)[0]
            if loss.requires_grad:
                torch.autograd.grad(
                    loss, [each for each in self.model.parameters() if each.requires_grad], allow_unused=True
                )
            KernelAdam.compile_kernel()
        if self.model.has_kernels:
            self.model.sample(Draw(1))
