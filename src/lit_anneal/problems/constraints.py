"""Linear constraints on variables that are made of a problem's spins."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

_TOLERANCE = 1e-12  # of the largest value that a constraint's terms can sum to


def bit_weights(span: int) -> list[int]:
    """1, 2, 4, ... and a remainder, whose subsets sum to 0 ... span and no further."""
    powers = [1 << k for k in range(span.bit_length() - 1)]
    return [*powers, span - sum(powers)]


def bits_of(value: int, weights: Sequence[int]) -> list[int]:
    """The subset of `bit_weights` that sums to the value."""
    is_high = value >= 1 << (len(weights) - 1)
    return [*((value - is_high * weights[-1]) >> k & 1 for k in range(len(weights) - 1)), int(is_high)]


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower <= matrix @ values <= upper. A value is `lowest` plus the weights of its spins that are up."""

    variables: Sequence[Hashable]  # the user's labels
    lowest: np.ndarray  # [variables]
    first_bit: np.ndarray  # [variables + 1]
    weights: np.ndarray  # [spins]
    matrix: sp.csr_array  # [constraints, variables]
    lower: np.ndarray
    upper: np.ndarray
    names: Sequence[str]

    @cached_property
    def encoding(self) -> sp.csr_array:
        """[variables, spins]"""
        return sp.csr_array((self.weights, np.arange(len(self.weights)), self.first_bit))

    @cached_property
    def on_bits(self) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """The matrix and bounds for the bits x."""
        matrix, base = sp.csr_array(self.matrix @ self.encoding), self.matrix @ self.lowest
        matrix.eliminate_zeros()
        return matrix.sorted_indices(), self.lower - base, self.upper - base

    @cached_property
    def tolerance(self) -> np.ndarray:
        return _TOLERANCE * (abs(self.matrix) @ (np.abs(self.lowest) + self.encoding.sum(1)))

    def values(self, spins: np.ndarray) -> np.ndarray:
        """int64 [..., variables]"""
        return self.lowest + np.add.reduceat((spins > 0) * self.weights, self.first_bit[:-1], -1)

    def violations(self, spins: np.ndarray) -> np.ndarray:
        """By how much states [k, n] miss each constraint, [k, constraints]."""
        sums = (self.matrix @ self.values(spins).T).T
        excess = np.maximum(sums - self.upper, self.lower - sums)
        return np.where(excess > self.tolerance, excess, 0.0)

    def check(self, n: int) -> None:
        """The kernels check no index, so stored constraints are checked here."""
        self.matrix.check_format()
        count, first = len(self.variables), self.first_bit
        is_sound = (
            (len(self.lowest), len(first), first[0], first[-1], len(self.weights))
            == (count, count + 1, 0, n, n)
            and 0 < np.diff(first).min() <= np.diff(first).max() <= 32
            and self.matrix.shape == (len(self.names), count)
            and self.lower.shape == self.upper.shape == (len(self.names),)
        )
        if not is_sound:
            raise ValueError("its constraints are inconsistent")
