"""Exact answers from the energy of every allowed state, for a function or a problem with a mask."""

import math
from collections.abc import Callable

import numpy as np

from ..factor_graphs.elimination import Moments
from ..measure.marginals import Tally
from ..problems.masks.space import MaskedSpace
from ..problems.problem import Problem
from ..problems.states import StateSpace
from ..util.errors import InputError

_CHUNK = 2**14  # states whose energies are worked out together
_BYTES_PER_STATE = 48  # for its energy and probability, and their temporary copies
_BYTES_PER_VALUE = 6


def needs_enumeration(problem: Problem) -> bool:
    return bool(problem.mask) or not problem.hamiltonian.has_terms


def most_states(problem: Problem, memory: float) -> float:
    return memory * 1e9 / (_BYTES_PER_STATE + _BYTES_PER_VALUE * problem.n)


def too_many(problem: Problem, memory: float) -> InputError:
    return InputError(
        f"protocol=exact has to list the states of {problem.name}, and they are more than the "
        f"{most_states(problem, memory):,.0f} that fit in elimination.memory={memory:g} GB; "
        "use protocol=sa for the optimum, or vca for ln Z"
    )


def bytes_needed(problem: Problem, memory: float) -> int:
    """Refuses a problem that is known to have too many states. A rule's are counted as they are listed."""
    share = problem.space.log_size - math.log(most_states(problem, memory))
    if share > 0 and not problem.space.has_dead_ends:
        raise too_many(problem, memory)
    return 0 if problem.space.has_dead_ends else int(math.exp(share) * memory * 1e9)


class Enumeration:
    """Stands in for `Elimination`. `goes_on` is told of each chunk, and may end the run."""

    def __init__(self, problem: Problem, memory: float, goes_on: Callable[[int], bool]) -> None:
        self.problem = problem
        self.space: StateSpace = problem.space
        self.memory = memory
        self.states = np.empty((0, problem.n), self.space.dtype)
        self._goes_on = goes_on
        self.energies = np.empty(0)
        self.chances = np.empty(0)  # of the states, after the latest `minimise` or `sum_up`
        self.log_count = 0.0

    def _on_listing(self, count: int) -> None:
        if count > most_states(self.problem, self.memory):
            raise too_many(self.problem, self.memory)
        self._goes_on(0)

    def minimise(self, rounding: float = 0.0) -> float:
        """Returns the lowest energy, which is infinite if every state is forbidden."""
        energy = self.problem.hamiltonian
        mask = self.problem.mask or MaskedSpace(self.space.n, self.space.states)  # which lists in small steps
        self.states = mask.all(self._on_listing)
        parts = np.array_split(self.states, 1 + len(self.states) // _CHUNK)
        self.energies = np.concatenate([energy.penalised(part) for part in parts if self._goes_on(len(part))])
        is_lowest = self.energies <= self.energies.min() + rounding
        self.chances = is_lowest / is_lowest.sum()
        self.log_count = math.log(is_lowest.sum())
        return float(self.energies.min()) if self.energies.min() < energy.ceiling else math.inf

    def sum_up(self, temperature: float) -> Moments:
        lowest = self.energies.min()
        is_allowed = self.energies < self.problem.hamiltonian.ceiling
        excess = np.where(is_allowed, self.energies - lowest, 0)
        weights = is_allowed * np.exp(-excess / temperature)
        self.chances = weights / weights.sum()
        mean = self.chances @ excess
        variance = self.chances @ (excess - mean) ** 2
        return Moments(np.log(weights.sum()) - lowest / temperature, lowest + mean, variance)

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws states by the latest chances, as their numbers [count, n]."""
        return self.space.indices(self.states[random.choice(len(self.states), count, p=self.chances)])

    def marginals(self) -> np.ndarray:
        tally = Tally(self.space)
        with np.errstate(divide="ignore"):
            log_chances = np.log(self.chances)
        for first in range(0, len(self.states), _CHUNK):
            tally.add(log_chances[first : first + _CHUNK], self.states[first : first + _CHUNK])
        return tally.marginals
