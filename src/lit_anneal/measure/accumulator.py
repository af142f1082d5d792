"""Running sums over weighted samples, from which every estimate is made."""

import numpy as np


class Accumulator:
    """Sums weights times values, a chunk at a time, in one array that a checkpoint stores as it is.

    The weights themselves would overflow, so the sums are relative to the largest weight so far.

    Args:
        stored: The whole state. The other arrays are views of it.
        origin: [1], the largest ln w so far, which is -inf at first.
        sums: Any shape.
        powers: The power of the weight in each of the sums, from 0 to 2.
    """

    def __init__(self, stored: np.ndarray, origin: np.ndarray, sums: np.ndarray, powers: np.ndarray) -> None:
        self.stored = stored
        self._origin = origin
        self._sums = sums
        self._powers = powers

    @property
    def is_empty(self) -> bool:
        """Whether no sample so far had any weight."""
        return bool(self._origin[0] == -np.inf)

    def relative_weights(self, log_weights: np.ndarray) -> np.ndarray:
        """Rescales the sums for a chunk of samples, and returns its weights in the sums' new unit."""
        origin = max(self._origin[0], log_weights.max(initial=-np.inf))
        if origin == -np.inf:
            return np.zeros(log_weights.shape)
        shrink = np.exp(self._origin[0] - origin)
        self._sums *= np.array([1.0, shrink, shrink * shrink])[self._powers]
        self._origin[0] = origin
        return np.exp(log_weights - origin)


class MomentAccumulator(Accumulator):
    """Sums the products of 1 and three quantities, which give their means and the errors of those."""

    @property
    def count(self) -> int:
        return int(self._sums[0, 0])

    @property
    def means(self) -> np.ndarray:
        return self._sums[0, 1:] / self.count

    def add_products(self, *quantities: np.ndarray) -> None:
        terms = np.array([np.ones(len(quantities[0])), *quantities])
        self._sums += np.einsum("ik,jk->ij", terms, terms)

    def variance_of(self, gradient: np.ndarray) -> float:
        """Returns the squared error of a function of the means that has this gradient."""
        products = self._sums[1:, 1:] / self.count
        covariance = (products - np.outer(self.means, self.means)) / max(self.count - 1, 1)
        return max(gradient @ covariance @ gradient, 0)
