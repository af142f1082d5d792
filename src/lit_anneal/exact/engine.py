"""The checks and memory estimate of `protocol=exact`."""

from collections.abc import Sequence
from dataclasses import replace

from ..config.keys import KEYS
from ..config.schema import AnnealConfig, Config
from ..engine.base import LIGHTNING_KEYS, Engine
from ..engine.defaults import Resources, filled
from ..engine.outcome import Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import require

_STOPS = ("anneal.final_temperature", "anneal.final_field")
_HEEDED = (*_STOPS, "anneal.site_fields", "anneal.measure_at", "anneal.time_limit")
_SCHEDULE_KEYS = tuple(name for name in KEYS if name.startswith("anneal.") and name not in _HEEDED)
_ROWS = 20


class ExactEngine(Engine):
    energies = ("pairwise", "factors")
    memory_keys = "elimination.memory"
    follows_timetable = anneals_together = False
    measures = _STOPS

    def check(self, config: Config) -> None:
        require(
            not config.callbacks,
            "callbacks are Lightning plug-ins, and protocol=exact does not use Lightning",
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return False

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return {"anneal.n_annealing": None}

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        return (
            "model.",
            "train.",
            "eval.",
            *LIGHTNING_KEYS,
            "baseline.",
            "search.",
            "population.",
            *_SCHEDULE_KEYS,
        )

    def check_problem(self, config: Config, problem: Problem) -> None:
        require(
            not problem.constraints,
            f"protocol=exact cannot take the rows or integers of {problem.name}; use protocol=search",
        )

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        return replace(config, log=filled(config.log, rows=_ROWS))

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        from .driver import planned
        from .quantum import bytes_needed

        memory = config.elimination.memory
        return (bytes_needed(problems[0], memory) if config.anneal.final_field else 0) + planned(
            problems[0], memory
        )[1]

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive

        return drive(problems[0], config, supervisor)
