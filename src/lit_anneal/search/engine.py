"""The search's defaults, checks and memory estimate."""

from collections.abc import Sequence

from ..config.defaults import MOST_ROWS, Resources, fill, rows_within
from ..config.keys import KEYS
from ..config.schema import Config
from ..errors import require
from ..problems.problem import Problem
from ..services.engine import LIGHTNING_KEYS, Engine
from ..services.outcome import Outcome
from ..services.supervisor import Supervisor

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

    def unused_keys(self, config: Config) -> dict[str, float | None]:
        return {"anneal.n_annealing": None}

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        return ("model.", "train.", "eval.", *LIGHTNING_KEYS, "baseline.", *_SCHEDULE_KEYS)

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        fill(
            config.log, rows=rows_within(config.anneal.time_limit) if config.anneal.time_limit else MOST_ROWS
        )

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        return (config.threads or 1) * (
            _BYTES_PER_TERM * len(problems[0].couplings) + _BYTES_PER_SPIN * problems[0].n
        )

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive

        return drive(config, problems[0], supervisor)
