"""The frontier ansatz's structure: the sampling order and each site's parents."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from ..errors import InputError
from ..kernels.jit import allocating_kernel

_SEARCH_BUDGET = 200  # edges followed per wanted parent; it keeps chains and trees from costing N^2
_GLASS_TEMPERATURE = 0.5  # in units of the problem's scale; where the paths' strengths are compared
_HOP_LENGTH = 0.1


class Structure(NamedTuple):
    """Sites are numbered by their position in the sampling order. Parent n is the constant +1."""

    order: np.ndarray  # [n] the problem's spin at each position
    start: np.ndarray  # [n + 1] position i owns edges start[i]:start[i + 1]
    coupled_end: np.ndarray  # [n] its edges before this one are neighbours or its field
    parent: np.ndarray  # [edges]

    @property
    def child(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.order)), np.diff(self.start))

    def check(self, n: int) -> None:
        """The kernels check no index, so a stored structure is checked here."""
        order, start, coupled_end, parent = self
        is_sound = (
            all(part.ndim == 1 and part.dtype.kind == "i" for part in self)
            and np.array_equal(np.sort(order), np.arange(n))
            and (len(start), len(coupled_end), start[0], start[-1]) == (n + 1, n, 0, len(parent))
            and ((start[:-1] <= coupled_end) & (coupled_end <= start[1:])).all()
            and ((parent == n) | ((parent >= 0) & (parent < self.child))).all()
        )
        if not is_sound:
            raise InputError("the stored frontier model does not fit its problem")


def sampling_order(strength: sp.csr_array) -> np.ndarray:
    """Hubs first, then the reverse of a minimum-degree elimination order of the rest."""
    n, degree = strength.shape[0], np.diff(strength.indptr)
    is_hub = degree > min(max(16, 10 * np.sqrt(n)), max(16, n / 2))  # they make minimum degree quadratic
    hubs, rest = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    hubs = hubs[np.argsort(-strength.power(2).sum(1)[hubs], kind="stable")]
    if not len(rest):
        return hubs
    # SuperLU is asked for its ordering alone: dropping every entry spares the factorisation.
    pattern = sp.csc_matrix((strength[rest][:, rest] != 0) + 1e4 * sp.eye_array(len(rest)))
    options = {"SymmetricMode": True}
    factors = spilu(pattern, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.concatenate([hubs, rest[np.argsort(-factors.perm_c)]])


@allocating_kernel
def _find_parents(matrix: tuple, has_field: np.ndarray, wanted: int) -> tuple:
    """Dijkstra from each site through later sites, until `wanted` earlier ones are reached."""
    row_start, neighbour, length = matrix
    n = len(has_field)
    start, coupled_end, visited_by = np.zeros(n + 1, np.int64), np.zeros(n, np.int64), np.full(n, -1)
    parents = [0][:0]
    for site in range(n):
        queue, visited_by[site] = [(0.0, 0)][:0], site
        for edge in range(row_start[site], row_start[site + 1]):
            if neighbour[edge] < site:
                parents.append(neighbour[edge])
                visited_by[neighbour[edge]] = site
            else:
                heapq.heappush(queue, (length[edge], neighbour[edge]))
        missing, budget = min(wanted, site) - (len(parents) - start[site]), _SEARCH_BUDGET * wanted
        if has_field[site]:
            parents.append(n)
        coupled_end[site] = len(parents)
        while queue and missing > 0:
            distance, reached = heapq.heappop(queue)
            if visited_by[reached] == site:
                continue
            visited_by[reached] = site
            if reached < site:
                parents.append(reached)
                missing -= 1
            elif budget > 0:
                budget -= row_start[reached + 1] - row_start[reached]
                for edge in range(row_start[reached], row_start[reached + 1]):
                    if visited_by[neighbour[edge]] != site:
                        heapq.heappush(queue, (distance + length[edge], neighbour[edge]))
        start[site + 1] = len(parents)
    return start, coupled_end, np.array(parents, np.int64)


@allocating_kernel
def depths(start: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Sites of one depth do not depend on each other."""
    depth = np.full(len(start), -1)
    for site in range(len(start) - 1):
        depth[site] = 0
        for edge in range(start[site], start[site + 1]):
            depth[site] = max(depth[site], depth[parent[edge]] + 1)
    return depth[:-1]


def _sorted_by_depth(structure: Structure) -> Structure:
    order, start, coupled_end, parent = structure
    counts, coupled = np.diff(start), coupled_end - start[:-1]
    moved = np.lexsort((coupled, counts, depths(start, parent)))  # equal loop lengths also predict well
    renumbered = np.append(np.argsort(moved), len(order))
    edges = np.argsort(renumbered[structure.child], kind="stable")
    new_start = np.append(0, np.cumsum(counts[moved]))
    return Structure(
        order[moved], new_start, new_start[:-1] + coupled[moved], renumbered[parent[edges]].astype(np.int32)
    )


def build_structure(strength: sp.csr_array, has_fields: bool, parents: int) -> Structure:
    """`strength` is |J| in units of the problem's scale. Strong bonds make short paths."""
    order = sampling_order(strength)
    ordered = strength[order][:, order].sorted_indices()
    # float32 hides the rounding of a rescaled problem, which would otherwise break ties differently.
    bonds = ordered.data.astype(np.float32).astype(np.float64)
    length = _HOP_LENGTH - np.log(np.tanh(bonds / _GLASS_TEMPERATURE) + 1e-300)
    matrix = (ordered.indptr.astype(np.int64), ordered.indices.astype(np.int64), length)
    return _sorted_by_depth(
        Structure(order, *_find_parents(matrix, np.full(len(order), has_fields), parents))
    )
