"""Samples that a rule has stopped. They count as draws with a weight of zero, and are never shown."""

import torch
from torch import Tensor

from ..problems.function import DEAD_END
from .state import Measured, Scalar


def is_dead(energy: Tensor) -> Tensor:
    return energy > DEAD_END / 2


def _living_mean(values: Tensor, is_alive: Tensor) -> Tensor:
    return values.where(is_alive, 0).sum(1, keepdim=True) / is_alive.sum(1, keepdim=True).clamp(min=1)


def costs_with_dead_ends(measured: Measured, temperature: Scalar) -> Tensor:
    """Gives a dead end the others' mean cost, plus T.

    The gradient is then that of the living samples' free energy, less T ln of their share. So its minimum is
    the Boltzmann distribution, with no dead ends.
    """
    is_alive = ~is_dead(measured.energy)
    return measured.cost.where(is_alive, _living_mean(measured.cost, is_alive) + temperature)


def without_dead_ends(measured: Measured) -> Measured:
    """Puts the living samples' means in place of the dead ends, for the metrics. With none, they are NaN."""
    is_alive = ~is_dead(measured.energy)
    means = (
        _living_mean(values, is_alive).where(is_alive.any(1, keepdim=True), torch.nan) for values in measured
    )
    return Measured(*(values.where(is_alive, mean) for values, mean in zip(measured, means)))
