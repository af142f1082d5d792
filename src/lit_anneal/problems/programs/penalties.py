"""A constrained problem as a plain one, for annealers that know only single flips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...util.caching import kept_with
from ...util.errors import require
from ..problem import MAX_TERMS, Problem, Share, as_share, qubo_problem
from .bits import bit_weights, bits_of, bits_of_program


@dataclass(frozen=True)
class PenaltyTuning:
    """Sets the size of the penalties that stand for constraints."""

    packing_margin: float = 1.1  # over what breaking "at most one" can gain; a low wall lets choices move
    gains_per_penalty: int = 4  # a unit of violation costs this many times the most that one flip can gain
    # Of a row's largest coefficient, for a row that is not whole multiples of anything.
    finest_unit: float = 1e-4


TUNING = PenaltyTuning()


class _Squared(NamedTuple):
    """Holds the penalty (coefficients . x + slack - target)^2, in the row's own unit."""

    bits: np.ndarray
    coefficients: np.ndarray
    slack: list[int]  # the weights of its bits
    target: float


def packing_rows(problem: Problem) -> np.ndarray:
    """Says which constraints say that at most one of some bits is set."""
    assert problem.constraints
    matrix, lower, upper = bits_of_program(problem.constraints).rows
    least, most = np.full((2, len(lower)), [[np.inf], [0.0]])
    rows = np.repeat(np.arange(len(lower)), np.diff(matrix.indptr))
    np.minimum.at(least, rows, matrix.data)
    np.maximum.at(most, rows, matrix.data)
    return (lower <= 0) & (least > 0) & (most <= upper) & (upper < 2 * least)


def _unit(coefficients: np.ndarray) -> float:
    for decimals in range(5):
        scaled = coefficients * 10**decimals
        if np.abs(scaled).max() < 2**53 and np.allclose(scaled, scaled.round(), rtol=1e-12, atol=0):
            return float(np.gcd.reduce(scaled.round().astype(np.int64))) / 10**decimals
    return float(np.abs(coefficients).max() * TUNING.finest_unit)


def _squared_rows(problem: Problem) -> list[_Squared]:
    assert problem.constraints
    matrix, lower, upper = bits_of_program(problem.constraints).rows
    rows = []
    for row in np.flatnonzero(~packing_rows(problem) & (np.diff(matrix.indptr) > 0)):
        entries = slice(*matrix.indptr[row : row + 2])
        coefficients = matrix.data[entries] / (unit := _unit(matrix.data[entries]))
        least = np.minimum(coefficients, 0).sum()
        most = np.maximum(coefficients, 0).sum()
        low, high = np.clip([lower[row] / unit, upper[row] / unit], least, most)
        if (low, high) != (least, most):
            low, high = (low, high) if low == high else (np.ceil(low - 1e-9), np.floor(high + 1e-9))
            slack = bit_weights(int(high - low)) if high > low else []
            rows.append(_Squared(matrix.indices[entries], coefficients, slack, high))
    return rows


@kept_with
def _with_penalties(problem: Problem) -> Problem:
    assert problem.constraints
    n = problem.n
    quadratic, linear = problem.as_qubo()
    squared = _squared_rows(problem)
    packing = (bits_of_program(problem.constraints).rows[0][packing_rows(problem)] != 0).astype(float)
    count = (
        sum((len(row.bits) + len(row.slack)) ** 2 for row in squared) + (np.diff(packing.indptr) ** 2.0).sum()
    )
    require(
        count <= 2 * MAX_TERMS,
        f"as penalties, the constraints need {count / 2:,.0f} terms; use protocol=search",
    )
    swing = np.abs(linear) + abs(quadratic).sum(1)
    typical = float(np.median(swing[swing > 0])) if swing.any() else 1.0
    weight = min(TUNING.gains_per_penalty * swing.max(), swing.sum()) + typical
    pairs = sp.coo_array(sp.triu(packing.T @ packing, 1))
    gain = np.maximum(-linear - quadratic.minimum(0).sum(1), 0)  # the most that setting a bit can win
    walls = TUNING.packing_margin * np.maximum(np.minimum(gain[pairs.row], gain[pairs.col]), 1e-3 * typical)
    terms = [(pairs.row, pairs.col, np.full(pairs.nnz, weight) if squared else walls)]
    total = n
    offset = 0.0
    for row in squared:
        bits = np.append(row.bits, total + np.arange(len(row.slack)))
        values = np.append(row.coefficients, row.slack)
        products = np.outer(values, values) - np.diag(2 * row.target * values)
        terms.append((np.repeat(bits, len(bits)), np.tile(bits, len(bits)), weight * products.ravel()))
        total = total + len(row.slack)
        offset = offset + weight * row.target**2
    terms += [
        (*problem.pairwise.edges, -4 * problem.pairwise.couplings),
        (np.arange(n), np.arange(n), linear),
    ]
    first, second, values = map(np.concatenate, zip(*terms))
    plain = qubo_problem(range(total), (first, second, values), offset + float(problem.energy(-np.ones(n))))
    return replace(plain, name=problem.name, sense=problem.sense, objective_name=problem.objective_name)


def penalty_form(problem: Problem) -> Problem:
    """Returns the problem with penalties for its constraints.

    Its first spins are the problem's own, and the rest are slack. A plain problem is its own.
    """
    if problem.constraints:
        return _with_penalties(problem)
    finite = problem.hamiltonian.penalised
    return problem if finite is problem.hamiltonian else replace(problem, hamiltonian=finite)


def annealed_forms(problems: Sequence[Problem], soften: bool | None = False) -> Share:
    """Returns the problems as an annealer sees them: with penalties for constraints, and perhaps large terms
    capped.
    """
    share = as_share(problems)
    forms = [penalty_form(each) for each in share.whole]
    if soften and not forms[0].mask:  # capping keeps only the unconstrained optimum
        forms = [replace(each, hamiltonian=each.hamiltonian.softened) for each in forms]
    return Share(forms, range(share.first, share.first + len(share)))


def with_slack(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Returns spins of the penalty form for a constrained model's values [k, variables], with the best
    slack.
    """
    parts = [spins := bits_of_program(problem.constraints).spins(states) if problem.constraints else states]
    for row in _squared_rows(problem) if problem.constraints else ():
        if row.slack:
            gaps = np.clip(
                np.rint(row.target - (spins[:, row.bits] > 0) @ row.coefficients), 0, sum(row.slack)
            )
            parts.append(2 * np.array([bits_of(int(gap), row.slack) for gap in gaps], np.int8) - 1)
    return np.concatenate(parts, 1)
