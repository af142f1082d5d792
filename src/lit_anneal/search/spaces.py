"""The spaces of plain and of constrained problems."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..kernels.moves.walk import MOVE_WORK
from ..kernels.search.graphs import settle
from ..kernels.search.sweeps import sweep_work
from ..problems.penalties import packing_rows, penalty_form
from ..problems.problem import Problem
from ..problems.states import all_states
from .anneals import tuned_annealer
from .arms import Breeding, Selection
from .base import Arm, Space
from .core import Core
from .elite import Found, child_of
from .exhaustive import try_all_states
from .structure.moves import Moves
from .structure.neighbourhood import Neighbourhood, detected_neighbourhood, stated_neighbourhood

_MOST_TRIED_BITS = 16
_MOST_PACKED_PAIRS = 10**7


class PlainSpace(Space):
    """The states of what exact reduction leaves."""

    def __init__(self, problem: Problem, seeks_structure: bool = True) -> None:
        self.core, self.seeks_structure = Core(problem), seeks_structure
        self.tie, self.sweep_work = self.core.tie, max(1, sweep_work(self.core.graph))
        self.exhaustive_work = 2.0 ** min(self.core.n - 1, 99)

    @cached_property
    def neighbourhood(self) -> Neighbourhood | None:
        return detected_neighbourhood(self.core.problem) if self.seeks_structure else None

    @cached_property
    def moves(self) -> Moves | None:
        return Moves(self.neighbourhood, self.judged) if self.neighbourhood else None

    def judged(self, spins: np.ndarray) -> Found:
        state = self.core.restrict(spins)
        return Found(settle(self.core.graph, state), state)

    def expand(self, state: np.ndarray) -> np.ndarray:
        return self.core.expand(state)

    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        return child_of(self.core.graph, [each.state for each in parents], stream)

    def try_all_states(self, threads: int, goes_on: Callable[[], bool]) -> Found | None:
        return try_all_states(self.core.graph, threads, goes_on)

    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        annealer, bits = tuned_annealer(self.core.graph, stream)
        arms: list[Arm] = [self.moves] if self.moves else []
        pilot = annealer.settled(bits, int(annealer.energies(bits).argmin()))
        return [*arms, Breeding(self.core, annealer), Selection(annealer)], pilot

    def notes(self, spins: np.ndarray) -> tuple[list[str], bool | None]:
        if (found := self.neighbourhood) is None:
            return [], None
        if not found.is_sure:
            return [f"low states seem to have {found.description}, so moves that keep those were tried"], None
        notes = [f"found penalties for {found.description}"]
        broken = found.broken_sets(spins)
        if broken:
            notes.append(
                f"the best state is infeasible: it breaks {broken} of the {len(found.sets)} "
                "constraints found, so their penalty is too weak to enforce them"
            )
        return notes, not broken


class ConstrainedSpace(Space):
    """The problem's own spins. Any feasible state is lower than every infeasible one."""

    def __init__(self, problem: Problem) -> None:
        assert problem.constraints
        self.problem, self.constraints, self.tie = problem, problem.constraints, problem.rounding
        self.sweep_work = MOVE_WORK * problem.n
        self.exhaustive_work = 1.0 if problem.n <= _MOST_TRIED_BITS else np.inf
        self._ceiling = 1 + 2 * problem.pairwise.reach
        self._units = np.maximum(abs(self.constraints.on_bits[0]).sum(1), 1e-300)

    @cached_property
    def moves(self) -> Moves:
        return Moves(stated_neighbourhood(self.problem, self.constraints), self.judged)

    def energies(self, spins: np.ndarray) -> np.ndarray:
        missed = np.minimum(self.constraints.violations(spins) / self._units, 2).sum(1)
        return np.where(
            missed > 0,
            self._ceiling * (1 + missed),
            self.problem.energy(spins) - self.problem.pairwise.offset,
        )

    def judged(self, spins: np.ndarray) -> Found:
        return Found(float(self.energies(spins[None])[0]), spins.astype(np.int8))

    def expand(self, state: np.ndarray) -> np.ndarray:
        return state

    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        new = self.judged(self.moves.anneal(stream, parents[0].state, level=0))
        return min(parents[0], new, key=lambda found: found.energy), self.moves.moves * MOVE_WORK

    def try_all_states(self, threads: int, goes_on: Callable[[], bool]) -> Found | None:
        states = all_states(self.problem.n)
        pieces = np.array_split(states, 1 + len(states) * len(self._units) // 2**22)
        return self.judged(states[np.concatenate([self.energies(piece) for piece in pieces]).argmin()])

    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        neighbourhood = self.moves.neighbourhood
        return [self.moves], self.judged(
            neighbourhood.spins(neighbourhood.new_walker(np.random.default_rng(stream[0])).x)
        )

    def notes(self, spins: np.ndarray) -> tuple[list[str], bool | None]:
        kept = self.moves.neighbourhood.description if "moves" in self.__dict__ else ""
        return [f"the moves keep {kept}"] if kept else [], None


def space_of(problem: Problem) -> PlainSpace | ConstrainedSpace:
    """If every constraint says "at most one", low penalties are exact, and single flips do best."""
    if problem.constraints is None:
        return PlainSpace(problem)
    pairs = (np.diff(problem.constraints.on_bits[0].indptr) ** 2.0).sum() / 2
    if pairs and pairs <= _MOST_PACKED_PAIRS and packing_rows(problem).all():
        return PlainSpace(penalty_form(problem), seeks_structure=False)
    return ConstrainedSpace(problem)
