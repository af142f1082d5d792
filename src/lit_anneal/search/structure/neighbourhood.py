"""Variables, an objective and constraints, as the moves' kernel takes them."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.landscape import Landscape, Limits, Objective, Walker
from ...kernels.primitives.sparse import rows_of
from .sets import Arrangement, Counted, as_groups
from .tours import with_tour

_TABLE_SIZE = 1500  # variables up to which a dense table of the objective's terms stays near the cache


def _without_penalties(quadratic: sp.csr_array, sets: Sequence[Counted]) -> sp.csr_array:
    """Removes the terms that no move changes.

    Terms within a one-hot set never count. In another, a term on every pair adds only a constant.

    No bit is in more than two of the sets.
    """
    if not (sets and quadratic.nnz):
        return quadratic
    owners = np.full((2, quadratic.shape[0]), -1, np.int32)
    counts = np.array([each.count for each in sets])
    for number, each in enumerate(sets):
        owners[(owners[0, each.bits] >= 0).astype(int), each.bits] = number
    lengths = np.diff(quadratic.indptr)
    quadratic = quadratic.copy()
    for owner_of_term in (np.repeat(layer, lengths) for layer in owners if layer.max() >= 0):
        inside = np.flatnonzero(
            (owner_of_term >= 0)
            & (
                (owner_of_term == owners[0, quadratic.indices])
                | (owner_of_term == owners[1, quadratic.indices])
            )
        )
        quadratic.data[inside[counts[owner_of_term[inside]] == 1]] = 0
        inside = inside[counts[owner_of_term[inside]] > 1]
        inside = inside[np.argsort(owner_of_term[inside], kind="stable")]
        for terms in (
            np.split(inside, np.flatnonzero(np.diff(owner_of_term[inside])) + 1) if len(inside) else ()
        ):
            size = len(sets[owner_of_term[terms[0]]].bits)
            if len(terms) == size * (size - 1):
                quadratic.data[terms] -= np.sort(quadratic.data[terms])[len(terms) // 2]
    quadratic.eliminate_zeros()
    return quadratic


class Neighbourhood:
    """Holds a model's moves.

    The objective is x.Q.x / 2 + linear.x. The search's state is unit * x + base, less any slack bits.
    """

    is_sure = True  # that the sets are constraints, and not just a habit of the low states

    def __init__(
        self,
        objective: tuple[sp.csr_array, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
        limits: Limits,
        sets: list[Counted],
        arrangement: Arrangement,
        form: tuple[np.ndarray, np.ndarray],
        tie: float,
    ) -> None:
        quadratic, linear = objective
        least, most = bounds
        self.unit, self.base = form
        self.n = len(linear)
        self.sets = sets
        self.tie = tie
        squares = quadratic.diagonal() / 2
        if squares.any():
            quadratic = sp.csr_array(quadratic - sp.diags_array(2 * squares)).sorted_indices()
            is_bit = (least >= 0) & (most <= 1)
            linear = linear + squares * is_bit
            squares = squares * ~is_bit
        kept = [sets[number] for number in sorted(arrangement.kept)]
        quadratic = _without_penalties(quadratic, kept)
        self.arrangement, tour = with_tour(arrangement, quadratic, linear)
        self.description = self.arrangement.describe() + (", as a tour" if tour.stops else "")
        for each in kept:  # a shift that is the same throughout a set is a constant
            linear[each.bits] -= np.sort(linear[each.bits])[len(each.bits) // 2]
        reach = np.maximum(abs(least), abs(most))
        entries = limits.by_variable
        prices = limits.price
        soft = np.abs(entries.value) * prices[entries.neighbour]
        slopes = abs(linear) + 2 * abs(squares) * reach + abs(quadratic) @ reach
        self.gain = float((slopes * (most - least)).max() + soft.max(initial=0) + prices.max(initial=0))
        sizes = np.abs(np.concatenate([linear, squares, quadratic.data, soft, prices]))
        self.finest = float(sizes[sizes > tie].min()) if sizes.max() > tie and self.gain else 0.0
        self.has_integers = bool((most - least > 1).any())
        table = quadratic.toarray() if self.n <= _TABLE_SIZE else np.zeros((0, 0))
        terms = Objective(rows_of(quadratic), linear, squares, table)
        self.landscape = Landscape(terms, limits, as_groups(self.arrangement), tour, least, most)

    def broken_sets(self, state: np.ndarray) -> int:
        x = (state - self.base) / self.unit
        return sum(x[each.bits].sum() != each.count for each in self.sets)

    def new_walker(self, random: np.random.Generator, start: np.ndarray | None = None) -> Walker:
        """Starts a walker at random, or as near to the state `start` as the groups allow."""
        n = self.n
        _, limits, groups, _, least, most = self.landscape
        liking = random.random(n)
        x = least + np.floor(liking * (most - least + 1))
        if start is not None:
            x[: len(start)] = (start - self.base) / self.unit
            liking[: len(start)] += 2 * x[: len(start)].clip(0, 1) - 1
        x = x.clip(least, most)
        owner = groups.of_bit[groups.members]
        ranked = groups.members[np.lexsort((-liking[groups.members], owner))]
        x[ranked] = np.arange(len(ranked)) - groups.start[owner] < groups.count[owner]
        for block in (block for block in self.arrangement.blocks if block.is_permutation):
            cells = np.array([each.bits for each in block.groups])
            x[cells] = 0
            x[cells[sp.csgraph.min_weight_full_bipartite_matching(sp.csr_array(3 - liking[cells]))]] = 1
        (order, place, moved) = np.empty((3, 2 * n + 4), np.int64)
        (sums, weights) = np.zeros((2, len(limits.lower)))
        slopes = np.empty(len(limits.by_variable.value))
        steps = np.empty(len(moved))
        return Walker(
            x, np.empty(n), sums, weights, slopes, order, place, moved, steps, x.copy(), np.full(2, np.inf)
        )

    def state(self, x: np.ndarray) -> np.ndarray:
        return (self.unit * x[: len(self.unit)] + self.base).astype(self.unit.dtype)
