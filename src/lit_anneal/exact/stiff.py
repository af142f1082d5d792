"""The lowest levels of a matrix whose diagonal dwarfs the rest, where Lanczos would take minutes."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lobpcg

_STIFF_RATIO = 30  # of the diagonal's range to the sum of the off-diagonal weights
_LEAST_STATES = 300
_VECTORS = 4  # so that nearly equal levels do not slow it
_TOLERANCE = 1e-8  # of a residual, over that sum
_MOST_STEPS = 1000


def stiff_levels(
    times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, reach: float, dtype: type | np.dtype
) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns the lowest few levels and their vectors, by LOBPCG with the diagonal as a preconditioner.

    `reach` bounds the off-diagonal part. It returns None if the matrix is not stiff, or if that fails.
    """
    size = len(diagonal)
    if size <= _LEAST_STATES or np.ptp(diagonal) < _STIFF_RATIO * reach:
        return None
    floor = diagonal.min()
    weights = 1 / (diagonal - floor + reach)
    matrix = LinearOperator((size, size), lambda vector: times(vector) - floor * vector.ravel(), dtype=dtype)
    start = (np.random.default_rng(0).normal(size=(size, _VECTORS)) * weights[:, None] ** 2).astype(dtype)
    tolerance = _TOLERANCE * reach
    with warnings.catch_warnings():  # the residual is checked below
        warnings.simplefilter("ignore")
        levels, vectors = lobpcg(
            matrix, start, M=sp.diags_array(weights), tol=tolerance, maxiter=_MOST_STEPS, largest=False
        )
    order = np.argsort(levels)
    lowest = vectors[:, order[0]]
    has_converged = np.linalg.norm(matrix @ lowest - levels[order[0]] * lowest) <= 10 * tolerance
    return (levels[order] + floor, vectors[:, order]) if has_converged else None
