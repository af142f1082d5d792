"""What the islands ask of the problem that they search."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .elite import Found
from .history import LEVELS


class Slice(NamedTuple):
    work: int
    found: Found | None = None  # the turn's best state, when that has changed
    unjudged: np.ndarray | None = None  # the same as the arm had it, before it was judged


class Arm(ABC):
    """Is a strategy. It works in turns, and each level doubles a turn's length."""

    top_level = LEVELS - 1
    is_helper = False  # of the arm before it, whose work its own then follows

    @abstractmethod
    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        """Works for one turn. `work_left` estimates how much the time limit leaves this arm."""

    def for_island(self) -> "Arm":
        """Islands share an arm, unless it remembers something."""
        return self

    def hear_of(self, found: Found) -> None:  # noqa: B027
        """Hears of the island's first state, and then the best of each turn that any of its arms takes."""


WORK_WORTH_A_THREAD = 2e7
SLICE_WORK = 30_000_000  # about 10 ms, between two checks of the clock


class Space(ABC):
    """Holds the states that the search moves among.

    A `Found` holds a state and an energy in the space's own terms; lower is better.
    """

    tie: float  # energies that differ by less count as equal
    sweep_work: int
    exhaustive_work = np.inf
    can_anneal = True  # or else only SCIP takes it
    floor = -np.inf  # a state that reaches it is optimal
    deadline = np.inf  # as `clock.now` gives it
    kernel_groups: tuple[str, ...] = ()  # the largest that its arms use

    @abstractmethod
    def judged(self, given: np.ndarray) -> Found:
        """Returns a state no worse than this one of the problem: its spins, or a constrained model's
        values.
        """

    @abstractmethod
    def expand(self, state: np.ndarray) -> np.ndarray:
        """Returns the problem's state."""

    @abstractmethod
    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        """Returns a state that is no worse than the first parent, and the work that it took."""

    def try_all_states(self, threads: int, goes_on: Callable[[], bool]) -> Found | None:
        """Returns the optimum, or None if it was called off."""
        return None

    def eliminated(self, work: float, goes_on: Callable[[], bool]) -> Found | None:
        """Returns the optimum, if variable elimination finds it with so much work, and is not called off."""
        return None

    def unfrustrated(self) -> Found | None:
        """Returns the optimum, if the terms are parities that can all be met."""
        return None

    def guess_by_lattice(self, work: float) -> Found | None:
        """Returns a state that may be very low, if the energy is a few squares."""
        return None

    @abstractmethod
    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        """Returns the arms, and a first state, for a search that has no time for more."""

    @abstractmethod
    def first_guesses(self) -> list[np.ndarray]:
        """Returns states of the problem that cost nothing to find."""

    @abstractmethod
    def notes(self, answer: np.ndarray) -> tuple[list[str], bool | None]:
        """Says what was found out about the problem, and whether this answer obeys any constraints found."""
