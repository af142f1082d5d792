"""Products of spins that can all be at their lowest at once, as in XORSAT.

Each is a linear equation modulo 2, so Gaussian elimination finds such a state, which is then optimal.
"""

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ...kernels.primitives.sparse import Rows
from ...problems.factors.energy import Factors

Equation = tuple[Iterable[int], bool]  # variables, and whether an odd number of them are set

_MOST_VARIABLES = 4000  # elimination is cubic
_STAR = 4  # bonds of a helper spin
_SIGNS = np.array([*itertools.product((1, -1), repeat=_STAR)])
_EVEN_SUBSETS = [[*subset] for size in (2, 4) for subset in itertools.combinations(range(_STAR), size)]
_PRODUCTS = np.array([_SIGNS[:, subset].prod(1) for subset in _EVEN_SUBSETS]) / len(_SIGNS)


def solution(n: int, equations: Iterable[Equation]) -> np.ndarray | None:
    """Returns bits [n] that meet every equation, or None.

    A row is an integer, whose lowest bit is its right side.
    """
    pivots: dict[int, int] = {}
    for variables, is_odd in equations:
        row = sum(2 << variable for variable in variables) + is_odd
        while row > 1 and (pivot := pivots.get(row.bit_length())):
            row ^= pivot
        if row == 1:
            return None
        pivots[row.bit_length()] = row
    bits = 1
    for length, row in sorted(pivots.items()):
        if row:
            bits |= (row & bits).bit_count() % 2 << length - 1
    return np.array([bits >> variable + 1 & 1 for variable in range(n)], np.int64)


def unfrustrated_factors(energy: Factors) -> np.ndarray | None:
    """Returns the numbers of the states that put each term at its lowest, if all are parities that forbid
    nothing.
    """
    space = energy.space
    strides = energy.strides
    values = energy.values
    if (
        space.n > _MOST_VARIABLES
        or not space.are_spins
        or len(energy.hard)
        or (np.abs(strides.data) != 1).any()
    ):
        return None
    first = energy.extents.first
    last = energy.extents.last
    changes = np.cumsum([0, 0, *(values[2:] != values[:-2])])
    if (changes[last] != changes[np.minimum(first + 1, last)]).any():
        return None
    rises = energy.weights * (values[np.minimum(first + 1, last)] - values[first])
    is_odd = (rises < 0) ^ ((energy.bases - first) % 2 == 1)
    return solution(
        space.n,
        (
            (strides.indices[strides.indptr[term] : strides.indptr[term + 1]].tolist(), bool(is_odd[term]))
            for term in np.flatnonzero(rises)
        ),
    )


def unfrustrated_graph(graph: Rows, tie: float) -> np.ndarray | None:
    """Returns the optimal spins, if the graph is such products that were made pairwise with a helper spin
    each.

    At its best, a spin with four bonds is worth a product of its four neighbours, and one of each pair.
    """
    n = len(graph.start) - 1
    degrees = np.diff(graph.start)
    is_helper = degrees == _STAR
    site = np.repeat(np.arange(n), degrees)
    if n > 2 * _MOST_VARIABLES or not is_helper.any() or is_helper[graph.neighbour[is_helper[site]]].any():
        return None
    is_kept = (site < graph.neighbour) & ~is_helper[site] & ~is_helper[graph.neighbour]
    if is_kept.sum() > len(_EVEN_SUBSETS) * is_helper.sum() + n:  # too many to cancel
        return None
    terms: Counter[frozenset[int]] = Counter()
    for *pair, value in zip(*(part[is_kept].tolist() for part in (site, graph.neighbour, graph.value))):
        terms[frozenset(pair)] += value
    ends, bonds = (part[is_helper[site]].reshape(-1, _STAR) for part in (graph.neighbour, graph.value))
    for star_ends, worths in zip(ends, np.abs(bonds @ _SIGNS.T) @ _PRODUCTS.T):
        for subset, worth in zip(_EVEN_SUBSETS, worths.tolist()):
            terms[frozenset(star_ends[subset].tolist())] += worth
    small = tie / len(terms)
    bits = solution(n, ((scope, worth < 0) for scope, worth in terms.items() if abs(worth) > small))
    if bits is None:
        return None
    spins = (1 - 2 * bits).astype(np.int8)
    spins[is_helper] = np.where((bonds * spins[ends]).sum(1) > 0, 1, -1)
    return spins
