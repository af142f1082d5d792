"""What an annealer hands back for a group of instances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import RunError

KEPT_ENERGIES = 10_000  # final energies per instance that go into histograms and success probabilities
FINALISTS = 16


@dataclass(frozen=True)
class Outcome:
    steps: int
    seconds: float
    best_spins: np.ndarray  # [I, n]
    mean_energy: np.ndarray  # [I]
    energies: np.ndarray  # [I, k] the first final samples'
    states: np.ndarray  # [I, k, n] the first final samples, as many as were asked for
    entropy: np.ndarray | None = None  # [I]
    finalists: np.ndarray | None = None  # [I, k, n] good states, which the polish recombines with the best
    notes: Sequence[str] = ()  # what the engine found out, for the user
    obeys: bool | None = None  # whether the best state obeys the constraints found in a plain problem


class Interrupted(RunError):
    """A failure after which the best states [I, n] are still worth keeping."""

    def __init__(self, message: str, best_spins: np.ndarray) -> None:
        super().__init__(message)
        self.best_spins = best_spins


def histogram_of(values: np.ndarray, bins: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """Counts and bin edges. NumPy alone refuses values that differ only by rounding."""
    margin = 1e-9 * np.abs(values).max() or 1.0
    return np.histogram(values, bins, (values.min() - margin, values.max() + margin))
