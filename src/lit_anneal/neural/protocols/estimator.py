"""The gradient estimator behind VCA, VQA, RVQA and CQO, and a quieter form of it for models with regions."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import SPREAD_FLOOR
from ..models.base import Ansatz, Samples
from .data import Couplings
from .ranks import Ranks

_MAX_LOG_RATIO = 60.0  # a sample this unlikely is never drawn; the cap only rules out inf


class Measured(NamedTuple):
    """float64 [I, B] over all ranks' samples."""

    energy: Tensor
    log_prob: Tensor
    cost: Tensor


def measure(
    model: Ansatz, batch: Couplings, draw: Draw, ranks: Ranks, temperature: float = 0.0, field: float = 0.0
) -> tuple[Samples, Measured]:
    """This rank's share of the draw, and everyone's local cost H + T log p - Gamma sum psi(s') / psi(s)."""
    part = ranks.part(draw.size)
    samples = model.sample(draw._replace(size=part.stop - part.start, first=draw.first + part.start))
    with torch.no_grad():
        energy, log_prob = batch.energy(samples.spins), samples.log_prob.double()
        cost = energy + temperature * log_prob
        if isinstance(field, Tensor) or field:  # a recorded step must not read its controls
            ratios = model.flip_log_ratios(samples.spins).double().clamp(max=_MAX_LOG_RATIO)
            cost = cost - field * (ratios / 2).exp().sum(2)
        return samples, Measured(*ranks.join(torch.stack([energy, log_prob, cost]), draw.size))


def surrogate_loss(model: Ansatz, batch: Couplings, samples: Samples, cost: Tensor, ranks: Ranks) -> Tensor:
    """Its gradient, averaged over ranks, is mean[(cost - mean cost) grad log p] over a positive unit.

    The unit is the problem's scale or the cost's spread; either way Adam never sees the energy's units.
    """
    unit = batch.scale
    if model.standardises_advantage:
        unit = cost.std(1, correction=0, keepdim=True) + SPREAD_FLOOR * unit
    advantage = (cost - cost.mean(1, keepdim=True)) * (ranks.size / cost.shape[1] / unit)
    return (advantage[:, ranks.part(cost.shape[1])] * samples.log_prob).sum()


def subtree_loss(model: Ansatz, spins: Tensor, temperature: float, ranks: Ranks, total: int) -> Tensor:
    """`surrogate_loss` with each site credited only with the cost of one region around it.

    A spin cannot change the cost outside its regions, so that cost adds nothing but noise to its gradient.
    The smallest region is not always the quietest, as its cost also follows its boundary spins.
    """
    own_costs, scores = model.region_terms(spins, temperature)
    own_costs, chains = ranks.join(own_costs, total), model.region_chains
    repeated = own_costs.repeat_interleave(chains.shape[1], 1)
    costs = torch.zeros_like(own_costs).index_add(1, chains.flatten(), repeated)
    costs[:, 0] = own_costs.sum(1)  # the chains' padding counted some more than once
    spread = costs.std(2, correction=0, keepdim=True)
    advantage = (costs - costs.mean(2, keepdim=True)) / (spread + SPREAD_FLOOR) * (ranks.size / total)
    quietest = chains.expand(len(costs), -1, -1).gather(2, spread[:, chains, 0].argmin(2, keepdim=True))
    return (advantage[..., ranks.part(total)].gather(1, quietest.expand_as(scores)) * scores).sum()
