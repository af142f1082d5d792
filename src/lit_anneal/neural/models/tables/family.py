"""The tables ansatz's place in a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ....config.schema import AnnealConfig, ModelConfig, TrainConfig
from ....config.timetable import passes_of
from ....engine.defaults import filled
from ....problems.problem import Problem
from ....util.errors import require
from ..family import LEAST_TAUGHT, Family, Sections, Start, Task
from ..frontier.defaults import measuring_units, width_floor

if TYPE_CHECKING:
    from ..base import Ansatz


@dataclass(frozen=True)
class TablesDefaults:
    """Holds the settings that the tables get unless they are given."""

    entries_per_second: float = 3e6  # of a time limit; they then take about a sixth of it
    most_entries: int = 2**27  # which bounds their memory
    usual_seconds: int = 8  # in place of a time limit
    samples: int = 256  # in a step
    rate: float = 0.005  # small, since training only corrects the tables
    parents: int = 24  # that the correction reads
    levels: int = 300  # for each scale or stop


DEFAULTS = TablesDefaults()


class TablesFamily(Family):
    own_keys = ("parents", "entries", "units")

    def build(self, model: ModelConfig, problems: Sequence[Problem], start: Start) -> "Ansatz":
        from .ansatz import Tables

        stops = start.anneal.goal.stops or [width_floor(start.anneal, problems)]
        built = Tables(
            problems[0],
            model.entries or 0,
            model.parents or 0,
            stops,
            model.units or 0,
            start.anneal.goal.is_quantum,
        )
        built.reset_parameters(start.seed)
        built.values  # noqa: B018 - as part of the set-up, which a time limit counts
        return built

    def needs_cooling(self, anneal: AnnealConfig, problems: Sequence[Problem]) -> bool:
        return anneal.goal.is_quantum

    def gains_from_teaching(self, problem: Problem) -> bool:
        """Says no where there are constraints. Single moves seldom get through tight constraints."""
        energy = problem.hamiltonian
        return energy.has_terms and energy.ceiling == math.inf and problem.n >= LEAST_TAUGHT

    def with_defaults(
        self, model: ModelConfig, train: TrainConfig, anneal: AnnealConfig, task: Task
    ) -> Sections:
        problem = task.problems[0]
        advice = "model.kind=auto fits any problem"
        require(
            problem.hamiltonian.has_terms,
            f"the tables need terms, and {problem.name} has none; {advice}",
        )
        require(len(task.problems) == 1, "model.kind=tables takes problems on one graph only one at a time")
        if problem.mask:
            require(
                not model.entries, "model.entries must be 0 under a composition, which elimination ignores"
            )
            model = filled(model, entries=0)
        if anneal.goal.is_quantum:  # a Boltzmann distribution's tables are of no use there
            model = filled(model, entries=0, parents=64, units=8)
            return super().with_defaults(model, filled(train, steps_per_batch=5), anneal, task)
        seconds = (anneal.time_limit or DEFAULTS.usual_seconds) / max(1, len(anneal.goal.stops))
        model = filled(
            model,
            entries=int(min(DEFAULTS.entries_per_second * seconds, DEFAULTS.most_entries)),
            parents=DEFAULTS.parents,
        )
        model = filled(model, units=measuring_units(problem.n) if anneal.goal.is_thermal else 0)
        train = filled(train, samples=DEFAULTS.samples, lr=DEFAULTS.rate, steps_per_batch=5)
        levels = round(DEFAULTS.levels * max(passes_of(anneal), 1 + len(anneal.measure_at)))
        return super().with_defaults(model, train, filled(anneal, n_warmup=50, n_annealing=levels), task)

    def bytes_needed(self, model: ModelConfig, samples: int, problem: Problem) -> int:
        return 20 * (model.entries or 0) + 16 * samples * int(problem.hamiltonian.space.sizes.sum())
