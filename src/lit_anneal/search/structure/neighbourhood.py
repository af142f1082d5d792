"""A problem and its constraints, found or given, as the moves' kernel takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.landscape import Integers, Landscape, Limits, Objective, Walker
from ...kernels.primitives.sparse import rows_of
from ...problems.constraints import Constraints
from ...problems.problem import Problem
from .detection import find_counted_sets
from .sets import Arrangement, Counted, arrange, as_groups, membership
from .tours import with_tour

_TABLE_BITS = 1500  # up to here, a dense table of the objective's terms stays near the cache


def _seen_from(problem: Problem, up: int) -> Problem:
    """With every spin reversed, if `up` is -1."""
    energy = problem.pairwise
    return problem if up > 0 else replace(problem, hamiltonian=replace(energy, fields=-energy.fields))


def _without_penalties(quadratic: sp.csr_array, sets: Sequence[Counted]) -> sp.csr_array:
    """Terms within a one-hot set never count. In another, a term on every pair adds only a constant."""
    n = quadratic.shape[0]
    one_hot = membership([each.bits for each in sets if each.count == 1], n)
    quadratic = sp.csr_array(quadratic - quadratic * ((one_hot.T @ one_hot) != 0))
    owner = np.full(n, -1)
    for number, each in enumerate(sets):
        owner[each.bits] = number if each.count > 1 else owner[each.bits]
    terms = sp.coo_array(quadratic)
    inside = np.flatnonzero((owner[terms.row] >= 0) & (owner[terms.row] == owner[terms.col]))
    inside = inside[np.argsort(owner[terms.row[inside]], kind="stable")]
    for own in np.split(inside, np.flatnonzero(np.diff(owner[terms.row[inside]])) + 1) if len(inside) else ():
        size = len(sets[owner[terms.row[own[0]]]].bits)
        if len(own) == size * (size - 1):
            terms.data[own] -= np.sort(terms.data[own])[len(own) // 2]
    terms.eliminate_zeros()
    return sp.csr_array(terms).sorted_indices()


def _limits(matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> Limits:
    typical = abs(matrix).sum(1) / np.maximum(np.diff(matrix.indptr), 1)
    typical[typical == 0] = 1
    scaled = sp.csr_array(sp.diags_array(1 / typical) @ matrix) if len(typical) else matrix
    return Limits(rows_of(sp.csr_array(scaled.T)), rows_of(scaled), lower / typical, upper / typical)


class Neighbourhood:
    """Bit x = 1 is the spin `up`."""

    is_sure = True  # that the sets are constraints, and not just a habit of the low states

    def __init__(
        self, problem: Problem, sets: list[Counted], arrangement: Arrangement, limits: Limits, up: int = 1
    ) -> None:
        self.n, self.sets, self.up = problem.n, sets, up
        quadratic, linear = _seen_from(problem, up).as_qubo()
        quadratic = _without_penalties(quadratic, [sets[number] for number in sorted(arrangement.kept)])
        self.arrangement, tour = with_tour(arrangement, quadratic, linear)
        self.description = self.arrangement.describe() + (", as a tour" if tour.stops else "")
        for number in sorted(arrangement.kept):  # a shift that is the same throughout a set is a constant
            linear[sets[number].bits] -= np.median(linear[sets[number].bits])
        sizes = np.abs(np.append(linear, quadratic.data))
        self.gain, self.tie = float((np.abs(linear) + abs(quadratic).sum(1)).max()), 4 * problem.rounding
        self.finest = float(sizes[sizes > self.tie].min()) if sizes.max() > self.tie else 0.0
        first, weights = np.arange(self.n + 1), np.ones(self.n, np.int64)
        if problem.constraints:
            first = problem.constraints.first_bit
            weights = np.where(np.repeat(np.diff(first), np.diff(first)) > 1, problem.constraints.weights, 1)
        integers = Integers(first, np.repeat(np.arange(len(first) - 1), np.diff(first)), weights)
        table = quadratic.toarray() if self.n <= _TABLE_BITS else np.zeros((0, 0))
        objective = Objective(rows_of(quadratic), linear, table)
        self.landscape = Landscape(objective, limits, as_groups(self.arrangement), tour, integers)

    def broken_sets(self, spins: np.ndarray) -> int:
        return sum(np.count_nonzero(spins[each.bits] == self.up) != each.count for each in self.sets)

    def new_walker(self, random: np.random.Generator, start: np.ndarray | None = None) -> Walker:
        """At random, or as near to the spins `start` as the groups allow."""
        n, groups, rows = self.n, self.landscape.groups, len(self.landscape.limits.lower)
        liking = random.random(n) + (0 if start is None else np.where(start == self.up, 1, -1))
        x, owner = (liking > 0.5).astype(np.int8), groups.of_bit[groups.members]
        ranked = groups.members[np.lexsort((-liking[groups.members], owner))]
        x[ranked] = np.arange(len(ranked)) - groups.start[owner] < groups.count[owner]
        for block in (block for block in self.arrangement.blocks if block.is_permutation):
            from scipy.optimize import linear_sum_assignment  # slow to import

            cells = np.array([each.bits for each in block.groups])
            x[cells] = 0
            x[cells[linear_sum_assignment(-liking[cells])]] = 1
        order, place, flips = np.empty((3, 2 * n + 4), np.int64)
        return Walker(
            x, np.empty(n), np.empty(rows), np.zeros(rows), order, place, flips, x.copy(), np.full(2, np.inf)
        )

    def spins(self, x: np.ndarray) -> np.ndarray:
        return (self.up * (2 * x - 1)).astype(np.int8)


def detected_neighbourhood(problem: Problem) -> Neighbourhood | None:
    """For a plain problem that has penalties for counts in it."""
    up = -1 if problem.pairwise.fields.sum() > 0 else 1  # one-hot penalties push most bits to 0
    for side in (1, up) if problem.binary and up < 0 else (up,):
        sets, is_sure = find_counted_sets(_seen_from(problem, side))
        if sets:
            no_limits = _limits(sp.csr_array((0, problem.n)), np.zeros(0), np.zeros(0))
            neighbourhood = Neighbourhood(problem, sets, arrange(sets, [], problem.n), no_limits, side)
            neighbourhood.is_sure = is_sure
            return neighbourhood
    return None


def stated_neighbourhood(problem: Problem, constraints: Constraints) -> Neighbourhood:
    (matrix, lower, upper), sets, others, rows = constraints.on_bits, [], [], []
    is_single = np.repeat(np.diff(constraints.first_bit), np.diff(constraints.first_bit)) == 1
    for row in np.argsort(-np.diff(matrix.indptr), kind="stable"):
        bits, values = (
            part[matrix.indptr[row] : matrix.indptr[row + 1]] for part in (matrix.indices, matrix.data)
        )
        is_even = (
            len(bits) and lower[row] == upper[row] and (values == values[0]).all() and is_single[bits].all()
        )
        if is_even and (count := upper[row] / values[0]).is_integer() and 0 < count < len(bits):
            sets.append(Counted(bits, int(count)))
            rows.append(row)
        else:
            others.append(bits)
    arrangement, is_left = arrange(sets, others, problem.n), np.ones(len(lower), bool)
    is_left[[rows[number] for number in arrangement.kept]] = False
    slack = constraints.tolerance[is_left] / 2
    return Neighbourhood(
        problem, sets, arrangement, _limits(matrix[is_left], lower[is_left] - slack, upper[is_left] + slack)
    )
