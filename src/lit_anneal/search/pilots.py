"""Brief anneals, each from a cooler start than the last, that choose where the later ones begin."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..util import clock

HOTTEST = 0.8  # of a variable's rms local field: a little above where spin glasses freeze
PILOT_SWEEPS = 40  # enough to tell a temperature that is far too high or low
MOST_PILOTS = 10  # which span temperatures several thousand times apart


@dataclass(frozen=True)
class PilotTuning:
    """Sets the brief anneals that find a good starting temperature."""

    ratio: float = 2.5  # between the temperatures of two pilots, so that a few cover a wide range
    time_share: float = 0.15  # of a time limit, at most, so that the search keeps the rest


TUNING = PilotTuning()

Pilot = TypeVar("Pilot")


def best_pilot(
    anneal: Callable[[int, float], tuple[Pilot, np.ndarray]],
    scale: float,
    seconds: float,
    most: int = MOST_PILOTS,
) -> Pilot:
    """Returns the pilot that ends lowest, found in a small part of the `seconds` that are left.

    `anneal` takes a pilot's number and first temperature, and returns it with the energies of its runs.
    """
    best = None
    lowest = np.inf
    deadline = clock.now() + TUNING.time_share * seconds
    for number in range(most):
        if best is not None and clock.now() > deadline:
            break
        pilot, energies = anneal(number, HOTTEST * scale / TUNING.ratio**number)
        error = 1.5 * energies.std() / np.sqrt(energies.size)  # of the difference of two means
        if best is None or energies.mean() < lowest - 2 * error:
            best = pilot
            lowest = energies.mean()
        elif energies.mean() >= lowest + 3 * error:
            break
    assert best is not None
    return best
