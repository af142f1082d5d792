"""Each variable's probabilities, from weighted states."""

from collections.abc import Sequence

import numpy as np

from ..problems.states import StateSpace
from .accumulator import Accumulator


class Tally(Accumulator):
    """Accumulates the weights, their squares, and the weight of each state of each variable."""

    def __init__(self, space: StateSpace, stored: np.ndarray | None = None) -> None:
        self.space = space
        self._starts = space.sizes.cumsum() - space.sizes
        state = np.append(-np.inf, np.zeros(2 + space.sizes.sum()))
        if stored is not None:
            state[:] = stored
        powers = np.ones(len(state) - 1, np.int8)
        powers[1] = 2
        super().__init__(state, state[:1], state[1:], powers)

    @property
    def effective(self) -> float:
        total, squares = self._sums[:2]
        return float(total**2 / (squares or 1))

    @property
    def marginals(self) -> np.ndarray:
        """The probabilities of the first variable's states, then the second's, and so on."""
        return self._sums[2:] / self._sums[0]

    def add(self, log_weights: np.ndarray, states: np.ndarray) -> float:
        """Adds states [k, n], and returns their part of all the weight so far."""
        from ..kernels.factors.sums import tally  # a refusal must not wait for Numba

        weights = self.relative_weights(log_weights)
        if self.is_empty:
            return 0.0
        self._sums[0] += weights.sum()
        self._sums[1] += np.square(weights).sum()
        tally(np.ascontiguousarray(self.space.indices(states).T), self._starts, weights, self._sums[2:])
        return float(weights.sum() / self._sums[0])


def marginals_of(tallies: Sequence[Tally]) -> np.ndarray | None:
    """Returns each instance's marginals, or None if every sample was forbidden."""
    return np.array([each.marginals for each in tallies]) if all(each.effective for each in tallies) else None
