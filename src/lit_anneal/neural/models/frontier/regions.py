"""Nested regions of the frontier ansatz. No conditional outside a region reads a spin inside it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ....kernels.frontier.structure import elimination_tree, number_regions
from ....kernels.frontier.subtree import Regions
from .structure import Structure


@dataclass(frozen=True)
class RegionTuning:
    """Says which subtrees become regions."""

    smallest: int = 32  # sites in a region; a smaller one's cost mostly follows its boundary
    growth: float = 1.3  # the least ratio of sizes from a region to the next around it, which keeps them few


TUNING = RegionTuning()


def find_regions(structure: Structure) -> Regions:
    """Returns subtrees of the elimination tree, cut where it branches."""
    n = len(structure.order)
    readers = sp.csr_array(
        (np.ones(len(structure.parent), bool), structure.parent, structure.start), (n, n + 1)
    ).tocsc()
    up, size = elimination_tree(readers.indptr[:-1].astype(np.int64), readers.indices.astype(np.int64))
    is_top = (size[:n] >= TUNING.smallest) & (size[up] >= TUNING.growth * size[:n])
    region = number_regions(up, is_top)
    return Regions(region[:n], np.append(0, region[up[is_top]]))


def region_chains(regions: Regions) -> np.ndarray:
    """Returns the regions [region, depth] around each, outermost first and itself last, padded in front with
    0.
    """
    columns = [np.arange(len(regions.outer))]
    while columns[0].any():
        columns.insert(0, regions.outer[columns[0]])
    return np.stack(columns, 1)


def patches(regions: Regions, largest: int) -> np.ndarray:
    """Returns, for each site, the number from 1 of the outermost region of at most `largest` sites around it,
    or 0.
    """
    chains = region_chains(regions)
    sizes = np.bincount(
        chains.ravel(), np.repeat(np.bincount(regions.innermost, minlength=len(chains)), chains.shape[1])
    )
    fits = (sizes[chains] <= largest) & (chains > 0)
    patch = np.where(fits.any(1), chains[np.arange(len(chains)), fits.argmax(1)], 0)
    return np.unique(patch, return_inverse=True)[1][regions.innermost]
