"""The lattice reduction of Lenstra, Lenstra and Lovasz, and Babai's nearest plane."""

import numpy as np

from ..primitives.arrays import empty
from ..primitives.jit import allocating_kernel, kernel

LOVASZ = 0.99


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@kernel
def _subtract(row: np.ndarray, times: float, other: np.ndarray) -> None:
    for at in range(len(row)):
        row[at] -= times * other[at]


@allocating_kernel
def reduce_basis(rows: np.ndarray, most_steps: int) -> None:
    """Reduces all but the last of the `rows` in place, then takes the nearest lattice vector off the last.

    After `most_steps` it gives up, and leaves some basis of the same lattice.
    """
    normals = empty(rows.shape, np.float64)
    squares = empty(len(rows), np.float64)
    last = len(rows) - 1
    k = 0
    for _ in range(most_steps):
        row = rows[k]
        normal = normals[k]
        for j in range(k - 1, -1, -1):
            times = np.rint(_dot(row, normals[j]) / squares[j])
            if times != 0:
                _subtract(row, times, rows[j])
        if k == last:
            return
        for at in range(len(row)):
            normal[at] = row[at]
        overlap = 0.0
        for j in range(k):
            overlap = _dot(normal, normals[j]) / squares[j]
            _subtract(normal, overlap, normals[j])
        squares[k] = _dot(normal, normal)
        if k == 0 or squares[k] >= (LOVASZ - overlap**2) * squares[k - 1]:
            k += 1
            continue
        for at in range(len(row)):
            row[at], rows[k - 1, at] = rows[k - 1, at], row[at]
        k -= 1
