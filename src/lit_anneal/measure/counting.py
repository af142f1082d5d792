"""The number of optimal states, from a model's exact chances of drawing each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problems.problem import Problem

_MOST_COUNT_ERROR = 0.2  # relative
_LEAST_WITNESSES = 6  # if the network missed half of the optima, so many would show it 63 times in 64


class SeenOptima(NamedTuple):
    """Holds the distinct states at the lowest energy that a model's samples reached."""

    energy: float
    states: np.ndarray  # [k, n]
    chances: np.ndarray  # [k] that each had to be among the samples
    chances_of: Callable[[np.ndarray], np.ndarray]  # the same, for any states


class Witnesses(NamedTuple):
    """Holds optima that were found without the network."""

    states: np.ndarray  # [k, n], distinct
    finds: float  # how many independent anneals ended in one; infinite if these are all that there are


def count_solutions(optima: SeenOptima, find_witnesses: Callable[[], Witnesses]) -> float | None:
    """Returns Horvitz and Thompson's estimate.

    Each optimum seen stands for as many as it was unlikely to be seen.

    It knows nothing of optima that the network never draws, so it is None unless the witnesses bear it out.
    """
    if optima.chances.min() <= 0:
        return None
    count = float((1 / optima.chances).sum())
    if np.sqrt(((1 - optima.chances) * (1 / (optima.chances * count)) ** 2).sum()) > _MOST_COUNT_ERROR:
        return None
    witnesses = find_witnesses()
    if witnesses.finds < _LEAST_WITNESSES or count < (1 - _MOST_COUNT_ERROR) * len(witnesses.states):
        return None
    # An optimum that would have outweighed all the others, had it been drawn, shows that many were not.
    return None if (optima.chances_of(witnesses.states) * count < 1).any() else count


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
