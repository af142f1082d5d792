"""The defaults, checks and memory estimate of SA and SQA."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..config.defaults import START_FIELD, START_TEMPERATURE, Resources, fill, rows_within
from ..config.schema import Config
from ..errors import require
from ..problems.problem import Problem, mean_scale
from ..services.engine import Engine, unused_schedule_keys
from ..services.outcome import Outcome
from ..services.supervisor import Supervisor
from ..timetable import Timetable
from .cost import RUNS_PER_BLOCK, step_seconds

_FINAL_VALUE = 1e-8  # in units of the problem's scale; the paper's last temperature and field
_BYTES_PER_SPIN = 7  # a float in the chain, and bytes for its copies in the outcome


@dataclass(frozen=True)
class MonteCarloEngine(Engine):
    """SA, or SQA if `quantum`."""

    quantum: bool = False

    memory_keys = "baseline.runs, baseline.slices"

    def _slices(self, config: Config) -> int:
        return config.baseline.slices if self.quantum else 1

    def check(self, config: Config) -> None:
        require(not config.callbacks, "callbacks are Lightning plug-ins; for SA and SQA use anneal.schedule")
        require(
            config.anneal.restarts in (None, 1), "anneal.restarts is for neural protocols; use baseline.runs"
        )

    def unused_keys(self, config: Config) -> dict[str, float | None]:
        return unused_schedule_keys(config, not self.quantum, self.quantum)

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        anneal, baseline, scale = config.anneal, config.baseline, mean_scale(problems)
        fill(anneal, temperature=START_TEMPERATURE * scale, field=START_FIELD * scale, n_train=5, restarts=1)
        blocks = resources.threads if anneal.time_limit else 2
        fill(baseline, runs=RUNS_PER_BLOCK * blocks, final=_FINAL_VALUE * scale)
        if self.quantum:
            fill(baseline, slice_temperature=START_TEMPERATURE * scale)
            fill(anneal, n_warmup=0, n_annealing=400)
        else:
            fill(anneal, n_warmup=100, n_annealing=2000)
        step = step_seconds(problems, baseline.runs or 1, self._slices(config))
        seconds = anneal.time_limit or step * Timetable.from_config(anneal).steps_per_anneal
        fill(config.log, rows=rows_within(seconds))

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        chains = ((config.baseline.runs or 1) + RUNS_PER_BLOCK - 1) * (self._slices(config) + 1)
        return len(problems) * chains * problems[0].n * _BYTES_PER_SPIN

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive

        return drive(config, problems, supervisor, self.quantum)
