"""The proven optimum of a model that is narrow enough for variable elimination."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..factor_graphs.buckets import Buckets
from ..factor_graphs.elimination import CalledOff, Elimination
from ..factor_graphs.ordering import find_ordering
from ..problems.factors.energy import Factors


@dataclass(frozen=True)
class EliminationCosts:
    """Gives what elimination costs in the search's unit of work, and how much of that it may take."""

    entry_work: int = 12  # for each entry of a table
    variable_work: int = 80_000  # for each bucket, which Python handles
    term_work: int = 10_000  # for each term, likewise
    most_bits: int = 28  # of all the tables' entries: about a gigabyte of messages
    ordering_share: float = 0.02  # of the work; it is lost if the model is too wide


COSTS = EliminationCosts()


def affordable_bits(work: float, variables: int, terms: int) -> float:
    """Returns log2 of the entries that so much work pays for."""
    entries = (work - COSTS.variable_work * variables - COSTS.term_work * terms) / COSTS.entry_work
    return min(math.log2(entries), COSTS.most_bits) if entries > 1 else 0.0


def optimum(energy: Factors, work: float, goes_on: Callable[[], bool]) -> np.ndarray | None:
    """Returns the numbers of the optimum's states, or None if it would take more work, or was called off."""
    if not (bits := affordable_bits(work, energy.space.n, energy.terms)):
        return None
    ordering = find_ordering(energy, COSTS.ordering_share * work / COSTS.entry_work, bits)
    if ordering.total_bits > bits:
        return None
    penalty = energy.penalised.penalty
    elimination = Elimination(Buckets(energy, ordering.variables, penalty=penalty), lambda _: goes_on())
    try:
        elimination.minimise()
    except CalledOff:
        return None
    return elimination.draw(1, np.random.default_rng(0))[0]
