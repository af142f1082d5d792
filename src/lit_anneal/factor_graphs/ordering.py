"""The order in which to eliminate the variables, on which the size of the tables depends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..kernels.factors.ordering import min_fill
from ..problems.factors.energy import Factors

MOST_NEIGHBOURS = 48  # no table of more variables fits in any memory


@dataclass(frozen=True)
class OrderingBudget:
    """Bounds the search for a good order of elimination."""

    most_tries: int = 200  # of the randomised greedy order, however much work is allowed
    part_variables: int = 1500  # in the piece of a large model that is tried first, to give up early
    # Of neighbours that one try may look at, so that a small budget still finishes one.
    least_pairs: float = 3e7
    pairs_per_variable: int = 50  # more than that, so that a large and narrow model is not given up
    step_entries: int = 200  # cost as much as a greedy step does, apart from the cube of its neighbours


BUDGET = OrderingBudget()


class Ordering(NamedTuple):
    """Holds an order of elimination and its cost. The figures are upper bounds."""

    variables: np.ndarray  # the first to be eliminated comes first
    bits: float  # log2 of the largest table
    total_bits: float  # log2 of all the tables' entries


def neighbours(energy: Factors) -> sp.csr_array:
    """Says how strongly the terms join each pair of variables. Those too long to eliminate are left out."""
    kept = np.flatnonzero(energy.arities <= MOST_NEIGHBOURS)
    pattern = sp.csr_array(energy.strides[kept] != 0, dtype=float)
    strength = np.where(energy.extents.is_hard, 2, energy.ranges / energy.scale / 2 + 1e-9)[kept]
    graph = sp.csr_array(pattern.T @ sp.diags_array(strength) @ pattern)
    graph = sp.csr_array(graph - sp.diags_array(graph.diagonal()))
    graph.eliminate_zeros()
    return graph.sorted_indices()


def _ordering(variables: np.ndarray, widths: np.ndarray) -> Ordering:
    return Ordering(variables, float(widths.max()), float(np.logaddexp2.reduce(widths)))


def _sweep(graph: sp.csr_array, bits: np.ndarray, variables: np.ndarray) -> Ordering:
    """Works out the cost of eliminating in one sweep.

    A variable counts from when a neighbour is eliminated until it is itself.
    """
    place = np.argsort(variables)
    first = place.copy()
    np.minimum.at(first, graph.indices, np.repeat(place, np.diff(graph.indptr)))
    changes = np.bincount(first, bits, len(bits) + 1) - np.bincount(place + 1, bits, len(bits) + 1)
    return _ordering(variables, changes.cumsum()[:-1])


def _greedy(
    graph: sp.csr_array, bits: np.ndarray, noise: np.ndarray, most: int, effort: float
) -> tuple[np.ndarray, np.ndarray]:
    rows = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    return min_fill(
        *rows, bits, noise, most, max(effort, BUDGET.least_pairs) + BUDGET.pairs_per_variable * len(bits)
    )


def find_ordering(energy: Factors, effort: float, most_bits: float | None = None) -> Ordering:
    """Returns the best of two sweeps, which suit lattices, and of greedy tries that cost up to `effort`
    entries.

    With `most_bits`, an order with more entries than that is of no use, so it need not be a good one.
    """
    graph = neighbours(energy)
    bits = np.log2(energy.space.sizes)
    random = np.random.default_rng(0)
    n = len(bits)
    most_neighbours = MOST_NEIGHBOURS if most_bits is None else int(most_bits)
    sweeps = (np.arange(n), reverse_cuthill_mckee(sp.csr_matrix(graph), symmetric_mode=True).astype(np.int64))
    best = min((_sweep(graph, bits, each) for each in sweeps), key=lambda each: each.total_bits)
    spent = 0.0
    most_tries = BUDGET.most_tries
    if (
        most_bits is not None and n > 2 * BUDGET.part_variables
    ):  # what fails on a connected part will fail on the whole
        part = sweeps[1][-BUDGET.part_variables :]
        tried = _greedy(
            graph[part][:, part], bits[part], np.zeros(BUDGET.part_variables), most_neighbours, effort
        )
        most_tries = 0 if _ordering(*tried).total_bits > most_bits else most_tries
    for tries in range(most_tries):
        noise = random.random(n) * (1, 2, 4)[tries % 3]
        variables, widths = _greedy(graph, bits, noise, most_neighbours, effort)
        new = _ordering(variables, widths)
        # A sweep that is hopeless too leaves worse mini-buckets than a greedy order does.
        is_better = new.total_bits < best.total_bits or (tries == 0 and best.bits > MOST_NEIGHBOURS)
        best = new if is_better else best
        spent += (BUDGET.step_entries + np.minimum(widths / bits.max(), most_neighbours) ** 3).sum()
        if spent >= min(effort, 2 ** min(best.total_bits, 99) / 4) or new.bits > 2 * most_neighbours:
            break
    longest = float((sp.csr_array(energy.strides != 0) @ bits).max(initial=0))
    return best._replace(bits=max(best.bits, longest), total_bits=max(best.total_bits, longest))
