"""Each variable's probabilities, from weighted states."""

from collections.abc import Sequence

import numpy as np

from ..problems.states import StateSpace

_ORIGIN, _TOTAL, _SQUARES = range(3)  # the largest ln w so far, and sums of w over that


class Tally:
    """Running sums, in one array for a checkpoint."""

    def __init__(self, space: StateSpace, stored: np.ndarray | None = None) -> None:
        self.space, self._starts = space, space.sizes.cumsum() - space.sizes
        self.stored = np.append(-np.inf, np.zeros(2 + space.sizes.sum()))
        if stored is not None:
            self.stored[:] = stored

    @property
    def effective(self) -> float:
        return float(self.stored[_TOTAL] ** 2 / (self.stored[_SQUARES] or 1))

    @property
    def marginals(self) -> np.ndarray:
        """Those of the first variable's states, then the second's, and so on."""
        return self.stored[3:] / self.stored[_TOTAL]

    def add(self, log_weights: np.ndarray, states: np.ndarray) -> float:
        """For states [k, n]. Returns their part of all the weight so far."""
        from ..kernels.factors.sums import tally  # a refusal must not wait for Numba

        stored, origin = self.stored, max(self.stored[_ORIGIN], log_weights.max(initial=-np.inf))
        if origin == -np.inf:
            return 0.0
        shrink, weights = np.exp(stored[_ORIGIN] - origin), np.exp(log_weights - origin)
        stored[1:] *= shrink
        stored[:3] = (
            origin,
            stored[_TOTAL] + weights.sum(),
            stored[_SQUARES] * shrink + np.square(weights).sum(),
        )
        tally(np.ascontiguousarray(self.space.indices(states).T), self._starts, weights, stored[3:])
        return float(weights.sum() / stored[_TOTAL])


def marginals_of(tallies: Sequence[Tally]) -> np.ndarray | None:
    """None if every sample was forbidden."""
    return np.array([each.marginals for each in tallies]) if all(each.effective for each in tallies) else None
