"""The frontier's importance weights.

Single weights spread exponentially with the size of a lattice. But given the spins between them, its patches
are independent. So several samples share those spins, and each patch averages its own weights over them.
"""

from typing import TYPE_CHECKING

import numpy as np

from ....kernels.frontier.passes import LANES
from ....kernels.frontier.subtree import Regions
from ....kernels.primitives.noise import Draw
from ..base import Weighed, WeighedStates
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


def _spins(model: "Frontier", words: np.ndarray, blocks: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """[k, n], for blocks [k] and each site's lane [k, n or 1]."""
    up = (words[blocks, :-1] >> lanes.astype(np.uint64)).astype(np.int8) & 1
    return (2 * up - 1)[:, model.position.numpy()]


def weigh(model: "Frontier", draw: Draw, temperature: float) -> Weighed:
    reduced, instances = temperature / model.scale, model.instances
    if not len(model.patches):
        energy, log_prob, words = cpu.weigh_samples(model, draw)
        single = Weighed(
            -energy / reduced - log_prob, energy * model.scale, np.zeros_like(energy), np.zeros(instances)
        )
        return WeighedStates.of(
            single, lambda row, chosen: _spins(model, words[row], chosen // LANES, chosen[:, None] % LANES)
        )
    *sums, words = cpu.weigh_patches(model, draw, reduced, _SHARING)
    costs, energies = (each.reshape(*each.shape[:3], -1, _SHARING) for each in sums)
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

    def pick(row: int, chosen: np.ndarray) -> np.ndarray:
        """Each patch takes one of its own samples, by their weights."""
        block, group = np.divmod(chosen, LANES // _SHARING)
        own, random = shares[row, block, :, group], np.random.default_rng([draw.seed, draw.step, draw.first])
        lanes = (own.cumsum(2)[..., :-1] < random.random((*own.shape[:2], 1))).sum(2)
        return _spins(model, words[row], block, (lanes + _SHARING * group[:, None])[:, model.patches])

    return WeighedStates.of(
        Weighed(log_weights, energy * model.scale, variance * model.scale**2, pooled), pick
    )
