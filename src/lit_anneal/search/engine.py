"""The search's defaults, checks and memory estimate."""

from collections.abc import Sequence
from dataclasses import replace

from ..config.keys import KEYS
from ..config.schema import AnnealConfig, Config
from ..engine.base import LIGHTNING_KEYS, Engine
from ..engine.defaults import MOST_ROWS, Resources, filled, rows_within
from ..engine.outcome import Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import require

_SCHEDULE_KEYS = tuple(name for name in KEYS if name.startswith("anneal.") and name != "anneal.time_limit")
_BYTES_PER_TERM, _BYTES_PER_SPIN = 250, 300  # for each thread, at the height of a recombination


class SearchEngine(Engine):
    memory_keys = "threads"
    follows_timetable = False
    anneals_together = False
    takes_initial_states = True

    def check(self, config: Config) -> None:
        require(
            not config.callbacks, "callbacks are Lightning plug-ins, and the search does not use Lightning"
        )

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return {"anneal.n_annealing": None}

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        return ("model.", "train.", "eval.", *LIGHTNING_KEYS, "baseline.", *_SCHEDULE_KEYS)

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        limit = config.anneal.time_limit
        return replace(config, log=filled(config.log, rows=rows_within(limit) if limit else MOST_ROWS))

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        energy = problems[0].pairwise
        return (config.threads or 1) * (_BYTES_PER_TERM * energy.bonds + _BYTES_PER_SPIN * energy.n)

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive

        return drive(problems[0], config.anneal.time_limit, config.seed, supervisor)
