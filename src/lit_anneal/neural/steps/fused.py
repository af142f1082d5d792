"""The fused step: sampling, the estimator, the backward pass and Adam in one CPU kernel."""

from functools import partial
from typing import Any, cast

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.adam import BETA1
from ...kernels.training.descent import Descent
from ...util.overriding import is_replaced
from ..data import Batch, Couplings
from ..drawing import PROOF_STREAM
from ..estimators.likelihood import MaximumLikelihood
from ..models.bridge import zeros_like
from ..models.extras import Descended, HasFusedDescent, HasFusedLikelihood, Moments
from ..state import AnnealerState, Measured
from .adam import KernelAdam
from .hooks import overridden_hook
from .optimisation import optimise
from .plain import PlainStep
from .proof import advantage_noise, are_close, probing


def _measured(seen: Descended, batch: Couplings, temperature: float) -> Measured:
    """Returns the values of a kernel's last step, with the cost that the kernel took for them."""
    energy = seen.energy + batch.offset[:, None]
    return Measured(energy, seen.log_prob, energy + temperature * seen.log_prob + seen.transverse)


def _whole_gradient(module: AnnealerState, loss: Tensor) -> Tensor:
    """Returns the plain step's gradient, which DDP would average over the ranks."""
    (gradient,) = torch.autograd.grad(loss, cast(HasFusedDescent, module.model).weights)
    return module.ranks.reduce(gradient.contiguous()) / module.ranks.size


class FusedStep(PlainStep):
    """Holds the model's own couplings and standard Adam, and makes no gradient for a hook to see."""

    assumes_the_paper = True
    estimators: tuple[str, ...] = ("score", "subtree", "local")  # those that the kernels have

    def __init__(self) -> None:
        self._has_hooks: bool | None = None

    def kind(self, module: AnnealerState) -> str:
        return "fused"

    def has_kernel_for(self, module: AnnealerState) -> bool:
        model = module.model
        return (
            module.ranks.size == 1 and model.can_descend and (model.descends_in_field or not module.quantum)
        )

    def run_kernel(self, module: AnnealerState, plan: Descent, moments: Moments) -> Descended:
        return cast(HasFusedDescent, module.model).descend(plan, moments)

    def run_likelihood_kernel(
        self, module: AnnealerState, plan: Descent, moments: Moments, states: Tensor
    ) -> None:
        cast(HasFusedLikelihood, module.model).learn(plan, moments, states)

    def fields(self, module: AnnealerState) -> Any:
        """Returns the transverse field on each site, as the kernel takes it."""
        return float(module.field) * module.transverse_field.on_sites(module.model.n).numpy()

    def _plan(self, module: AnnealerState, draw: Draw, steps: int, rate: float, adam_steps: int) -> Descent:
        is_local = module.estimator == "local"
        is_subtree = module.estimator == "subtree"
        plan = Descent(draw, steps, float(module.temperature), rate, adam_steps, is_local, is_subtree)
        return plan._replace(fields=self.fields(module)) if module.field else plan

    def applies(self, module: AnnealerState, batch: Batch) -> bool:
        holds_the_hamiltonian = module.has_own_couplings and not module.has_operators
        if not (holds_the_hamiltonian and module.gradient_clip is None and self.has_kernel_for(module)):
            return False
        if self._has_hooks is None:
            self._has_hooks = overridden_hook(module) is not None
        return not self._has_hooks and module.estimator in self.estimators and self._has_standard_adam(module)

    def _has_standard_adam(self, module: AnnealerState) -> bool:
        adam, *other_optimizers = module.trainer.optimizers
        if other_optimizers or not isinstance(adam, KernelAdam) or is_replaced(type(adam), "__init__"):
            return False
        if not adam.is_standard or adam._optimizer_step_pre_hooks or adam._optimizer_step_post_hooks:
            return False
        weights, *other_weights = adam.param_groups[0]["params"]
        is_trained = weights is module.model.weights and weights.requires_grad
        return bool(is_trained) and not other_weights and not weights._backward_hooks

    def mismatch(self, module: AnnealerState, batch: Batch) -> str | None:
        # A huge offset would cost the plain step the digits that the kernel, which leaves it out, keeps.
        couplings = cast(Couplings, batch)
        couplings = couplings._replace(offset=torch.zeros_like(couplings.offset))
        with probing(module, batch, module.estimator):
            loss, _, plain = module.estimate(couplings, (PROOF_STREAM, module.temperature, module.field))
            gradient = _whole_gradient(module, loss)
            # At a learning rate of 0 the weights stay, and Adam's first moment shows the gradient.
            plan = self._plan(module, Draw(module.samples, module.seed, PROOF_STREAM), 1, 0.0, 0)
            moments = (zeros_like(gradient), zeros_like(gradient))
            fast = _measured(self.run_kernel(module, plan, moments), couplings, module.temperature)
        if not are_close(fast.cost, plain.cost, float(batch.scale) * module.model.n):
            return "its costs differ"
        noise = advantage_noise(fast.cost, plain.cost)
        return None if are_close(moments[0] / (1 - BETA1), gradient, noise=noise) else "its gradient differs"

    def likelihood_mismatch(self, module: AnnealerState, batch: Batch, states: Tensor) -> str | None:
        """Does for `fit_states` what `mismatch` does for `descend`, on the first step's states."""
        states = states[:, : module.samples]
        gradient = _whole_gradient(module, MaximumLikelihood(states).loss(module, batch))
        plan = Descent(Draw(module.samples), 1, module.temperature, 0.0, 0, False, False)
        moments = (zeros_like(gradient), zeros_like(gradient))
        self.run_likelihood_kernel(module, plan, moments, states)
        return (
            None
            if are_close(moments[0] / (1 - BETA1), gradient)
            else "its gradient of the likelihood differs"
        )

    def can_fit_states(self, module: AnnealerState) -> bool:
        block = module.model.likelihood_block
        return block > 0 and module.samples % block == 0 and not module.trainer.lr_scheduler_configs

    def load_kernels(self, module: AnnealerState, batch: Batch) -> None:
        """Has nothing to load, since `mismatch` has run the kernel."""

    def descend(self, module: AnnealerState, batch: Batch, steps: int) -> None:
        stride = 1 if module.trainer.lr_scheduler_configs else steps  # a scheduler acts after every step
        for _ in range(steps // stride):
            optimise(module, partial(self._run_descent, module, cast(Couplings, batch), stride), stride)

    def fit_states(self, module: AnnealerState, batch: Batch, states: Tensor) -> None:
        steps = states.shape[1] // module.samples
        optimise(module, partial(self._run_likelihood, module, states, steps), steps)

    def _next_plan(self, module: AnnealerState, steps: int) -> tuple[Descent, Moments]:
        adam = cast(KernelAdam, module.trainer.optimizers[0])
        moments, earlier_steps = adam.advance(cast(HasFusedDescent, module.model).weights, steps)
        draw = Draw(module.samples, module.seed, module.steps_done)
        return self._plan(module, draw, steps, float(adam.param_groups[0]["lr"]), earlier_steps), moments

    def _run_descent(self, module: AnnealerState, batch: Couplings, steps: int) -> None:
        seen = self.run_kernel(module, *self._next_plan(module, steps))
        module.last = _measured(seen, batch, module.temperature)
        energy = module.ranks.join(
            batch.energy(seen.best_spins), module.ranks.size * seen.best_spins.shape[1]
        )
        module.note_best(energy, seen.best_spins)

    def _run_likelihood(self, module: AnnealerState, states: Tensor, steps: int) -> None:
        plan, moments = self._next_plan(module, steps)
        self.run_likelihood_kernel(module, plan._replace(local=False, subtree=False), moments, states)
