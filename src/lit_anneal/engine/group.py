"""What an engine is given for one group of problems, besides its settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.timetable import Timetable
from ..measure.observables import Observer
from ..problems.assignments import states_of
from ..problems.problem import Problem
from ..problems.programs.penalties import annealed_forms, with_slack
from ..record.checkpoints import read_arrays
from ..record.state import RunState
from ..util import clock
from .checkpoints import Checkpoints
from .context import RunContext
from .loop import RunLoop
from .reporting import Reporter
from .target import Target

# Set-up is free up to this share of a time limit, or this time, so that a brief limit still anneals.
_FREE_SHARE = 0.05
_FREE_SECONDS = 0.08


class GroupRun:
    """Describes the run of the current group.

    Attributes:
        problems: They are in the form that the engine anneals, but no term is capped.
        initial_states: [k, n] for each problem, or None.
    """

    def __init__(
        self, state: RunState, context: RunContext, checkpoint_suffix: str, needs_penalties: bool
    ) -> None:
        config = state.configs[state.group]
        self._anneal = config.anneal
        self._instances = sum(map(len, state.groups))  # of the whole run
        self.number = state.group
        self.context = context
        self.threads = context.place.threads
        self.kept_states = context.kept_states
        self.problems: Sequence[Problem] = (
            annealed_forms(state.problems) if needs_penalties else state.problems
        )
        self.initial_states: list[np.ndarray] | None = None
        if context.initial_states:
            starts = [states_of(problem, context.initial_states) for problem in state.problems]
            self.initial_states = list(map(with_slack, state.problems, starts)) if needs_penalties else starts
        self._ground_energies = np.array(
            [ground.energy if ground else np.nan for ground in state.own_grounds]
        )
        reporter = Reporter(state, context)
        self.loop = RunLoop(
            reporter,
            Target(state.problems, config, context.on_improvement, needs_penalties),
            Checkpoints(state, context.folder, checkpoint_suffix, reporter.file),
            context.stop,
        )

    def time_left(self, limit: float | None) -> float | None:
        """Returns the seconds that remain for annealing, now that the set-up is over."""
        if limit is None:
            return None
        counted = clock.now() - self.context.began - max(_FREE_SHARE * limit, _FREE_SECONDS)
        return max(limit - max(counted, 0), _FREE_SHARE * limit)

    def timetable(self) -> Timetable:
        """Returns the run's timetable, whose time limit is what the set-up has left of it."""
        timetable = Timetable.from_config(self._anneal)
        return replace(timetable, time_limit=self.time_left(timetable.time_limit))

    def resumed_arrays(self) -> dict[str, np.ndarray] | None:
        """Returns the arrays of the checkpoint to go on from, or None in a new run."""
        path = self.context.resume_from
        return read_arrays(path) if path else None

    def observers(self) -> list[Observer]:
        functions = self.context.observables
        return [
            Observer(each, functions, self._anneal.goal.is_thermal, self._instances) for each in self.problems
        ]

    def residuals(self, energies: np.ndarray) -> np.ndarray:
        """Returns how far `energies` [I] are above the references, per site; NaN where there is none."""
        return (energies - self._ground_energies) / self.problems[0].n
