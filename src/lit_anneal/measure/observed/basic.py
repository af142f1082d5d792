"""A user's own functions, the uniform order parameter, the overlap, and correlations along the bonds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...problems.problem import Problem
from ...util.errors import InputError, require
from ...util.text import excerpt
from .base import Estimates, ObservableSet, binder, step_of_binder, step_of_susceptibility
from .pairs import no_pairs, pairs_by_bonds

ObservableFunctions = Mapping[str, Callable[[np.ndarray], ArrayLike]]

MOST_OVERLAP_BINS = 41  # odd, so that one is centred on zero
_TRIAL_STATES = 7  # that show how many numbers a user's function gives; a prime, so rarely equal to that


def overlap_histogram(agreeing: np.ndarray, n: int) -> np.ndarray:
    """Shares out pairs of states that agree in so many [B] of n variables over equal bins, as [bins, B].

    A value stands for the interval around it, so no bin gains from holding one value more than the next.
    """
    bins = min(n + 1, MOST_OVERLAP_BINS)
    edges = np.arange(bins + 1)[:, None] * (n + 1) / bins
    return np.diff(np.clip(edges - agreeing, 0, 1), axis=0)


class BasicObservables(ObservableSet):
    """Has only the user's functions if the variables differ in their number of states."""

    def __init__(self, problem: Problem, functions: ObservableFunctions) -> None:
        super().__init__(problem)
        self.functions = functions
        trial = (
            problem.values(problem.space.random(_TRIAL_STATES, np.random.default_rng(0)))
            if functions
            else None
        )
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name in functions:
            self.shapes[name] = self._called(name, trial).shape[1:]
        self.own_columns = sum(int(np.prod(shape)) for shape in self.shapes.values())
        self.pairs = pairs_by_bonds(problem) if self.states else no_pairs()
        self.bins = min(self.n + 1, MOST_OVERLAP_BINS)
        self.singles = self.own_columns
        if self.states:
            self.singles += 3 + len(self.pairs)
            self.doubles = 1 + self.bins + len(self.pairs)
        self.work = 2 * self.n + self.pairs.sites.shape[1] // 2 + 10 * (self.singles + self.doubles)

    def _called(self, name: str, values: Any) -> np.ndarray:
        try:
            result = np.asarray(self.functions[name](values.astype(float)), float)
        except Exception as error:
            raise InputError(
                f"the observable {excerpt(name)} fails ({type(error).__name__}: {error})"
            ) from error
        shape = (len(values), *self.shapes.get(name, result.shape[1:2]))
        require(
            result.shape == shape and result.size and np.isfinite(result).all(),
            f"the observable {excerpt(name)} must give one finite number for each state of [B, n], or a row "
            f"of them as [B, k]; for {list(values.shape)} it gave {list(result.shape)}",
        )
        return result

    def _commonest(self, values: np.ndarray) -> np.ndarray:
        """Says how many variables are in the state that most are in, [B]."""
        if self.states == 2:
            return np.maximum(ups := np.count_nonzero(values > 0, 1), self.n - ups)
        keys = values + self.states * np.arange(len(values))[:, None]
        return np.bincount(keys.ravel(), minlength=self.states * len(values)).reshape(len(values), -1).max(1)

    def measure(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(states) // 2
        values = self.problem.values(states) if self.functions else self.all_values(states)
        singles = [np.zeros((0, len(states))), *(self._called(name, values).T for name in self.functions)]
        if not self.states:
            return np.vstack(singles), np.zeros((0, count))
        order = self.product(self._commonest(values) / self.n)
        correlations, products = self.pairs.correlations(states, self.states)
        agreeing = np.count_nonzero(values[:count] == values[count:], 1)
        doubles = [self.product(agreeing / self.n) ** 2, overlap_histogram(agreeing, self.n), products]
        return np.vstack([*singles, order, order**2, order**4, correlations]), np.vstack(doubles)

    @property
    def _bin_width(self) -> float:
        return (1 - self.product(1 - 1 / self.n)) * (self.n + 1) / self.bins

    def from_means(self, singles: np.ndarray, doubles: np.ndarray, temperature: float) -> Estimates:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()], dtype=int)
        *own, rest = np.split(singles, ends)
        found = {name: part.reshape(*shape, -1) for (name, shape), part in zip(self.shapes.items(), own)}
        if not self.states:
            return found
        order, square, fourth = rest[:3]
        return found | {
            "abs_magnetisation": order,
            "susceptibility": self.n * (square - order**2) / temperature,
            "binder": binder(square, fourth),
            "overlap_squared": doubles[0],
            "correlations": rest[3:],
            "overlap_correlations": doubles[1 + self.bins :],
            "overlap_distribution": doubles[1 : 1 + self.bins] / self._bin_width,
        }

    def usual_step(self, name: str, means: Estimates, temperature: float) -> np.ndarray | None:
        if name in self.functions:
            return None
        if name == "susceptibility":
            return step_of_susceptibility(means[name], self.n, temperature)
        if name == "binder":
            square = means["susceptibility"] * temperature / self.n + means["abs_magnetisation"] ** 2
            return step_of_binder(means[name], square, self.n)
        return super().usual_step(name, means, temperature)

    def labels(self, singles: np.ndarray) -> dict[str, Any]:
        if not self.states:
            return {}
        middles = (np.arange(self.bins) + 0.5) * (self.n + 1) / self.bins - 0.5
        return {"overlaps": self.product(middles / self.n).round(12).tolist()}
