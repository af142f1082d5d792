"""The best distinct states so far, and their recombination."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..engine.best import ELITE, best_indices
from ..kernels.primitives.sparse import Rows
from ..kernels.search.contraction import MOST_PARENTS
from ..kernels.search.recombination import pattern_of, recombine
from ..kernels.search.sweeps import new_noise

NOISE = new_noise()
_KEPT_PER_ENERGY = 3  # more would crowd out the states that differ most


class Found(NamedTuple):
    energy: float
    state: np.ndarray


def child_of(graph: Rows, parents: Sequence[np.ndarray], stream: np.ndarray) -> tuple[Found, int]:
    """Returns a state that is no worse than the first parent, and the work that it took."""
    states = np.array(parents[:MOST_PARENTS])
    pattern = np.empty(states.shape[1], np.uint32)
    pattern_of(states, np.arange(len(states)), pattern)
    state, energy, _, work = recombine(graph, states[0], pattern, 1.0, NOISE, stream)
    return Found(energy, state), work


def _canonical(state: np.ndarray) -> np.ndarray:
    """Returns one form of a state.

    Spins of a graph are the same state as their mirror image. A constrained model's values are floats.
    """
    return state * state[:1] if state.dtype == np.int8 else state


def best_distinct(candidates: Iterable[Found], tie: float) -> list[Found]:
    """Returns the best few candidates, lowest first."""
    pool = list(candidates)

    def are_same(first: int, second: int) -> bool:
        return np.array_equal(_canonical(pool[first].state), _canonical(pool[second].state))

    energies = [found.energy for found in pool]
    return [pool[index] for index in best_indices(energies, ELITE, _KEPT_PER_ENERGY, tie, are_same)]
