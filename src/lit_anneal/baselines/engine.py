"""The defaults, checks and memory estimate of SA and SQA."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..config.defaults import START_TEMPERATURE, Resources, fill, rows_within
from ..config.schema import Config
from ..errors import require, warn
from ..problems.problem import Problem
from ..services.engine import LIGHTNING_KEYS, Engine, fill_scales, unused_schedule_keys
from ..services.outcome import Outcome
from ..services.supervisor import Supervisor
from ..timetable import Timetable, passes_of
from .cost import RUNS_PER_BLOCK, step_seconds

_FINAL_VALUE = 1e-8  # in units of the problem's scale; the paper's last temperature and field
_WARM_TEMPERATURE = 0.4  # in the same units; it shakes a given state, and does not melt it
_BYTES_PER_SPIN = 7  # a float in the chain, and bytes for its copies in the outcome


@dataclass(frozen=True)
class MonteCarloEngine(Engine):
    """SA, or SQA if `quantum`."""

    quantum: bool = False

    memory_keys = "baseline.runs, baseline.slices"
    repeats_key = "baseline.runs"
    pools_repeats = True
    least_steps = 100

    @property
    def takes_initial_states(self) -> bool:  # type: ignore[override]
        return not self.quantum

    @property
    def measures(self) -> bool:  # type: ignore[override]
        return not self.quantum

    def _slices(self, config: Config) -> int:
        return config.baseline.slices if self.quantum else 1

    def check(self, config: Config) -> None:
        require(not config.callbacks, "callbacks are Lightning plug-ins; for SA and SQA use anneal.schedule")
        require(
            config.anneal.restarts in (None, 1), "anneal.restarts is for neural protocols; use baseline.runs"
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return config.anneal.final_temperature is None and (config.baseline.runs or ranks) >= ranks

    def unused_keys(self, config: Config) -> dict[str, float | None]:
        return unused_schedule_keys(config, not self.quantum, self.quantum)

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        quantum_keys = () if self.quantum else ("baseline.slices", "baseline.slice_temperature")
        own_schedule = ("anneal.temperature", "anneal.schedule", "anneal.knots", "baseline.final")
        thermal_keys = own_schedule if config.anneal.final_temperature else ()
        return ("model.", "train.", "eval.", *LIGHTNING_KEYS, *quantum_keys, *thermal_keys)

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        anneal, baseline, is_unset = config.anneal, config.baseline, config.anneal.temperature is None
        scales = fill_scales(config, problems)
        if anneal.final_temperature:
            require(not resources.is_warm, "initial_states would bias anneal.final_temperature's estimates")
            fill(anneal, n_annealing=20_000)
        if resources.is_warm and is_unset:
            anneal.temperature = _WARM_TEMPERATURE * scales[0]
        fill(anneal, n_train=5, restarts=1)
        blocks = resources.threads if anneal.time_limit else 2
        runs = max(RUNS_PER_BLOCK * blocks, math.ceil(resources.kept_states / self._slices(config)))
        fill(baseline, runs=runs, final=_FINAL_VALUE * scales[-1])
        if resources.kept_states > (baseline.runs or 1) * self._slices(config):
            warn(f"keep_samples={resources.kept_states} needs more than baseline.runs={baseline.runs}")
        if self.quantum:
            fill(baseline, slice_temperature=START_TEMPERATURE * scales[0])
            fill(anneal, n_warmup=0, n_annealing=round(400 * passes_of(anneal)))
        else:
            fill(anneal, n_warmup=100, n_annealing=round(2000 * passes_of(anneal)))
        step = step_seconds(problems, baseline.runs or 1, self._slices(config))
        seconds = anneal.time_limit or step * Timetable.from_config(anneal).steps_per_anneal
        fill(config.log, rows=rows_within(seconds))

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        chains = ((config.baseline.runs or 1) + RUNS_PER_BLOCK - 1) * (self._slices(config) + 1)
        return len(problems) * chains * problems[0].n * _BYTES_PER_SPIN

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive
        from .importance import measure

        if config.anneal.final_temperature:
            return measure(config, problems, supervisor)
        return drive(config, problems, supervisor, self.quantum)
