"""The frontier ansatz's structure: the sampling order and each site's parents."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from ...errors import InputError
from ...kernels.frontier.structure import depths, find_parents
from ...kernels.primitives.sparse import rows_of

_GLASS_TEMPERATURE = 0.5  # in units of the problem's scale; where the paths' strengths are compared
_HOP_LENGTH = 0.1  # added to every bond, so that of two strong paths the shorter wins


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
    matrix = rows_of(ordered)._replace(value=length)
    return _sorted_by_depth(Structure(order, *find_parents(matrix, np.full(len(order), has_fields), parents)))
