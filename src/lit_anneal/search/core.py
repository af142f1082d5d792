"""A problem as the search's kernels take it, and the way back."""

import numpy as np

from ..kernels.primitives.sparse import Rows
from ..kernels.search.graphs import from_bonds
from ..kernels.search.reduction import reduce, restore
from ..problems.problem import Problem


def graph_of(problem: Problem, softens: bool = True) -> Rows:
    """Builds the graph with needlessly large terms capped, and the fields as bonds to one more spin, which is
    the last.
    """
    soft = problem.pairwise.softened if softens else problem.pairwise
    fielded = np.flatnonzero(soft.fields)
    ends = np.concatenate([soft.edges, [fielded, np.full(len(fielded), soft.n)]], 1).astype(np.int32)
    return from_bonds(
        soft.n + 1, ends[0].copy(), ends[1].copy(), np.append(soft.couplings, soft.fields[fielded])
    )


def with_extra_spin(spins: np.ndarray) -> np.ndarray:
    """Returns states [..., n] of a problem as states of its graph."""
    return np.concatenate([spins, np.ones((*spins.shape[:-1], 1))], -1).astype(np.int8)


def without_extra_spin(spins: np.ndarray) -> np.ndarray:
    return spins[..., :-1] * spins[..., -1:]


class Core:
    """Holds what exact reduction leaves of a problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.graph, self._trail = reduce(graph_of(problem))
        self.n = len(self._trail.kept)
        self.tie = 16 * np.finfo(float).eps * float(np.abs(self.graph.value).sum())

    def expand(self, state: np.ndarray) -> np.ndarray:
        """Returns the problem's best state that agrees with this state of the core."""
        spins = np.empty(self.problem.n + 1, np.int8)
        restore(self._trail, state, spins)
        return without_extra_spin(spins)

    def restrict(self, spins: np.ndarray) -> np.ndarray:
        """Returns a state of the core that expands to one no worse than `spins`."""
        return with_extra_spin(spins)[self._trail.kept]
