"""The magnetisation with its sign, its response to a field, and the overlap's fourth moment."""

import numpy as np

from ...problems.problem import Problem
from .base import Estimates, ObservableSet, step_of_susceptibility


class Moments(ObservableSet):
    """Has a magnetisation only for spins. Its variance is a response only if the state `is_thermal`."""

    singles = 2
    doubles = 1

    def __init__(self, problem: Problem, is_thermal: bool) -> None:
        super().__init__(problem)
        self.is_thermal = is_thermal
        self.work = self.n // 2

    def measure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.all_values(states)
        count = len(states) // 2
        magnetisation = 2 * np.count_nonzero(values > 0, 1) / self.n - 1
        overlap = self.product(np.count_nonzero(values[:count] == values[count:], 1) / self.n)
        return np.array([magnetisation, magnetisation**2]), overlap[None] ** 4

    def from_means(self, singles: np.ndarray, doubles: np.ndarray, temperature: float) -> Estimates:
        mean, square = singles
        found = {"overlap_fourth": doubles[0]}
        if self.states == 2:
            found["magnetisation"] = mean
        if self.states == 2 and self.is_thermal:
            found["linear_susceptibility"] = self.n * (square - mean**2) / temperature
        return found

    def usual_step(self, name: str, means: Estimates, temperature: float) -> np.ndarray | None:
        if name == "linear_susceptibility":
            return step_of_susceptibility(means[name], self.n, temperature)
        return super().usual_step(name, means, temperature)
