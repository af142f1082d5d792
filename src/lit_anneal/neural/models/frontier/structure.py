"""The frontier ansatz's structure: the sampling order and each site's parents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....kernels.frontier.structure import depths, find_parents
from ....kernels.primitives.sparse import rows_of
from ....util.errors import InputError
from ....util.progress import reached
from .ordering import banded_order, sampling_order


@dataclass(frozen=True)
class WiringTuning:
    """Sets the search for each site's parents."""

    glass_temperature: float = 0.5  # in units of the problem's scale; where the paths' strengths are compared
    hop_length: float = 0.1  # added to every bond, so that of two strong paths the shorter wins
    sites_per_report: int = 2000  # between two updates of the progress bar, at which a stop is noticed too
    search_budget: int = 200  # edges followed per wanted parent; it keeps chains and trees from costing N^2
    cached_edges: int = 500_000  # a graph with more gets a smaller budget, as each edge costs more,
    least_budget: float = 0.1  # down to this share


TUNING = WiringTuning()


class Structure(NamedTuple):
    """Holds the sampling order and the parents.

    Sites are numbered by their position in the sampling order. Parent n is the constant +1.
    """

    order: np.ndarray  # [n] the problem's spin at each position
    start: np.ndarray  # [n + 1] position i owns edges start[i]:start[i + 1]
    coupled_end: np.ndarray  # [n] its edges before this one are neighbours or its field
    parent: np.ndarray  # [edges]

    @property
    def child(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.order)), np.diff(self.start))

    def check(self, n: int) -> None:
        """Checks a stored structure, since the kernels check no index."""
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


def _sorted_by_depth(structure: Structure) -> Structure:
    order, start, coupled_end, parent = structure
    counts = np.diff(start)
    coupled = coupled_end - start[:-1]
    moved = np.lexsort((coupled, counts, depths(start, parent)))  # equal loop lengths also predict well
    renumbered = np.append(np.argsort(moved), len(order))
    new_start = np.append(0, np.cumsum(counts[moved]))
    edges = np.repeat(start[moved] - new_start[:-1], counts[moved]) + np.arange(len(parent))
    return Structure(
        order[moved], new_start, new_start[:-1] + coupled[moved], renumbered[parent[edges]].astype(np.int32)
    )


def build_structure(
    strength: sp.csr_array, has_fields: bool, parents: int, is_quantum: bool = False
) -> Structure:
    """Chooses the order and the parents.

    `strength` is |J| in units of the problem's scale. Strong bonds make short paths.
    """
    order = (banded_order if is_quantum else sampling_order)(strength)
    ordered = strength[order][:, order].sorted_indices()
    # float32 hides the rounding of a rescaled problem, which would otherwise break ties differently.
    bonds = ordered.data.astype(np.float32).astype(np.float64)
    length = TUNING.hop_length - np.log(np.tanh(bonds / TUNING.glass_temperature) + 1e-300)
    matrix = rows_of(ordered)._replace(value=length)
    n = len(order)
    parts = []
    budget = int(
        TUNING.search_budget
        * parents
        * np.clip(TUNING.cached_edges / max(len(length), 1), TUNING.least_budget, 1)
    )
    for first in range(0, n, TUNING.sites_per_report):
        parts.append(
            find_parents(
                matrix,
                has_fields,
                parents,
                budget,
                first,
                min(n, first + TUNING.sites_per_report),
                is_quantum,
            )
        )
        reached("wiring the network", min(1, (first + TUNING.sites_per_report) / n))
    counts, coupled, parent = map(np.concatenate, zip(*parts))
    start = np.append(0, np.cumsum(counts))
    return _sorted_by_depth(Structure(order, start, start[:-1] + coupled, parent))
