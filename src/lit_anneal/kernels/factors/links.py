"""The factor graph as the scalar kernels take it."""

from typing import NamedTuple

import numpy as np


class Links(NamedTuple):
    """Term t owns `variable` and `stride` from term_start[t]; variable v, `term` and `step` from start[v]."""

    term_start: np.ndarray
    variable: np.ndarray
    stride: np.ndarray
    start: np.ndarray
    term: np.ndarray
    step: np.ndarray  # its stride in that term
    base: np.ndarray
    weight: np.ndarray
    values: np.ndarray
    forbids: np.ndarray
    slot: np.ndarray  # [n + 1] where each variable's states begin, in an array that has them all
