"""The neighbourhood of a constrained model, from its own rows."""

import numpy as np
import scipy.sparse as sp

from ...kernels.moves.landscape import Limits
from ...kernels.primitives.sparse import rows_of
from ...problems.programs.program import Products, Program
from ...problems.programs.reduction import reduced
from .neighbourhood import Neighbourhood
from .sets import Counted, arrange

_LONG_PACKING = 30  # bits; "at most one" of so many becomes a group, as single flips would rarely be allowed
_DRIFT = 1e-11  # of a row's size, for the rounding in its running sum


def limits_of(matrix: sp.csr_array, products: Products, *per_row: np.ndarray) -> Limits:
    """Lays the constraints out for the kernels.

    `per_row` are the lower and upper sides, the prices and the powers.
    """
    rows, n = matrix.shape
    linear = sp.coo_array(matrix)
    row, first, second, value = products
    keys = np.concatenate([linear.col.astype(np.int64), first, second]) * rows + np.concatenate(
        [linear.row, row, row]
    )
    entries, at = np.unique(keys, return_inverse=True)
    of_linear, of_first, of_second = np.split(at, [linear.nnz, linear.nnz + len(row)])
    variable, entry_row = np.divmod(entries, max(rows, 1))
    slopes = np.bincount(of_linear, linear.data, len(entries)).astype(float)
    by_variable = sp.csr_array((slopes, entry_row, np.searchsorted(variable, np.arange(n + 1))), (n, rows))
    squares = np.bincount(of_first, value * (first == second), len(entries)) if len(row) else np.zeros(0)
    links = sp.csr_array(
        (np.tile(value, 2), (np.append(first, second), np.append(of_second, of_first))), (n, len(entries))
    )
    sizes = np.bincount(entry_row, abs(slopes), rows) + np.bincount(row, abs(value), rows)
    unit = np.bincount(entry_row, minlength=rows) / np.where(sizes > 0, sizes, 1)
    lower, upper, price, power = (np.ascontiguousarray(each, float) for each in per_row)
    return Limits(
        rows_of(by_variable),
        rows_of(by_variable.T.tocsr()),
        lower,
        upper,
        unit,
        price,
        power,
        squares,
        rows_of(links),
    )


def no_limits(n: int) -> Limits:
    nothing = np.zeros(0, np.int64)
    return limits_of(
        sp.csr_array((0, n)), Products(nothing, nothing, nothing, np.zeros(0)), *np.zeros((4, 0))
    )


def _switched(
    program: Program, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray
) -> tuple[sp.csr_array, Products]:
    """Rewrites the rows of indicators.

    An indicator's row becomes (row - side) * (whether it applies) + side.
    """
    rows = np.flatnonzero(program.switch >= 0)
    side = np.where(np.isfinite(upper), upper, lower)[rows]
    sign = 2 * program.switch_value - 1
    side = np.where(np.isfinite(side), side, 0)
    terms = sp.coo_array(matrix[rows])
    term_rows = rows[terms.row]
    switch = program.switch[rows[terms.row]]
    products = Products(
        term_rows, np.minimum(terms.col, switch), np.maximum(terms.col, switch), terms.data * sign[term_rows]
    )
    is_kept = sp.diags_array(((program.switch < 0) | (sign < 0)).astype(float))
    switches = sp.csr_array((-side * sign[rows], (rows, program.switch[rows])), matrix.shape)
    for bounds in (lower, upper):
        bounds[rows] -= side * (sign[rows] > 0)
    return sp.csr_array(is_kept @ matrix + switches), products


def _counting_rows(
    matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray, is_bit: np.ndarray, is_plain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each row's count of set bits; whether it says "exactly" that many; whether "at most one" of
    many.
    """
    lengths = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(lengths)), lengths)
    first = np.append(matrix.data, 1)[matrix.indptr[:-1]]
    is_odd = (matrix.data != first[row]) | ~is_bit[matrix.indices]
    is_even = is_plain & (np.bincount(row, is_odd, len(lengths)) == 0)
    low, counts = np.sort([lower / first, upper / first], 0)
    is_exact = is_even & (low == counts) & (counts == counts.round()) & (counts > 0) & (counts < lengths)
    return counts, is_exact, is_even & (low <= 0) & (counts == 1) & (lengths >= _LONG_PACKING)


def stated_neighbourhood(given: Program) -> Neighbourhood:
    program = given.without_spins()
    least, most, matrix, lower, upper, *_ = reduced(program)
    count = len(program.variables)
    is_fixed = least == most
    shift = matrix @ (least * is_fixed)
    matrix = sp.csr_array(matrix @ sp.diags_array(1.0 - is_fixed)).sorted_indices()
    lower = lower - shift
    upper = upper - shift
    matrix.eliminate_zeros()
    products = program.products.where(program.products.row < program.rows)
    is_plain = (
        ~program.is_soft & (program.switch < 0) & (np.bincount(products.row, minlength=program.rows) == 0)
    )
    counts, is_exact, is_packing = _counting_rows(matrix, lower, upper, (least == 0) & (most == 1), is_plain)

    def bits(row: int) -> np.ndarray:
        return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].astype(np.int64)

    longest_first = np.argsort(-np.diff(matrix.indptr), kind="stable")
    rows = [*longest_first[is_exact[longest_first]]]
    sets = [Counted(bits(row), int(counts[row])) for row in rows]
    is_free = np.ones(count, bool)
    is_free[matrix[rows].indices] = False
    n = count
    for row in longest_first[is_packing[longest_first]]:
        if is_free[bits(row)].all():  # a slack bit stands for none of them
            is_free[bits(row)] = False
            n = n + 1
            rows = [*rows, row]
            sets = [*sets, Counted(np.append(bits(row), n - 1), 1)]
    is_left = np.ones(program.rows, bool)
    is_left[rows] = False
    others = [bits(row) for row in longest_first[is_left[longest_first]]] if len(sets) > 1 else []
    arrangement = arrange(sets, others, n)
    is_left[rows] = [
        number not in arrangement.kept and bit_set.bits.max() < count for number, bit_set in enumerate(sets)
    ]

    matrix, more = _switched(program, matrix, lower, upper)
    products = Products(*map(np.concatenate, zip(products, more)))
    size = abs(matrix) @ np.maximum(abs(least), abs(most)) + np.bincount(
        products.row, abs(products.value), program.rows
    )
    slack = np.where(
        lower == upper, 0.9 * program.allowance, np.minimum(program.allowance / 2, _DRIFT * size)
    )
    matrix = matrix[is_left]
    matrix.resize(matrix.shape[0], n)
    per_row = (lower - slack, upper + slack, np.where(program.is_soft, program.weight, 0), program.power)
    products = products._replace(row=(np.cumsum(is_left) - 1)[products.row])
    limits = limits_of(matrix, products, *(each[is_left] for each in per_row))

    _, first, second, value = program.products.of_row(program.rows)
    quadratic = sp.csr_array(
        (np.tile(value, 2), (np.append(first, second), np.append(second, first))), (n, n)
    )
    linear = np.pad(program.matrix[[-1]].toarray()[0], (0, n - count))
    slacks = np.zeros(n - count)
    bounds = np.append(least, slacks), np.append(most, slacks + 1)
    return Neighbourhood(
        (quadratic.sorted_indices(), linear),
        bounds,
        limits,
        sets,
        arrangement,
        given.spin_form,
        given.rounding,
    )
