"""The paper's estimator, in which every conditional is credited with the whole sample's cost."""

import math

import torch
from torch import Tensor

from ..data import Batch, ceiling_of, has_dead_ends
from ..dead_ends import costs_with_dead_ends
from ..models.base import Samples
from ..models.extras import has_phase
from ..state import AnnealerState, Measured, Scalar, require_measured
from .base import Estimator


class ScoreFunction(Estimator):
    def loss(
        self,
        module: AnnealerState,
        batch: Batch,
        samples: Samples,
        measured: Measured,
        temperature: Scalar,
        field: Scalar,
    ) -> Tensor:
        require_measured(module, measured)
        cost = training_costs(module, batch, measured, temperature + field)
        spins, log_prob = samples
        if cost.is_complex() and has_phase(module.model):
            log_prob = log_prob + 2j * module.model.phase(spins)
        return module.surrogate_loss(cost, log_prob, module.model.energy_unit or batch.scale)


def training_costs(module: AnnealerState, batch: Batch, measured: Measured, margin: Scalar) -> Tensor:
    """Returns the costs, with those of forbidden samples lowered, since they would drown the others."""
    if has_dead_ends(batch):
        return costs_with_dead_ends(measured, margin)
    ceiling = ceiling_of(batch)
    if ceiling == math.inf:
        return measured.cost
    is_forbidden = measured.energy > ceiling
    if module.controls.goal.stops:
        return _at_the_mean(measured.cost, is_forbidden)
    return _above_the_worst(measured, is_forbidden, margin)


def _above_the_worst(measured: Measured, is_forbidden: Tensor, margin: Scalar) -> Tensor:
    """Puts a forbidden sample a little above the worst allowed one. While none is, only constraints count."""
    worst = measured.cost.masked_fill(is_forbidden, -torch.inf).amax(1, keepdim=True)
    best = measured.cost.masked_fill(is_forbidden, torch.inf).amin(1, keepdim=True)
    lowered = measured.cost.where(~is_forbidden, worst + (worst - best) / 2 + margin)
    return torch.where(is_forbidden.all(1, keepdim=True), measured.energy, lowered)


def _at_the_mean(cost: Tensor, is_forbidden: Tensor) -> Tensor:
    """Gives a forbidden sample no advantage either way.

    A model that is pushed to avoid those gives up whole valleys, and then its ln Z is wrong.
    """
    allowed = (~is_forbidden).sum(1, keepdim=True).clamp(min=1)
    mean = cost.masked_fill(is_forbidden, 0).sum(1, keepdim=True) / allowed
    return cost.where(~is_forbidden, mean)
