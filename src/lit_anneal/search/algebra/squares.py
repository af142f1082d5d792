"""Couplings that are a few squared sums, |W s|^2: the Wishart ensemble, and number partitioning.

A state with W s = 0 is a short vector of a lattice, which lattice reduction often finds.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.primitives.sparse import Rows
from ...kernels.search.lattices import reduce_basis

_SIZES = range(24, 161)  # a smaller graph is soon searched whole, and a larger one takes too long to reduce


@dataclass(frozen=True)
class SquaresTuning:
    """Says when couplings count as a few squared sums, and what reducing their lattice costs."""

    least_fill: float = 0.3  # of all pairs that must be coupled, since a squared sum couples nearly all
    # Of the largest singular value; smaller ones are taken for the rounding of a file's digits.
    noise: float = 1e-6
    most_weight: float = 1e12  # of W s against s, beyond which float64 could not reduce the basis
    step_work: int = 4  # of the search's units, for each entry of the basis


TUNING = SquaresTuning()


def _with_diagonal(matrix: np.ndarray) -> np.ndarray | None:
    """Returns the matrix with the diagonal that keeps its rank low, which each third of the rows gets from
    the other two.
    """
    full = matrix.copy()
    thirds = [slice(first, None, 3) for first in range(3)]
    for diagonal_part, rows, columns in (thirds[k:] + thirds[:k] for k in range(3)):
        left, values, right = np.linalg.svd(matrix[rows, columns], full_matrices=False)
        rank = np.count_nonzero(values > TUNING.noise * values[0])
        if not 0 < rank < len(values):
            return None
        before = matrix[diagonal_part, columns] @ right[:rank].T
        after = matrix[diagonal_part, rows] @ left[:, :rank]
        np.fill_diagonal(full[diagonal_part, diagonal_part], (before * after / values[:rank]).sum(1))
    return full


def nearly_null_state(graph: Rows, work: float) -> np.ndarray | None:
    """Returns spins that make the squares small, or None if the couplings are not a few squares."""
    n = len(graph.start) - 1
    if n not in _SIZES or len(graph.value) < TUNING.least_fill * n * n:
        return None
    matrix = np.zeros((n, n))
    matrix[np.repeat(np.arange(n), np.diff(graph.start)), graph.neighbour] = -graph.value
    if (full := _with_diagonal(matrix / np.abs(matrix).max())) is None:
        return None
    values, vectors = np.linalg.eigh(full)
    is_square = values > TUNING.noise * values[-1]
    noise = np.abs(values[~is_square]).max(initial=0)
    if not 0 < 3 * is_square.sum() <= n or noise > TUNING.noise * values[-1]:
        return None
    weight = 1 / max(np.sqrt(n) * noise / values[is_square][0], 1 / TUNING.most_weight)
    wholes = np.vstack([2 * np.eye(n), np.ones(n)])  # so that the last row stays odd in every entry
    rows = np.hstack([wholes, weight * wholes @ vectors[:, is_square]])
    reduce_basis(rows, int(work / TUNING.step_work / rows.size))
    return np.where(rows[-1, :n] > 0, 1, -1).astype(np.int8)
