"""Brief anneals, each from a cooler start than the last, that choose where the later ones begin."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..util import clock

HOTTEST = 0.8  # of a variable's rms local field: a little above where spin glasses freeze
PILOT_SWEEPS = 40
MOST_PILOTS = 10
_RATIO, _TIME_SHARE = 2.5, 0.15

Pilot = TypeVar("Pilot")


def best_pilot(
    anneal: Callable[[int, float], tuple[Pilot, np.ndarray]],
    scale: float,
    seconds: float,
    most: int = MOST_PILOTS,
) -> Pilot:
    """The pilot that ends lowest, found in a small part of the `seconds` that are left.

    `anneal` takes a pilot's number and first temperature, and returns it with the energies of its runs.
    """
    best, lowest, deadline = None, np.inf, clock.wall() + _TIME_SHARE * seconds
    for number in range(most):
        if best is not None and clock.wall() > deadline:
            break
        pilot, energies = anneal(number, HOTTEST * scale / _RATIO**number)
        error = 1.5 * energies.std() / np.sqrt(energies.size)  # of the difference of two means
        if best is None or energies.mean() < lowest - 2 * error:
            best, lowest = pilot, energies.mean()
        elif energies.mean() >= lowest + 3 * error:
            break
    assert best is not None
    return best
