"""The number of optimal states, from a model's exact chances of drawing each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem

_MOST_COUNT_ERROR = 0.2  # relative


class SeenOptima(NamedTuple):
    """Holds the distinct states at the lowest energy that a model's samples reached."""

    energy: float
    states: np.ndarray  # [k, n]
    chances: np.ndarray  # [k] that each had to be among the samples
    chances_of: Callable[[np.ndarray], np.ndarray]  # the same, for any states


def count_solutions(optima: SeenOptima, others: Callable[[], np.ndarray]) -> float | None:
    """Returns Horvitz and Thompson's estimate.

    Each optimum seen stands for as many as it was unlikely to be seen.

    `others` finds optima [k, n] without the model.
    """
    if optima.chances.min() <= 0:
        return None
    count = float((1 / optima.chances).sum())
    if np.sqrt(((1 - optima.chances) * (1 / (optima.chances * count)) ** 2).sum()) > _MOST_COUNT_ERROR:
        return None
    # An optimum that would have outweighed all the others, had it been drawn, shows that many were not.
    return None if (optima.chances_of(others()) * count < 1).any() else count


def evened(problem: Problem, samples: np.ndarray, optima: SeenOptima, seed: int) -> np.ndarray:
    """Returns the samples, with those at the lowest energy drawn again so that every optimum is as likely."""
    random = np.random.default_rng(seed)
    samples = samples.copy()
    optimal = np.flatnonzero(abs(problem.energy(samples) - optima.energy) <= problem.rounding)
    bounds = np.cumsum(1 / optima.chances)
    picks = np.searchsorted(
        bounds / bounds[-1], (np.arange(len(optimal)) + random.random()) / max(len(optimal), 1)
    )
    samples[random.permutation(optimal)] = optima.states[picks]
    return samples
