"""The search of a constrained model: the annealer and SCIP side by side, and the bound that ends both."""

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..engine.outcome import Proof
from ..problems.problem import Problem
from ..problems.programs.building import INFINITE
from ..problems.programs.program import Program
from ..problems.programs.reduction import reduced
from ..util import clock
from ..util.errors import InputError, RunError
from .conflicts import small_conflict
from .island import Island
from .scip.tolerances import beyond_tolerances
from .search import Budget, Search
from .spaces import INFEASIBLE, ConstrainedSpace

if TYPE_CHECKING:
    from .scip.partner import Partner


@dataclass(frozen=True)
class CooperationTuning:
    """Sets how the annealer and SCIP share the cores."""

    period: float = 0.2  # seconds, within which SCIP and an island take turns on a core
    gap_progress: float = 0.9  # of the gap at SCIP's last progress, below which it counts as progress again
    ending_seconds: float = 0.05  # for SCIP to end; after that it ends in the background
    large_terms: int = 30_000  # beyond which the two are set up in turn
    conflict_nodes: int = 2000  # of SCIP for each test of a conflict, as there are many tests


TUNING = CooperationTuning()


def box_bound(program: Program) -> float:
    """Returns the least that the objective's terms can be, each on its own within the variables' bounds."""
    ends = np.array(reduced(program)[:2])
    _, first, second, value = program.products.of_row(program.rows)
    linear = program.matrix[[-1]]
    with np.errstate(invalid="ignore"):
        corners = np.nan_to_num(
            value * ends[:, None, first] * ends[None, :, second], posinf=np.inf, neginf=-np.inf
        ).min((0, 1))
    products = np.where((first == second) & (value > 0), np.maximum(corners, 0), corners)
    return math.fsum([program.offset, *(linear.data * ends[:, linear.indices]).min(0), products.sum()])


class ProgramSearch(Search):
    """Searches a constrained model.

    With no time limit, SCIP too works in counted rounds, and the two trade only between them.
    """

    def __init__(self, problem: Problem, budget: Budget, seed: int, threads: int, uses_scip: bool) -> None:
        super().__init__(problem, budget, seed, threads)
        assert problem.constraints
        self.program = problem.constraints
        self.uses_scip = uses_scip
        self.bound = self._own_bound = box_bound(self.program)
        self.partners = list["Partner"]()
        self.remarks = list[str]()
        self.conflict = list[str]()
        self.solutions: list[np.ndarray] = []  # SCIP's latest
        self._distrust = beyond_tolerances(self.program)  # why SCIP's proofs are not used, if they are not
        self._unit = min(
            1.0, self.program.extremes(self.program.coefficients)[1][-1] or 1.0
        )  # of the objective
        self._allowance = 0.0
        self._gap = math.inf
        self._progress_at = {"scip": 0.0, "search": 0.0}  # seconds
        self._assessed = (
            math.nan,
            math.inf,
            self.answer(),
        )  # the best: in the space, as an energy, and its values

    @property
    def energy(self) -> float:
        """The energy of the best state, or infinite if that is not feasible."""
        if (best := self.best).energy != self._assessed[0]:
            values = self.space.expand(best.state)
            (energy,), violations = (
                self.program.evaluate(values[None]) if best.energy < INFEASIBLE else ([math.inf], None)
            )
            self._assessed = (
                best.energy,
                math.inf if violations is None or violations.any() else energy,
                values,
            )
            self._progress_at[self.found_by if self.found_by == "scip" else "search"] = self.seconds
        return self._assessed[1]

    def _share(self, number: int) -> float:
        """Returns a partner's share of its core.

        The first has its way for half the time; then progress decides.
        """
        now = self.seconds
        scip, annealer = self._progress_at.values()
        if not self.space.can_anneal:
            return 1.0
        if number:
            return 0.8 if now > max(4 * annealer, 0.5) and scip > annealer else 0.0
        is_due = now < (self.budget.seconds or 0) / 2 or scip > now / 2 or annealer < scip
        return (1.0 if self.threads > 1 else 0.6) if is_due else 0.2

    def _has_turn(self, number: int, work: float = 0.0) -> bool:
        if not self.budget.seconds:
            return work < self._allowance
        return self.seconds % TUNING.period < self._share(number) * TUNING.period

    def _may_work(self, island: Island) -> bool:
        """Says whether it is the island's turn.

        The last island shares its core with the first partner, and the one before with the second.
        """
        number = len(self.islands) - 1 - self.islands.index(island)
        is_shared = self.budget.seconds and number < len(self.partners) and self.partners[number].is_working
        return not (is_shared and self._has_turn(number))

    def _add_partner(self) -> None:
        from .scip.partner import Partner

        number = len(self.partners)
        turn = functools.partial(self._has_turn, number)
        self.partners.append(
            Partner(self.program, self.seed + number, self.space.deadline, turn, is_eager=number > 0)
        )

    def _trade(self) -> None:
        bounds = [each.bound for each in self.partners]  # read first, as a solution precedes its proof
        for partner in self.partners:
            if partner.is_unbounded:
                raise InputError(
                    f"the objective of {self.problem.name} is unbounded: it can be made as good as one likes "
                    f"(a bound of {INFINITE:g} or more counts as none)"
                )
            if found := [partner.found.pop(0) for _ in range(len(partner.found))]:
                self.solutions = [*self.solutions, *found][-100:]
                self.offer(found, "scip")
        energy = self.energy
        offset = self.program.offset
        for partner in self.partners if energy < math.inf else ():
            partner.offered = self._assessed[2] if energy < partner.lowest else partner.offered
        bound = max(self.bound, *bounds) if bounds and not self._distrust else self.bound
        if self.program.has_whole_energies and math.isfinite(bound) and bound != energy:
            bound = max(self.bound, offset + math.ceil(bound - offset - 1e-6 - 1e-9 * abs(bound - offset)))
        if energy < bound - (
            0.5 if self.program.has_whole_energies else 1e-5 * max(self._unit, abs(energy - offset))
        ):
            self._distrust = "a state contradicts its bound"
            bound = self._own_bound
        self.bound = min(bound, energy)
        if (gap := energy - self.bound) < TUNING.gap_progress * self._gap:
            self._gap = gap
            self.gained_at = self.work
            self._progress_at["scip"] = self.seconds
        if self.bound == math.inf or gap <= self.program.rounding:
            self.is_over = self.is_proven = True

    def _is_wanted(self, watch: Callable[[], bool]) -> bool:
        def trades_and_watches() -> bool:
            if self.budget.seconds:
                self._trade()
                if len(self.partners) == 1 < self.threads and self._share(1) and self.partners[0].is_working:
                    self._add_partner()
            return watch()

        return super()._is_wanted(trades_and_watches)

    def _await_partners(self, watch: Callable[[], bool]) -> None:
        def is_busy(partner: "Partner") -> bool:
            is_held = not self.budget.seconds and (partner.waiting_at or -1) >= self._allowance
            return partner.is_working and not is_held

        while (
            any(map(is_busy, self.partners)) and self._is_wanted(watch) and clock.now() < self.space.deadline
        ):
            time.sleep(0.002)

    def _round(self, work: float, watch: Callable[[], bool]) -> None:
        is_beside = self.threads > 1 or bool(self.budget.seconds)
        self._allowance = work if is_beside else self._allowance
        if self.islands:
            super()._round(work, watch)
        if not (self.budget.seconds and self.islands):
            self._allowance = work
            self.work = max(self.work, work)
            self._await_partners(watch)
        self._trade()
        is_working = any(each.is_working for each in self.partners)
        if is_working and (not self.islands or self.energy == math.inf):
            self.gained_at = self.work
        self.is_over |= clock.now() >= self.space.deadline or not (self.islands or is_working)

    def _settle_islands(self) -> None:
        if self.space.can_anneal and not self.islands:
            super()._settle_islands()

    def _anneal(self, watch: Callable[[], bool]) -> None:
        self._trade()
        if self.is_over:
            return
        self._load_kernels()  # SCIP's own clock would run on while they compile
        try:
            if self.program.matrix.nnz > TUNING.large_terms:  # the two set-ups would only hold each other up
                self._settle_islands()
            if self.uses_scip:
                self._add_partner()
            super()._anneal(watch)
        finally:
            for partner in self.partners:
                partner.call_off()
            wait([partner.task for partner in self.partners], TUNING.ending_seconds)
        if self.budget.seconds:
            self._trade()
        for failure in {each.failure for each in self.partners} - {""}:
            if not self.space.can_anneal and self.energy == math.inf:
                raise RunError(f"SCIP failed: {failure}")
            self.remarks.append(f"SCIP failed ({failure})")
        if self.partners and self._distrust:
            self.remarks.append(
                f"the numbers are beyond SCIP's tolerances, so its bound is not used: {self._distrust}"
            )

    def _is_infeasible(self, kept: np.ndarray, deadline: float) -> bool:
        space = ConstrainedSpace(self.program.restricted(kept))
        if space.exhaustive_work == 1:
            return bool(space.energies(space.all_values()).min() >= INFEASIBLE)
        if self._distrust or not self.uses_scip:
            return False
        from .scip.partner import is_proven_infeasible

        return is_proven_infeasible(space.program, deadline, TUNING.conflict_nodes)

    def run(self, watch: Callable[[], bool] = lambda: True) -> None:
        super().run(watch)
        if self.is_proven and self.energy == math.inf:
            deadline = self.space.deadline + 0.1
            names = self.program.names
            is_infeasible = functools.partial(self._is_infeasible, deadline=deadline)
            kept = small_conflict(len(names), is_infeasible, lambda: clock.now() < deadline and watch())
            self.conflict = [names[k] for k in kept]

    def runners_up(self) -> np.ndarray:
        return np.array([*super().runners_up(), *self.solutions])

    def proof(self) -> Proof:
        return Proof(self.is_proven, self.bound if math.isfinite(self.bound) else None, self.conflict)

    def notes(self) -> tuple[list[str], bool | None]:
        notes = [each for each in super().notes()[0] if self.found_by == "search" or "moves" not in each]
        return notes + self.remarks, None

    def state_arrays(self) -> dict[str, np.ndarray]:
        return super().state_arrays() | {"bound": np.array(self.bound)}

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        super().load_state_arrays(arrays)
        self.bound = max(self.bound, float(arrays["bound"]))
