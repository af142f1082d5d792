"""What an annealer can make of a program: the bounds that its rows imply, and the rows without slacks."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...util.caching import kept_with
from ...util.text import excerpt
from .program import INTEGER, REAL, Program

LARGEST_INTEGER = 2**30
_ROUNDS = 12  # of tightening the bounds, which need not converge
_SHOWN = 3


class Reduced(NamedTuple):
    """Holds a reduced program, which has the same feasible values for all variables but the slacks, which
    count as fixed.
    """

    least: np.ndarray
    most: np.ndarray
    matrix: sp.csr_array  # [rows, variables]
    lower: np.ndarray
    upper: np.ndarray
    slacks: np.ndarray  # continuous variables that are in one row and nothing else
    slack_rows: np.ndarray
    slack_coefficients: np.ndarray


def _plain_rows(program: Program) -> np.ndarray:
    is_plain = np.append(~program.is_soft & (program.switch < 0), False)
    is_plain[program.products.row] = False
    return is_plain


def _sum_of_others(row: np.ndarray, parts: np.ndarray, rows: int) -> np.ndarray:
    """Returns, for each term, a little less than the least that the others of its row can add up to."""
    finite = np.where(is_open := np.isinf(parts), 0, parts)
    others = np.bincount(row, finite, rows)[row] - finite - 1e-12 * np.bincount(row, abs(finite), rows)[row]
    return np.where(np.bincount(row, is_open, rows)[row] > is_open, -np.inf, others)


def _implied_bounds(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Derives an integer's bounds from all linear rows, and a continuous variable's from those that it is
    alone in.
    """
    chosen = _plain_rows(program)[program.term_rows]
    row, column, value = (
        each[chosen] for each in (program.term_rows, program.matrix.indices, program.matrix.data)
    )
    is_integer = program.vartypes[column] == INTEGER
    least = program.least
    most = program.most
    is_alone = (program.vartypes[column] == REAL) & (np.diff(program.matrix.indptr)[row] == 1)
    for _ in range(_ROUNDS):
        low = least.copy()
        high = most.copy()
        for sign, side in ((1, program.upper), (-1, -program.lower)):
            slope = sign * value
            others = _sum_of_others(
                row, slope * np.where(slope > 0, least[column], most[column]), program.rows
            )
            reach = (side[row] + program.allowance[row] - others) / abs(slope)
            exact = np.where(is_alone, side[row] / abs(slope), np.inf)
            reach = np.where(is_integer, np.floor(reach + 1e-9), exact)
            np.minimum.at(high, column[slope > 0], reach[slope > 0])
            np.maximum.at(low, column[slope < 0], -reach[slope < 0])
        if (low > high).any() or ((low == least) & (high == most)).all():  # a conflict is left for a solver
            break
        least = low + 0.0
        most = high + 0.0
    return least, most


@kept_with
def reduced(program: Program) -> Reduced:
    least, most = _implied_bounds(program)
    matrix = program.matrix
    count = len(program.variables)
    is_slack = (
        (program.vartypes == REAL) & (least < most) & (np.bincount(matrix.indices, minlength=count) == 1)
    )
    for others in (program.products.first, program.products.second, *(each.members for each in program.sets)):
        is_slack[others] = False
    terms = np.flatnonzero(is_slack[matrix.indices] & _plain_rows(program)[program.term_rows])
    rows, firsts = np.unique(program.term_rows[terms], return_index=True)
    slacks = matrix.indices[terms[firsts]]
    coefficients = matrix.data[terms[firsts]]
    ends = np.sort([coefficients * least[slacks], coefficients * most[slacks]], 0)
    lower = program.lower.copy()
    upper = program.upper.copy()
    rest = matrix.copy()
    lower[rows] = lower[rows] - ends[1]
    upper[rows] = upper[rows] - ends[0]
    rest.data[terms[firsts]] = 0
    rest.eliminate_zeros()
    least = least.copy()
    most = most.copy()
    least[slacks] = most[slacks] = 0
    return Reduced(least, most, rest[:-1], lower, upper, slacks, rows, coefficients)


def completed(program: Program, values: np.ndarray) -> np.ndarray:
    """Returns values [..., variables], with each slack as near to making its row hold as it can be."""
    reduction = reduced(program)
    if not len(reduction.slacks):
        return values
    flat = np.array(values, float).reshape(-1, values.shape[-1])
    rows = reduction.slack_rows
    rest = (reduction.matrix[rows] @ flat.T).T
    wanted = (np.clip(rest, program.lower[rows], program.upper[rows]) - rest) / reduction.slack_coefficients
    flat[:, reduction.slacks] = np.clip(
        wanted, program.least[reduction.slacks], program.most[reduction.slacks]
    )
    return flat.reshape(values.shape)


def _listed(kinds: dict[str, list]) -> list[str]:
    def some(names: list) -> str:
        return ", ".join(map(excerpt, names[:_SHOWN])) + (
            f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
        )

    return [f"{kind} ({some(names)})" for kind, names in kinds.items() if names]


def beyond_annealer(program: Program) -> list[str]:
    """Returns the parts that only the exact solver takes."""
    least, most = reduced(program)[:2]
    is_real = program.vartypes == REAL
    is_wide = np.maximum(abs(least), abs(most)) > LARGEST_INTEGER
    kinds = {"continuous variables": is_real & (least < most), "unbounded integers": ~is_real & is_wide}
    named = {
        kind: [program.variables[k] for k in np.flatnonzero(chosen).tolist()]
        for kind, chosen in kinds.items()
    }
    return _listed(named | {"SOS sets": [each.name for each in program.sets]})


def beyond_penalties(program: Program) -> list[str]:
    """Returns the parts that only the search takes."""
    kinds = {
        "quadratic constraints": np.setdiff1d(program.products.row, program.rows),
        "soft constraints": np.flatnonzero(program.is_soft),
        "indicator constraints": np.flatnonzero(program.switch >= 0),
    }
    return beyond_annealer(program) + _listed(
        {kind: [program.names[k] for k in rows] for kind, rows in kinds.items()}
    )
