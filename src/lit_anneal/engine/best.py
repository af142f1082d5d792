"""The one rule by which every engine keeps its best few states."""

import bisect
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

ELITE = 16  # states, which is as many parents as a recombination takes


def best_indices(
    energies: ArrayLike,
    count: int = ELITE,
    per_energy: float = math.inf,
    tie: float = 0.0,
    are_same: Callable[[int, int], bool] | None = None,
) -> list[int]:
    """Returns the places of up to `count` states, lowest first. Of equal ones, the earlier comes first.

    Args:
        energies: One for each state.
        per_energy: The most states to keep at one energy, since more would crowd out those that differ most.
        tie: Energies that differ by no more than this are equal.
        are_same: Says whether the states at two places are one state, which is then kept once.
    """
    order = np.argsort(energies, kind="stable").tolist()
    rising = np.asarray(energies)[order].tolist()
    kept: list[int] = []
    rank = 0
    while rank < len(order) and len(kept) < count:
        equals = [other for other in kept if rising[rank] - rising[other] <= tie]
        if len(equals) >= per_energy:
            rank = bisect.bisect(rising, rising[rank], rank)
            continue
        if not (are_same and any(are_same(order[other], order[rank]) for other in equals)):
            kept.append(rank)
        rank += 1
    return [order[rank] for rank in kept]


def varied_indices(energies: np.ndarray, count: int = ELITE) -> np.ndarray:
    """Returns places [I, count] in `energies` [I, k]. An energy is repeated only to fill a row."""
    rows = []
    for row in energies:
        distinct = best_indices(row, count, per_energy=1)
        repeats = [place for place in best_indices(row, count) if place not in distinct]
        rows.append((distinct + repeats)[:count])
    return np.array(rows, np.int64)
