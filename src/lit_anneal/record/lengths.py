"""The second-moment correlation length, from a structure factor."""

import numpy as np
from numpy.typing import ArrayLike

from ..problems.geometry import SAME


def second_moment_length(
    factor: np.ndarray, wave_vectors: ArrayLike, peak: int, spacing: float
) -> np.ndarray:
    """Returns sqrt(S(peak) / S(peak + k) - 1) / (2 sin(k / 2)), for the smallest wave vector k of the box.

    `factor` is [K, ...], and the wave vectors [K, d] begin with 0 and that smallest one. Lengths in the sine
    are in units of the `spacing`. The result is 0 if the peak is no higher than its neighbours, and is not
    finite in a state of perfect order.
    """
    vectors = np.asarray(wave_vectors)
    if len(vectors) < 2:
        return np.full(factor.shape[1:], np.nan)
    smallest = np.linalg.norm(vectors[1])
    is_next = np.isclose(np.linalg.norm(vectors - vectors[peak], axis=1), smallest, 100 * SAME, 0)
    beside = factor[is_next].sum(0) / (is_next.sum() or np.nan)
    with np.errstate(all="ignore"):
        ratio = factor[peak] / np.where(beside > SAME**2 * factor[peak], beside, 0)
    return np.sqrt(np.maximum(ratio - 1, 0)) * spacing / (2 * np.sin(smallest * spacing / 2))
