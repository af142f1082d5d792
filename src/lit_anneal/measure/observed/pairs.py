"""Pairs of variables, grouped by how far apart they are, and their correlations."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...problems.geometry import Geometry
from ...problems.problem import Problem
from ...util.caching import kept_with


@dataclass(frozen=True)
class PairSizes:
    """Keeps the cost of the correlations small."""

    furthest: int = 24  # bonds apart, and the most distances in space
    most_pairs: int = 128  # at each distance, so that a byte can count them
    searched_sites: int = 100_000  # in all the searches for those pairs
    same_distance: float = 1e-3  # of the spacing, so that positions from a file may be rounded
    least_repeats: int = 4  # of the nearest distances, on average, in a lattice


SIZES = PairSizes()


class Pairs:
    """Holds pairs [2, P] in groups, of which each is a sample if there would be many.

    Args:
        sources: Sites [k].
        groups: For the pair of each of them with every site, [k, n], the number of its group; or -1.
    """

    def __init__(self, sources: np.ndarray, groups: np.ndarray, random: np.random.Generator) -> None:
        row, target = np.nonzero(groups >= 0)
        is_once = (sources[row] < target) | (len(sources) < groups.shape[1])
        parts = []
        for group in range(groups.max(initial=-1) + 1):
            chosen = random.permutation(np.flatnonzero(is_once & (groups[row, target] == group)))
            chosen = chosen[: SIZES.most_pairs]
            parts.append(np.array([sources[row[chosen]], target[chosen]]))
        self.sites = np.hstack([np.zeros((2, 0), np.int64), *parts])
        self.counts = np.array([part.shape[1] for part in parts], np.int64)

    def __len__(self) -> int:
        return len(self.counts)

    def _by_group(self, agree: np.ndarray) -> np.ndarray:
        """Returns the true share [groups, B] of [P, B]."""
        bounds = itertools.pairwise(itertools.accumulate(self.counts.tolist(), initial=0))
        parts = [agree.view(np.uint8)[first:last] for first, last in bounds]
        return (
            np.reshape([part.sum(0, np.uint8) for part in parts], (-1, agree.shape[1])) / self.counts[:, None]
        )

    def correlations(self, states: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns each group's mean product [groups, 2 B] in states [2 B, n], and that of their products."""
        count = len(states) // 2
        by_site = np.ascontiguousarray(states.T)
        agree = by_site[self.sites[0]] == by_site[self.sites[1]]
        shares = self._by_group(agree)
        both = self._by_group(agree[:, :count] & agree[:, count:])
        products = (k * k * both - k * (shares[:, :count] + shares[:, count:]) + 1) / (k - 1) ** 2
        return (k * shares - 1) / (k - 1), products


def _sources(n: int, work: int, random: np.random.Generator) -> np.ndarray:
    return random.permutation(n)[: max(1, min(SIZES.most_pairs, SIZES.searched_sites // work))]


def no_pairs() -> Pairs:
    return Pairs(np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.random.default_rng(0))


def pairs_by_bonds(problem: Problem) -> Pairs:
    """Groups the pairs that are 1, 2, ... bonds apart."""
    graph = problem.hamiltonian.graph
    if graph is None:
        return no_pairs()
    random = np.random.default_rng(0)
    sources = _sources(problem.n, problem.n + graph.nnz // 20, random)
    # Older SciPy takes only 32-bit indices here. A matrix that is built from its parts chooses them.
    matrix = sp.csr_matrix((graph.data, graph.indices, graph.indptr), graph.shape)
    bonds = dijkstra(matrix, False, sources, unweighted=True, limit=SIZES.furthest)
    return Pairs(sources, np.nan_to_num(bonds, posinf=0).astype(np.int64) - 1, random)


def _shells(rising: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Divides the `rising` distances into shells. It returns where each begins, and which to measure."""
    starts = np.flatnonzero(np.diff(rising, prepend=-np.inf) > tolerance)
    near = min(len(starts), SIZES.furthest // 2)
    ends = np.append(starts, len(rising))[1 : near + 1]
    are_sharp = (rising[ends - 1] - rising[starts[:near]] < 2 * tolerance).all()
    if are_sharp and (len(starts) <= SIZES.furthest or ends[-1] >= SIZES.least_repeats * near):
        further = np.linspace(near - 1, len(starts) - 1, near + 1).round()
        return rising[starts], np.unique(np.append(np.arange(near), further))
    firsts = np.linspace(rising[0], rising[-1], SIZES.furthest, endpoint=False)
    return firsts, np.unique(np.searchsorted(firsts, rising, "right") - 1)


@kept_with
def pairs_by_distance(geometry: Geometry) -> tuple[Pairs, list[float]]:
    """Groups the pairs by their distance in space, and returns those distances too.

    Of a large lattice's distances it takes the nearest, and then some all the way to the furthest. Sites
    whose distances hardly ever repeat are binned.
    """
    n = len(geometry.positions)
    random = np.random.default_rng(0)
    sources = _sources(n, n, random)
    distances = geometry.distances_from(sources)
    is_pair = sources[:, None] != np.arange(n)
    firsts, kept = _shells(np.sort(distances[is_pair]), SIZES.same_distance * geometry.spacing)
    shells = np.searchsorted(firsts, distances, "right") - 1
    is_kept = is_pair & np.isin(shells, kept)
    groups = np.where(is_kept, np.searchsorted(kept, shells), -1)
    means = np.bincount(groups[is_kept], distances[is_kept]) / np.bincount(groups[is_kept])
    return Pairs(sources, groups, random), [float(f"{mean:.10g}") for mean in means]
