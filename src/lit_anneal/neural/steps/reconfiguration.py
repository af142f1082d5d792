"""Stochastic reconfiguration, the natural gradient, solved in the space of the samples."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from ...util.errors import require
from ..models.base import Ansatz


class _Scorer(nn.Module):
    def __init__(self, model: Ansatz) -> None:
        super().__init__()
        self.model = model

    def forward(self, spins: Tensor, row: int) -> Tensor:
        return self.model.log_prob(spins[:, None])[row, 0]


def scores_at_once(model: Ansatz, spins: Tensor) -> Tensor:
    """Returns d ln p / d weights [I, B, weights], by `vmap`, which cannot see into the CPU kernels."""
    scorer = _Scorer(model)
    backend = model.backend
    weights = {name: each.detach() for name, each in scorer.named_parameters() if each.requires_grad}
    one = torch.func.grad(lambda trial, *given: torch.func.functional_call(scorer, trial, given))
    model.backend = "torch"
    try:
        rows = [torch.func.vmap(one, (None, 1, None))(weights, spins, row) for row in range(len(spins))]
    finally:
        model.backend = backend
    return torch.stack([torch.cat([each.reshape(len(each), -1) for each in row.values()], 1) for row in rows])


def scores_one_by_one(model: Ansatz, spins: Tensor) -> Tensor:
    weights = [each for each in model.parameters() if each.requires_grad]
    rows = []
    for sample in spins.split(1, 1):
        for log_prob in model.log_prob(sample)[:, 0]:
            parts = torch.autograd.grad(log_prob, weights, retain_graph=True, materialize_grads=True)
            rows.append(torch.cat([part.flatten() for part in parts]))
    return torch.stack(rows).unflatten(0, (spins.shape[1], len(spins))).transpose(0, 1)


class StochasticReconfiguration(torch.optim.Optimizer):
    """Finds the least change of the weights that lowers each sample's ln p by `lr` times its excess cost.

    That takes a matrix of samples by samples (Chen and Heyl, 2024), and each step starts from the last one
    (Goldshlager, Abrahamsen and Lin, 2024).

    Args:
        params: All the model's.
        lr: For costs in units of the problem's scale.
        shift: Added to the matrix's diagonal, over the number of samples.
        momentum: How much of the last step the next one starts from.
        largest_step: The most by which a step changes ln p, as a root mean square over the samples.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 0.1,
        shift: float = 1e-3,
        momentum: float = 0.8,
        largest_step: float = 0.3,
    ) -> None:
        is_sound = shift > 0 and 0 <= momentum < 1 and largest_step > 0
        require(is_sound, "sr needs shift and largest_step above 0, and a momentum from 0 to below 1")
        super().__init__(
            params, {"lr": lr, "shift": shift, "momentum": momentum, "largest_step": largest_step}
        )
        self._scores: Callable[[Ansatz, Tensor], Tensor] = scores_at_once

    def set_gradient(self, model: Ansatz, spins: Tensor, cost: Tensor) -> None:
        """Leaves the natural gradient of the mean `cost` [I, B], in place of a backward pass."""
        try:
            scores = self._scores(model, spins)
        except RuntimeError:  # vmap refuses a model that branches on its input, or writes in place
            self._scores = scores_one_by_one
            scores = self._scores(model, spins)
        weights = [each for each in model.parameters() if each.requires_grad]
        (group,) = self.param_groups
        scores = scores.sub_(scores.mean(1, keepdim=True)).flatten(0, 1)
        matrix = (scores @ scores.T).double()
        count = cost.shape[1]
        matrix.diagonal().add_(
            group["shift"] * count + 1e-5 * matrix.diagonal().mean()
        )  # beyond float32's error
        start = group["momentum"] * self.state[weights[0]].get("last", scores.new_zeros(scores.shape[1]))
        left = (cost - cost.mean(1, keepdim=True)).flatten() - scores @ start
        step = start + torch.linalg.solve(matrix, left).to(scores) @ scores
        step *= (
            group["largest_step"] / (group["lr"] * (scores @ step).square().mean().sqrt() + 1e-30)
        ).clamp(max=1)
        self.state[weights[0]]["last"] = step
        for each, part in zip(weights, step.split([each.numel() for each in weights])):
            each.grad = part.view_as(each).clone()

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for each in self.param_groups[0]["params"]:
                if each.grad is not None:
                    each -= self.param_groups[0]["lr"] * each.grad
        return loss
