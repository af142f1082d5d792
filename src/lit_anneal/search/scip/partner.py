"""One SCIP on a thread of its own, which trades solutions with the search and can be made to wait."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_PARAMSETTING, SCIP_RESULT

from ...problems.programs.program import REAL, Program
from ...util import clock
from . import threads
from .model import TIGHT, BuildingCalledOff, ScipModel
from .tolerances import beyond_tolerances, directions, is_linear, is_ray


@dataclass(frozen=True)
class PartnerTuning:
    """Gives SCIP's work in the search's unit, so that a run without a time limit repeats itself."""

    poll_work: float = 5e5  # for each event that SCIP reports
    iteration_work: float = 4e4  # for each iteration of its LP solver,
    entry_work: int = 60  # and more for each row and column of the LP
    gap: float = 1e-6  # by which a checked solution may lie above SCIP's own value for it
    wait_seconds: float = 0.004  # between two checks for its turn, which is short beside a turn


TUNING = PartnerTuning()
_TIMING = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE


class _Hook(pyscipopt.Heur):
    def __init__(self, poll: Callable[[Any], bool]) -> None:
        self.poll = poll

    def heurexec(self, timing: Any, is_infeasible: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FOUNDSOL if self.poll(self) else SCIP_RESULT.DIDNOTRUN}


def _seconds_until(deadline: float) -> float:
    """Returns the time left, within the range of SCIP's time limit."""
    return float(np.clip(deadline - clock.now(), 0, 1e9))


def solve_briefly(
    program: Program, deadline: float, nodes: int, tolerance: float | None = None
) -> ScipModel | None:
    """Runs SCIP briefly, and returns None if the time ran out first. Call it on one of SCIP's threads."""
    with contextlib.suppress(BuildingCalledOff):
        model = ScipModel(program, lambda: clock.now() < deadline, tolerance)
        model.scip.setParams({"limits/totalnodes": nodes, "limits/time": _seconds_until(deadline)})
        model.scip.optimizeNogil()
        return model
    return None


def is_proven_infeasible(program: Program, deadline: float, nodes: int) -> bool:
    def prove() -> bool:
        model = solve_briefly(program, deadline, nodes)
        return model is not None and model.scip.getStatus() == "infeasible"

    return threads.submit(prove).result()


class Partner:
    """Runs SCIP on a thread of its own.

    It works only while `may_work` says so. That is given the work done, which a seed repeats exactly.

    Attributes:
        found: Solutions that have passed our own check, best last.
        bound: On the energy; infinite if SCIP finds the program infeasible.
        offered: The search's best feasible state, for SCIP to take in.
    """

    def __init__(
        self,
        program: Program,
        seed: int,
        deadline: float,
        may_work: Callable[[float], bool],
        is_eager: bool = False,
    ) -> None:
        self.program = program
        self.seed = seed
        self.deadline = deadline
        self.may_work = may_work
        self.is_eager = is_eager
        self.found = list[np.ndarray]()
        self.bound = -np.inf
        self.work = 0.0
        self.lowest = np.inf
        self.offered: np.ndarray | None = None
        self._taken: np.ndarray | None = None
        self._iterations = 0
        self._is_taking = False
        self.is_unbounded = False
        self.failure = ""
        self.waiting_at: float | None = None  # its work, while `may_work` holds it up
        self._is_wanted = True
        self._lock = threading.Lock()
        self._solving = list[Any]()
        self.task = threads.submit(self._run)

    @property
    def is_working(self) -> bool:
        return not self.task.done()

    def call_off(self) -> None:
        self._is_wanted = False
        with self._lock:
            for scip in self._solving:
                threads.interrupt(scip)

    def _goes_on(self) -> bool:
        return self._is_wanted and clock.now() < self.deadline

    def _keep(self, values: np.ndarray) -> None:
        """Keeps one of SCIP's solutions.

        SCIP works to tolerances. If that breaks a row, the continuous variables are solved again.
        """
        program = self.program
        is_real = self.program.vartypes == REAL
        if is_real.any() and program.violations(values[None]).any():
            least, most = (np.where(is_real, bound, values) for bound in (program.least, program.most))
            model = solve_briefly(replace(program, least=least, most=most), self.deadline, 100, TIGHT)
            values = model.values(model.scip.getBestSol()) if model and model.scip.getNSols() else values
        (energy,), violations = program.evaluate(values[None])
        if not violations.any():
            self.lowest = min(self.lowest, energy)
            self.found.append(values)

    def _poll(self, model: ScipModel, hook: Any) -> bool:
        scip = model.scip
        iterations = model.scip.getNLPIterations()
        size = TUNING.iteration_work + TUNING.entry_work * (scip.getNLPRows() + scip.getNLPCols())
        self.work += TUNING.poll_work + max(iterations - self._iterations, 0) * size
        self.bound = max(self.bound, model.bound)
        self._iterations = iterations
        while not self.may_work(self.work) and self._goes_on():
            self.waiting_at = self.work
            time.sleep(TUNING.wait_seconds)
        self.waiting_at = None
        offered = self.offered
        if not self._goes_on():
            scip.interruptSolve()
        elif offered is not None and offered is not self._taken:
            self._taken = offered
            self.lowest = min(self.lowest, float(self.program(offered)))
            self._is_taking = True
            is_stored = scip.trySol(model.solution(offered, hook), printreason=False)
            self._is_taking = False
            return bool(is_stored)
        return False

    def _solve(self, tolerance: float | None) -> bool:
        """Returns whether a tighter tolerance has nothing to add."""
        model = ScipModel(self.program, self._goes_on, tolerance)
        scip = model.scip
        self._iterations = 0
        self._taken = None
        self._is_taking = False

        def on_solution(*_: Any) -> None:
            if not self._is_taking:
                self._keep(model.values(scip.getBestSol()))

        if self.is_eager:
            scip.setHeuristics(SCIP_PARAMSETTING.AGGRESSIVE)
        scip.includeHeur(
            _Hook(lambda hook: self._poll(model, hook)), "search", "", "@", 10**6, timingmask=_TIMING
        )
        scip.attachEventHandlerCallback(on_solution, [SCIP_EVENTTYPE.BESTSOLFOUND])
        left = _seconds_until(self.deadline)
        scip.setParams({"randomization/randomseedshift": self.seed % 2**30, "limits/time": left})
        try:
            self._solving.append(scip)
            if self._goes_on():
                scip.optimizeNogil()
                return self._conclude(model)
            return True
        finally:
            with self._lock:
                self._solving.clear()
            scip.free()

    def _has_ray(self) -> bool:
        """Checks SCIP's claim that the objective falls for ever, as it takes a tiny number for 0."""
        if not is_linear(self.program):
            return beyond_tolerances(self.program) is None
        cone = directions(self.program)
        model = solve_briefly(cone, self.deadline, 1, TIGHT)
        return bool(model and model.scip.getNSols() and is_ray(cone, model.values(model.scip.getBestSol())))

    def _check_unbounded(self) -> None:
        without_objective = self.program.restricted(np.arange(len(self.program.names)))
        plain = solve_briefly(without_objective, self.deadline, 10**4)
        status = plain.scip.getStatus() if plain else ""
        self.bound = np.inf if status == "infeasible" else -np.inf
        if plain is None or status != "optimal":
            return
        self._keep(plain.values(plain.scip.getBestSol()))
        self.is_unbounded = self.lowest < np.inf and self._has_ray()
        if not self.is_unbounded:
            self.failure = "it finds no limit to the objective, but that may be due to tiny or huge numbers"

    def _conclude(self, model: ScipModel) -> bool:
        status = model.scip.getStatus()
        if status in ("unbounded", "inforunbd"):
            self._check_unbounded()
            return True
        if model.scip.getNSols() and status == "optimal":
            self._keep(model.values(model.scip.getBestSol()))
        bound = np.inf if status == "infeasible" else model.bound
        slack = (
            0.5
            if self.program.has_whole_energies
            else TUNING.gap * max(abs(bound - self.program.offset), model.unit)
        )
        is_confirmed = status == "optimal" and abs(self.lowest - bound) <= slack
        self.bound = self.lowest if is_confirmed else max(self.bound, bound)
        return is_confirmed or status != "optimal"

    def _run(self) -> None:
        try:
            if not self._solve(None):
                self._solve(TIGHT)
        except BuildingCalledOff:
            pass
        except Exception as error:  # PySCIPOpt has no class of its own; the annealer goes on alone
            self.failure = str(error) or type(error).__name__
