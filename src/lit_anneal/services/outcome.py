"""What an annealer hands back for a group of instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import RunError
from .weights import Weights

KEPT_ENERGIES = 10_000  # final energies per instance that go into histograms and success probabilities
FINALISTS = 16
WITNESSES = 64


class Census(NamedTuple):
    """The distinct states at the lowest energy that a model's samples reached."""

    energy: float
    states: np.ndarray  # [k, n]
    chances: np.ndarray  # [k] that each had to be among the samples
    chances_of: Callable[[np.ndarray], np.ndarray]  # the same, for any states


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
    weights: Sequence[dict[float, Weights]] = ()  # [I] by temperature, highest first
    magnetisations: np.ndarray | None = None  # [I, n] at the last temperature
    witnesses: np.ndarray | None = None  # [I, k, n] a model's Boltzmann samples, for Monte Carlo to test
    census: Sequence[Census] = ()  # [I]
    log_prob: Callable[[np.ndarray], np.ndarray] | None = None  # the model's [I, k], for states [k, n]


class Interrupted(RunError):
    """A failure after which the best states [I, n] are still worth keeping."""

    def __init__(self, message: str, best_spins: np.ndarray) -> None:
        super().__init__(message)
        self.best_spins = best_spins


def histogram_of(values: np.ndarray, bins: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """Counts and bin edges. NumPy alone refuses values that differ only by rounding."""
    margin = 1e-9 * np.abs(values).max() or 1.0
    return np.histogram(values, bins, (values.min() - margin, values.max() + margin))
