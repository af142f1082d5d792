"""Sparse matrices as the kernels take them."""

from typing import Any, NamedTuple

import numpy as np


class Rows(NamedTuple):
    """Row i owns the entries start[i]:start[i + 1]."""

    start: np.ndarray  # [n + 1] int64
    neighbour: np.ndarray  # [entries] int32
    value: np.ndarray  # [entries] float64


def rows_of(matrix: Any) -> Rows:
    """Converts a SciPy CSR matrix."""
    return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data)
