"""The numbers that define a pairwise energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Coefficients:
    edges: np.ndarray  # [2, E] with i < j, sorted
    couplings: np.ndarray  # [E]
    fields: np.ndarray  # [n]
    offset: float

    @property
    def n(self) -> int:
        return len(self.fields)

    def by_spin(self, values: np.ndarray) -> np.ndarray:
        """Sums the values [E] of each spin's bonds."""
        return np.bincount(self.edges[0], values, self.n) + np.bincount(self.edges[1], values, self.n)

    @cached_property
    def scale(self) -> float:
        """The root-mean-square local field of the spins that feel any; 1 if none does."""
        largest = max(np.abs(self.couplings).max(initial=0), np.abs(self.fields).max(initial=0))
        if largest == 0:
            return 1.0
        squares = self.by_spin((self.couplings / largest) ** 2) + (self.fields / largest) ** 2
        return float(largest * np.sqrt(squares.sum() / np.count_nonzero(squares)))
