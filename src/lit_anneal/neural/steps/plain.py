"""The plain step: the module's `estimate`, autograd, and the optimiser."""

from functools import partial

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...util.errors import InputError, require
from ..data import Batch
from ..drawing import PROOF_STREAM
from ..estimators.likelihood import MaximumLikelihood
from ..estimators.score import training_costs
from ..state import AnnealerState, Estimate, Measured, described
from .adam import KernelAdam
from .optimisation import clear_gradients, clip_gradients, optimise
from .reconfiguration import StochasticReconfiguration


def checked_estimate(module: AnnealerState, batch: Batch) -> Estimate:
    """Calls `estimate`, and refuses an override that returns the wrong thing."""
    match returned := module.estimate(batch):
        case (Tensor() as loss, Tensor() as spins, Measured(Tensor(), Tensor(), Tensor()) as measured) if (
            loss.numel() == 1
            and spins.dim() == 3
            and all(values.dim() == 2 and len(values) == len(spins) for values in measured)
        ):
            return Estimate(loss, spins, measured)
    raise InputError(
        f"{type(module).__name__}.estimate must return (loss, spins, measured): a single number as a tensor, "
        f"the spins [I, B, n], and what `self.measured` gives for them. It returned {described(returned)}"
    )


class PlainStep:
    """Calls every hook. A faster step is a subclass, which says when it applies and how it is checked."""

    assumes_the_paper = False  # whether it has the paper's cost and loss built in

    def kind(self, module: AnnealerState) -> str:
        """Returns the step's name in `Result.step_kind`."""
        return "kernels" if module.model.uses_kernels else "plain"

    def applies(self, module: AnnealerState, batch: Batch) -> bool:
        """Says whether all that it assumes holds for the next batch.

        A callback may have changed something.
        """
        return True

    def mismatch(self, module: AnnealerState, batch: Batch) -> str | None:
        """Compares itself with the plain step on a few samples, leaving no trace, and says what differs."""
        return None

    def likelihood_mismatch(self, module: AnnealerState, batch: Batch, states: Tensor) -> str | None:
        return None

    def can_fit_states(self, module: AnnealerState) -> bool:
        return type(self) is PlainStep

    def on_new_data(self) -> None:
        return

    def load_kernels(self, module: AnnealerState, batch: Batch) -> None:
        model = module.model
        if not model.uses_kernels:
            return
        spins, log_prob = model.sample(Draw(1, step=PROOF_STREAM))
        batch.energy(spins)
        for _, operator in module.operators(module.field):
            operator.local_energy(model, spins)
        if log_prob.requires_grad:
            weights = [each for each in model.parameters() if each.requires_grad]
            torch.autograd.grad(log_prob.sum(), weights, allow_unused=True)
        KernelAdam.compile_kernel()

    def descend(self, module: AnnealerState, batch: Batch, steps: int) -> None:
        """Takes so many steps that lower the mean cost."""
        for _ in range(steps):
            optimise(module, partial(self._cost_closure, module, batch))
            clear_gradients(module)

    def fit_states(self, module: AnnealerState, batch: Batch, states: Tensor) -> None:
        """Takes a step of maximum likelihood for each `module.samples` of the `states` [I, k, n]."""
        for part in states.split(module.samples, 1):
            optimise(module, partial(self._likelihood_closure, module, batch, MaximumLikelihood(part)))
            clear_gradients(module)

    def differentiate(self, module: AnnealerState, batch: Batch) -> tuple[Tensor, Measured]:
        """Leaves one step's gradient on the weights, and returns its spins and their values."""
        loss, spins, measured = checked_estimate(module, batch)
        optimizer = module.trainer.optimizers[0]
        if isinstance(optimizer, StochasticReconfiguration):
            cost = training_costs(module, batch, measured, module.temperature + module.field)
            require(not cost.is_complex(), "stochastic reconfiguration cannot learn a phase; use Adam")
            optimizer.set_gradient(module.model, spins, cost / batch.scale)
        else:
            name = type(module).__name__
            require(loss.requires_grad, f"the loss of {name}.estimate does not depend on the model's weights")
            module.manual_backward(loss)
        return spins, measured

    def _cost_closure(self, module: AnnealerState, batch: Batch) -> Tensor:
        """Returns the mean cost in units of the scale, which an optimiser with a line search needs."""
        module.model.zero_grad()
        spins, measured = self.differentiate(module, batch)
        module.last = measured
        module.note_best(measured.energy, spins)
        clip_gradients(module)
        return measured.cost.real.mean(1).sum() / batch.scale

    def _likelihood_closure(
        self, module: AnnealerState, batch: Batch, estimator: MaximumLikelihood
    ) -> Tensor:
        module.model.zero_grad()
        loss = estimator.loss(module, batch)
        module.manual_backward(loss)
        clip_gradients(module)
        return loss.detach()
