"""Nested regions of the frontier ansatz. No conditional outside a region reads a spin inside it."""

import numpy as np
import scipy.sparse as sp

from ..kernels.frontier_subtree import Regions
from ..kernels.jit import allocating_kernel
from .frontier_graph import Structure

_SMALLEST = 32  # sites in a region
_GROWTH = 1.3  # the least ratio of sizes from a region to the next around it


@allocating_kernel
def _elimination_tree(start: np.ndarray, children: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's next site up, or n, and its subtree's size. A subtree holds all who depend on its top."""
    n = len(start) - 1
    up, shortcut, size = np.full(n, n), np.arange(n), np.ones(n + 1, np.int64)
    size[n] = n
    for site in range(n - 1, -1, -1):
        for top in children[start[site] : start[site + 1]]:
            while shortcut[top] != top:
                shortcut[top], top = site, shortcut[top]
            if top != site:
                up[top] = shortcut[top] = site
                size[site] += size[top]
    return up, size


@allocating_kernel
def _number_regions(up: np.ndarray, is_top: np.ndarray) -> np.ndarray:
    region, count = np.zeros(len(up) + 1, np.int64), 0
    for site in range(len(up)):
        count += is_top[site]
        region[site] = count if is_top[site] else region[up[site]]
    return region


def find_regions(structure: Structure) -> Regions:
    """Subtrees of the elimination tree, cut where it branches."""
    n = len(structure.order)
    readers = sp.csr_array(
        (np.ones(len(structure.parent), bool), structure.parent, structure.start), (n, n + 1)
    ).tocsc()
    up, size = _elimination_tree(readers.indptr[:-1].astype(np.int64), readers.indices.astype(np.int64))
    is_top = (size[:n] >= _SMALLEST) & (size[up] >= _GROWTH * size[:n])
    region = _number_regions(up, is_top)
    return Regions(region[:n], np.append(0, region[up[is_top]]))


def region_chains(regions: Regions) -> np.ndarray:
    """[region, depth]: the regions around each, outermost first and itself last, padded in front with 0."""
    columns = [np.arange(len(regions.outer))]
    while columns[0].any():
        columns.insert(0, regions.outer[columns[0]])
    return np.stack(columns, 1)
