"""What a set of observables provides.

With k states, two values count 1 if they agree and -1 / (k - 1) if not, which for spins is their product.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...problems.problem import Problem

Estimates = dict[str, np.ndarray]


class ObservableSet(ABC):
    """Turns states into columns of numbers, and the means of those columns into observables.

    Attributes:
        n: The variables, with those that are fixed.
        states: How many each has, or 0 if they differ.
        singles: The columns that one state gives.
        doubles: Those that two independent states give together.
        work: Roughly the nanoseconds that one state takes.
    """

    singles = 0
    doubles = 0
    work = 0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n = len(problem.variables)
        sizes = {*np.unique(problem.space.sizes).tolist(), *(each.states for each in problem.fixed)}
        self.states = sizes.pop() if len(sizes) == 1 else 0

    def product(self, agreement: Any) -> Any:
        return (self.states * agreement - 1) / (self.states - 1)

    def all_values(self, states: np.ndarray) -> np.ndarray:
        """Returns the states with the fixed variables' values among them."""
        return self.problem.values(states) if self.problem.fixed else states

    @abstractmethod
    def measure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the columns [singles, 2 B] of the states [2 B, n], and those [doubles, B] of their pairs.

        A state of the first half is paired with its like in the second.
        """

    @abstractmethod
    def from_means(self, singles: np.ndarray, doubles: np.ndarray, temperature: float) -> Estimates:
        """Works the observables out. The last axis has the whole sample first, and then the jackknife's."""

    def usual_step(self, name: str, means: Estimates, temperature: float) -> np.ndarray | None:
        """Returns about how much an unusual state changes an observable, or None if that is unknown."""
        return np.maximum(np.abs(means[name]), 1)

    def labels(self, singles: np.ndarray) -> dict[str, Any]:
        """Returns what goes with the observables and has no error, such as the places of a curve's points."""
        return {}


def binder(square: np.ndarray, fourth: np.ndarray) -> np.ndarray:
    return 1 - fourth / (3 * np.maximum(square, 1e-100) ** 2)


def step_of_binder(value: np.ndarray, square: np.ndarray, n: int) -> np.ndarray:
    """Allows for its being a ratio, which a few flips upset if the order parameter is nearly always 0."""
    return np.maximum(np.maximum(np.abs(value), 1), ((4 / n) ** 2 / square) ** 2 / 3)


def step_of_susceptibility(value: np.ndarray, n: int, temperature: float) -> np.ndarray:
    return 2 * np.sqrt(n * np.maximum(value, 0) / temperature) + 2 / temperature
