"""The frontier's importance weights.

Single weights spread exponentially with the size of a lattice. But given the spins between them, its patches
are independent. So several samples share those spins, and each patch averages its own weights over them.
"""

from typing import TYPE_CHECKING

import numpy as np

from ....kernels.frontier.subtree import Regions
from ....kernels.primitives.noise import Draw
from ..base import Weighed
from . import cpu
from .regions import patches

if TYPE_CHECKING:
    from .ansatz import Frontier

_PATCH_SITES, _SHARING = 1200, 32
_LEAST_SITES = 2000  # below this, single weights are even enough
_MOST_SHARED = 0.3  # of the sites; a graph with wider separators gains too little


def patches_worth_pooling(regions: Regions) -> np.ndarray:
    """Each site's patch, with 0 for the shared ones; or nothing."""
    found = patches(regions, _PATCH_SITES)
    return found if len(found) >= _LEAST_SITES and np.mean(found == 0) <= _MOST_SHARED else found[:0]


def weigh(model: "Frontier", draw: Draw, temperature: float) -> Weighed:
    reduced, instances = temperature / model.scale, model.instances
    if not len(model.patches):
        energy, log_prob = cpu.weigh_samples(model, draw)
        return Weighed(
            -energy / reduced - log_prob, energy * model.scale, np.zeros_like(energy), np.zeros(instances)
        )
    costs, energies = (
        each.reshape(*each.shape[:3], -1, _SHARING)
        for each in cpu.weigh_patches(model, draw, reduced, _SHARING)
    )
    least = costs.min(-1, keepdims=True)
    weights = np.exp((least - costs) / reduced)
    shares = weights / weights.sum(-1, keepdims=True)
    means = (shares * energies).sum(-1)
    variances = (shares * (energies - means[..., None]) ** 2).sum(-1)
    log_weights, energy, variance = (
        each.sum(2).reshape(instances, -1)
        for each in (np.log(weights.mean(-1)) - least[..., 0] / reduced, means, variances)
    )
    pooled = log_weights.mean(1) + costs.sum(2).mean((1, 2, 3)) / reduced
    return Weighed(log_weights, energy * model.scale, variance * model.scale**2, pooled)
