"""The spaces of plain and of constrained problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.moves.walk import MOVE_WORK
from ..kernels.search.graphs import settle
from ..kernels.search.sweeps import sweep_work
from ..problems.factors.energy import Factors
from ..problems.factors.terms import as_factors, conditioned
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Problem
from ..problems.programs.bits import bits_of_program
from ..problems.programs.penalties import packing_rows, penalty_form
from ..problems.programs.program import REAL, SPIN, Program
from ..problems.programs.reduction import LARGEST_INTEGER, beyond_annealer, completed, reduced
from ..util import clock
from .algebra.parities import unfrustrated_graph
from .algebra.squares import nearly_null_state
from .anneals import tuned_annealer
from .arms import Breeding, Reheating, Selection
from .base import Arm, Space
from .core import Core
from .elimination import affordable_bits, optimum
from .elite import Found, child_of
from .exhaustive import try_all_states
from .factors.space import FactorSpace
from .structure.detection import detected_neighbourhood
from .structure.moves import Moves
from .structure.neighbourhood import Neighbourhood
from .structure.stated import stated_neighbourhood

INFEASIBLE = 1e200  # above any energy


@dataclass(frozen=True)
class SpaceLimits:
    """Says which of the search's methods a model is small enough for."""

    most_tried_states: int = 2**16  # of a constrained model, which are then all tried,
    most_tried_terms: int = 2**24  # unless that would evaluate more terms than this
    least_elimination_work: float = 2e8  # a briefer search would lose too much by finding the model too wide
    pairs_per_term: int = 15  # that penalties may have, which keeps memory linear,
    free_pairs: int = 10**5  # besides so many in any model


LIMITS = SpaceLimits()


class PlainSpace(Space):
    """Holds the states of what exact reduction leaves."""

    kernel_groups = ("recombination", "breeding")

    def __init__(self, problem: Problem, seeks_structure: bool = True) -> None:
        self.core = Core(problem)
        self.seeks_structure = seeks_structure
        self.tie = self.core.tie
        self.sweep_work = max(1, sweep_work(self.core.graph))
        self.exhaustive_work = 2.0 ** min(self.core.n - 1, 99)

    @cached_property
    def neighbourhood(self) -> Neighbourhood | None:
        return (
            detected_neighbourhood(self.core.problem, self.deadline - clock.now())
            if self.seeks_structure
            else None
        )

    @cached_property
    def moves(self) -> Moves | None:
        return Moves(self.neighbourhood, self._settled, self.deadline) if self.neighbourhood else None

    def judged(self, given: np.ndarray) -> Found:
        return self._settled(given)

    def first_guesses(self) -> list[np.ndarray]:
        return [np.ones(self.core.problem.n, np.int8)]

    def _settled(self, spins: np.ndarray) -> Found:
        state = self.core.restrict(spins)
        return Found(settle(self.core.graph, state), state)

    def expand(self, state: np.ndarray) -> np.ndarray:
        return self.core.expand(state)

    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        return child_of(self.core.graph, [each.state for each in parents], stream)

    def try_all_states(self, threads: int, goes_on: Callable[[], bool]) -> Found | None:
        return try_all_states(self.core.graph, threads, goes_on)

    def eliminated(self, work: float, goes_on: Callable[[], bool]) -> Found | None:
        start, neighbour, value = self.core.graph
        n = self.core.n
        bits = affordable_bits(work, n, len(value) // 2)
        if work < LIMITS.least_elimination_work or n < 2 or len(value) > 2 * n * bits:
            return None
        site = np.repeat(np.arange(n), np.diff(start))
        bonds = Pairwise.of_spins(n, (site, neighbour, value / 2), 0)
        held = np.where(np.arange(n) == np.diff(start).argmax(), 1, -1)  # flipping all changes nothing
        rest, is_kept = conditioned(as_factors(bonds), held)
        if (found := optimum(rest, work, goes_on)) is None:
            return None
        held[is_kept] = found
        return self._found(bonds.space.values(held))

    def _found(self, state: np.ndarray | None) -> Found | None:
        return None if state is None else Found(settle(self.core.graph, state), state)

    def unfrustrated(self) -> Found | None:
        return self._found(unfrustrated_graph(self.core.graph, self.tie))

    def guess_by_lattice(self, work: float) -> Found | None:
        return self._found(nearly_null_state(self.core.graph, work))

    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        arms: list[Arm] = [self.moves] if self.moves else []
        annealer, bits = tuned_annealer(self.core.graph, stream, self.deadline - clock.now())
        pilot = annealer.settled(bits, int(annealer.energies(bits).argmin()))
        return [
            *arms,
            Breeding(self.core, annealer),
            Selection(annealer),
            Reheating(annealer, pilot, self.tie),
        ], pilot

    def notes(self, answer: np.ndarray) -> tuple[list[str], bool | None]:
        if (found := self.neighbourhood) is None:
            return [], None
        if not found.is_sure:
            return [f"low states seem to have {found.description}, so moves that keep those were tried"], None
        notes = [f"found penalties for {found.description}"]
        broken = found.broken_sets(answer)
        if broken:
            notes.append(
                f"the best state is infeasible: it breaks {broken} of the {len(found.sets)} "
                "constraints found, so their penalty is too weak to enforce them"
            )
        return notes, not broken


class PackingSpace(PlainSpace):
    """Holds the states of a packing problem.

    If every constraint says "at most one", low penalties are exact, and single flips do best.
    """

    def __init__(self, problem: Problem, program: Program) -> None:
        super().__init__(penalty_form(problem), seeks_structure=False)
        self.bits = bits_of_program(program)

    def judged(self, given: np.ndarray) -> Found:
        return super().judged(self.bits.spins(given[None])[0])

    def expand(self, state: np.ndarray) -> np.ndarray:
        return self.bits.values(super().expand(state))

    def first_guesses(self) -> list[np.ndarray]:
        return [self.bits.lowest]


class ConstrainedSpace(Space):
    """Holds the model's own values. Any feasible state is lower than every infeasible one."""

    kernel_groups = ("moves",)

    def __init__(self, program: Program) -> None:
        self.program = program
        self.tie = program.rounding
        self.sweep_work = MOVE_WORK * len(program.variables)
        self.least, self.most = reduced(program)[:2]
        self.can_anneal = not beyond_annealer(program)
        self.counts = np.floor((self.most - self.least) / program.spin_form[0]) + 1
        is_finite = ((program.vartypes != REAL) | (self.least == self.most)).all()
        size = program.matrix.nnz + len(program.products.row) + len(self.counts)
        most_states = min(LIMITS.most_tried_states, LIMITS.most_tried_terms / size)
        self.exhaustive_work = (
            1.0 if is_finite and np.log(self.counts).sum() <= np.log(most_states) else np.inf
        )

    @cached_property
    def moves(self) -> Moves | None:
        return (
            Moves(stated_neighbourhood(self.program), self.judged, self.deadline) if self.can_anneal else None
        )

    def energies(self, values: np.ndarray) -> np.ndarray:
        energies, violations = self.program.evaluate(values)
        return np.where(violations.any(1), INFEASIBLE * (1 + self.program.shortfall(violations)), energies)

    def judged(self, given: np.ndarray) -> Found:
        values = completed(self.program, given.astype(float))
        return Found(float(self.energies(values[None])[0]), values)

    def expand(self, state: np.ndarray) -> np.ndarray:
        return state

    def first_guesses(self) -> list[np.ndarray]:
        near_zero = np.where(self.program.vartypes == SPIN, self.least, np.clip(0, self.least, self.most))
        return [
            near_zero,
            *(np.where(abs(end) <= LARGEST_INTEGER, end, near_zero) for end in (self.least, self.most)),
        ]

    def child(self, parents: Sequence[Found], stream: np.ndarray) -> tuple[Found, int]:
        if self.moves is None:
            return parents[0], 0
        new = self.judged(self.moves.anneal(stream, parents[0].state, level=0))
        return min(parents[0], new, key=lambda found: found.energy), int(
            self.moves.moves * self.moves.move_work
        )

    def all_values(self) -> np.ndarray:
        strides = np.cumprod([1, *self.counts]).astype(np.int64)
        steps = np.arange(strides[-1])[:, None] // strides[:-1] % self.counts
        return completed(self.program, self.least + steps * self.program.spin_form[0])

    def try_all_states(self, threads: int, goes_on: Callable[[], bool]) -> Found | None:
        states = self.all_values()
        return self.judged(states[self.energies(states).argmin()])

    def arms(self, stream: np.ndarray) -> tuple[list[Arm], Found]:
        assert self.moves
        neighbourhood = self.moves.neighbourhood
        return [self.moves], self.judged(
            neighbourhood.state(neighbourhood.new_walker(np.random.default_rng(stream[0])).x)
        )

    def notes(self, answer: np.ndarray) -> tuple[list[str], bool | None]:
        moves = vars(self).get("moves")
        return [f"the moves keep {kept}"] if moves and (kept := moves.neighbourhood.description) else [], None


def space_of(problem: Problem) -> PlainSpace | ConstrainedSpace | FactorSpace:
    if isinstance(problem.hamiltonian, Factors):
        return FactorSpace(problem.hamiltonian)
    if (program := problem.constraints) is None:
        return PlainSpace(problem)
    lengths = np.diff(program.matrix.indptr[:-1]).astype(float)
    is_sparse = 0 < lengths @ (lengths - 1) / 2 <= LIMITS.pairs_per_term * lengths.sum() + LIMITS.free_pairs
    is_binary = (program.vartypes != REAL).all() and problem.n == len(program.variables)
    if is_sparse and is_binary and problem.hamiltonian is not program and packing_rows(problem).all():
        return PackingSpace(problem, program)
    return ConstrainedSpace(program)
