"""The parts of the paper's gradient estimator, and a quieter form of it for models with regions."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import SPREAD_FLOOR
from ..models.base import Ansatz
from .data import Batch
from .ranks import Ranks


class Measured(NamedTuple):
    """float64 [I, B] over all ranks' samples."""

    energy: Tensor
    log_prob: Tensor
    cost: Tensor


@torch.no_grad()
def measure(
    model: Ansatz, batch: Batch, draw: Draw, ranks: Ranks, temperature: float = 0.0
) -> tuple[Tensor, Measured]:
    """This rank's share of the draw, and everyone's values, with H + T log p as the cost."""
    spins, log_prob = model.sample(ranks.share(draw))
    energy, log_prob = ranks.join(torch.stack([batch.energy(spins), log_prob.double()]), draw.size)
    return spins, Measured(energy, log_prob, energy + temperature * log_prob)


def advantage(cost: Tensor, scale: Tensor | float, standardise: bool) -> Tensor:
    """(cost - mean cost) over the problem's scale or the cost's spread, which hides its units."""
    unit = cost.std(1, correction=0, keepdim=True) + SPREAD_FLOOR * scale if standardise else scale
    return (cost - cost.mean(1, keepdim=True)) / unit


def tempered(measured: Measured, ceiling: float, margin: float) -> Tensor:
    """The costs, with a forbidden sample's a little above the worst allowed one's, which it would drown.

    While none is allowed, only the constraints count.
    """
    is_out, cost = measured.energy > ceiling, measured.cost
    worst = cost.masked_fill(is_out, -torch.inf).amax(1, True)
    best = cost.masked_fill(is_out, torch.inf).amin(1, True)
    return torch.where(
        is_out.all(1, True), measured.energy, cost.where(~is_out, worst + (worst - best) / 2 + margin)
    )


def among_allowed(measured: Measured, ceiling: float) -> Tensor:
    """The costs, with no advantage either way for a forbidden sample.

    A model that is pushed to avoid those gives up whole valleys, and then its ln Z is wrong.
    """
    is_out, cost = measured.energy > ceiling, measured.cost
    return cost.where(~is_out, cost.masked_fill(is_out, 0).sum(1, True) / (~is_out).sum(1, True).clamp(min=1))


def subtree_loss(model: Ansatz, spins: Tensor, temperature: float, ranks: Ranks, total: int) -> Tensor:
    """The paper's loss, with each site credited only with the cost of one region around it.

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
