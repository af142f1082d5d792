"""The frontier's importance weights.

Single weights spread exponentially with the size of a lattice. But given the spins between them, its patches
are independent. So several samples share those spins, and each patch averages its own weights over them.
The same goes for the smaller patches within a patch.
"""

import itertools
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ....kernels.frontier.passes import LANES
from ....kernels.frontier.subtree import Regions
from ....kernels.primitives.noise import Draw
from ..extras import Weighed, WeighedStates
from . import cpu
from .regions import patches


@dataclass(frozen=True)
class PoolingTuning:
    """Says which patches average their weights, and in which graphs."""

    # The largest patch over n, and the samples that share its own spins.
    levels: tuple[tuple[float, int], ...] = ((0.3, 8), (0.06, 1))
    least_sites: int = 2000  # below this, single weights are even enough
    most_shared: float = 0.3  # of the sites; a graph with wider separators gains too little


TUNING = PoolingTuning()


class Nesting(NamedTuple):
    """Holds patches, numbered level by level. Level 0 has one, the whole graph."""

    patch: np.ndarray  # [n] each site's innermost
    sharing: np.ndarray  # [patch]
    start: np.ndarray  # [level + 1]
    outer: list[np.ndarray]  # for each level from 1 on: where each patch lies in the level before


def nesting_worth_pooling(regions: Regions) -> Nesting | None:
    if (n := len(regions.innermost)) < TUNING.least_sites:
        return None
    levels = [patches(regions, int(share * n)) for share, _ in TUNING.levels]
    if np.mean(levels[-1] == 0) > TUNING.most_shared:
        return None
    patch = np.zeros(n, np.int64)
    start = [0, 1]
    outer = []
    for level in levels:
        numbers, sites = np.unique(level, return_index=True)
        outer.append(patch[sites[numbers > 0]] - start[-2])
        patch = np.where(level > 0, start[-1] + level - 1, patch)
        start.append(start[-1] + level.max())
    sharing = np.repeat([LANES, *(count for _, count in TUNING.levels)], np.diff(start))
    return Nesting(patch, sharing, np.array(start), outer)


def _spins(model: cpu.FrontierArrays, words: np.ndarray, blocks: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Unpacks spins [k, n], for blocks [k] and each site's lane [k, n or 1]."""
    up = (words[blocks, :-1] >> lanes.astype(np.uint64)).astype(np.int8) & 1
    return (2 * up - 1)[:, model.position]


def _pooled(
    log_weights: np.ndarray, energy: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each one's share of the weight along the last axis, and the three values for them all."""
    top = log_weights.max(-1, keepdims=True)
    weights = np.exp(log_weights - top)
    shares = weights / weights.sum(-1, keepdims=True)
    mean = (shares * energy).sum(-1)
    spread = (shares * (variance + (energy - mean[..., None]) ** 2)).sum(-1)
    return shares, np.stack([np.log(weights.mean(-1)) + top[..., 0], mean, spread], 1)


def weigh(
    kernels: ModuleType, model: cpu.FrontierArrays, nesting: Nesting | None, draw: Draw, temperature: float
) -> Weighed:
    """Weighs the samples that the `kernels` of the CPU or of a GPU draw."""
    reduced = temperature / model.scale
    instances = model.instances
    if nesting is None:
        energy, log_prob, words = kernels.weigh_samples(model, draw)
        single = Weighed(
            -energy / reduced - log_prob, energy * model.scale, np.zeros_like(energy), np.zeros(instances)
        )
        return WeighedStates.of(
            single, lambda row, chosen: _spins(model, words[row], chosen // LANES, chosen[:, None] % LANES)
        )
    costs, energies, words = kernels.weigh_patches(model, draw, reduced, nesting.patch, nesting.sharing)
    levels = [
        np.stack([-costs[part] / reduced, energies[part], 0 * energies[part]], 1)
        for part in (np.s_[a:b, ..., :: nesting.sharing[a]] for a, b in itertools.pairwise(nesting.start))
    ]
    chances: list[np.ndarray] = []
    for around, inner, outer in reversed([*zip(levels, levels[1:], nesting.outer)]):
        chance, sums = _pooled(*np.moveaxis(inner.reshape(*inner.shape[:-1], around.shape[-1], -1), 1, 0))
        np.add.at(around, outer, sums)
        chances.insert(0, chance)
    log_weights, energy, variance = levels[0][0, ..., 0]

    def pick(row: int, chosen: np.ndarray) -> np.ndarray:
        """Draws whole states. Each patch takes one of its own samples, by their weights."""
        groups = [np.zeros((1, len(chosen)), int)]
        random = np.random.default_rng(draw[1:])
        for chance, outer in zip(chances, nesting.outer):
            shares = chance[np.arange(len(outer))[:, None], row, chosen, groups[-1][outer]]
            drawn = (shares.cumsum(2)[..., :-1] < random.random((*shares.shape[:2], 1))).sum(2)
            groups.append(groups[-1][outer] * shares.shape[2] + drawn)
        return _spins(model, words[row], chosen, (np.vstack(groups).T * nesting.sharing)[:, nesting.patch])

    pooled = log_weights.mean(1) + costs.sum(0).mean((1, 2)) / reduced
    return WeighedStates.of(
        Weighed(log_weights, energy * model.scale, variance * model.scale**2, pooled), pick
    )
