"""Ends a run early, at `anneal.target` or when the user's `on_improvement` asks for it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..config.schema import Config
from ..problems.assignments import assess, from_spins, user_values
from ..problems.labels import named_values
from ..problems.problem import Problem
from ..record.instance import Improvement
from .work import Work


class Target:
    """Judges an engine's best states on the user's own problems.

    Attributes:
        reason: Why the run was ended, for the result's notes. It is empty until then.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        config: Config,
        on_improvement: Callable[[Improvement], object] | None,
        has_penalties: bool,
    ) -> None:
        self.reason = ""
        self._problems = problems
        self._objective = config.anneal.target
        self._protocol = config.protocol
        self._on_improvement = on_improvement
        self._has_penalties = has_penalties
        self._judged = np.full(len(problems), np.inf)  # the engine's own measure of the latest state
        self._lowest = np.full(len(problems), np.inf)  # the lowest feasible energy

    def is_reached(self, work: Work) -> bool:
        if self._objective is None and self._on_improvement is None:
            return False
        best = work.incumbent()
        if best is None:
            return False
        for index in np.flatnonzero(best.energies < self._judged).tolist():
            self._judged[index] = best.energies[index]
            self._judge(index, best.states[index], work.seconds, best.found_by or self._protocol)
        if self._objective is not None:
            levels = [problem.objective(self._objective) + problem.rounding for problem in self._problems]
            if all(self._lowest <= levels):
                self.reason = "the run stopped at anneal.target"
        return bool(self.reason)

    def _judge(self, index: int, state: np.ndarray, seconds: float, found_by: str) -> None:
        problem = self._problems[index]
        if self._has_penalties:
            state = from_spins(problem, state)
        (energy,), violations = assess(problem, state[None])
        if violations.any() or energy >= self._lowest[index] - problem.rounding:
            return
        self._lowest[index] = energy
        if self._on_improvement:
            assignment = named_values(problem.variables, user_values(problem, state), problem.case_labels)
            objective = problem.objective(float(energy))
            if self._on_improvement(Improvement(problem.name, objective, assignment, seconds, found_by)):
                self.reason = "on_improvement stopped the run"
