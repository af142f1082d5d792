"""The defaults, checks and memory estimate of SA and SQA."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..config.schema import AnnealConfig, BaselineConfig, Config
from ..config.timetable import Timetable, passes_of
from ..engine.base import LIGHTNING_KEYS, Engine, unused_schedule_keys, with_scales
from ..engine.defaults import START_TEMPERATURE, Resources, filled, rows_within
from ..engine.outcome import Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import require, warn
from .cost import RUNS_PER_BLOCK, step_seconds

_FINAL_VALUE = 1e-8  # in units of the problem's scale; the paper's last temperature and field
_WARM_TEMPERATURE = 0.4  # in the same units; it shakes a given state, and does not melt it
_SLICES, _MEASURING_SLICES = 20, 256
_TIME_STEP = 0.2  # of imaginary time when SQA measures, times the scale or the field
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
    def energies(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("pairwise",) if self.quantum else ("pairwise", "factors")

    @property
    def takes_initial_states(self) -> bool:  # type: ignore[override]
        return not self.quantum

    @property
    def measures(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("anneal.final_field" if self.quantum else "anneal.final_temperature",)

    def _slices(self, baseline: BaselineConfig) -> int:
        return (baseline.slices or _SLICES) if self.quantum else 1

    def check(self, config: Config) -> None:
        require(not config.callbacks, "callbacks are Lightning plug-ins; for SA and SQA use anneal.schedule")
        require(
            config.anneal.restarts in (None, 1), "anneal.restarts is for neural protocols; use baseline.runs"
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return not config.anneal.final_key and (config.baseline.runs or ranks) >= ranks

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, not self.quantum, self.quantum)

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        quantum_keys = () if self.quantum else ("baseline.slices", "baseline.slice_temperature")
        own_schedule = ("anneal.temperature", "anneal.schedule", "anneal.knots", "baseline.final")
        thermal_keys = (
            own_schedule
            if config.anneal.final_temperature
            else ("baseline.final",) * bool(config.anneal.final_field)
        )
        return (
            "search.",
            "elimination.",
            "population.",
            "model.",
            "train.",
            "eval.",
            *LIGHTNING_KEYS,
            *quantum_keys,
            *thermal_keys,
        )

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        anneal, scales = with_scales(config.anneal, problems)
        if anneal.final_field:
            strongest = Timetable.from_config(anneal).stops[0] * max(anneal.site_fields or [1])
            own = filled(
                config.baseline,
                slices=_MEASURING_SLICES,
                slice_temperature=max(scales[0], strongest) / _TIME_STEP,
            )
            require((own.slices or 0) > 1, "anneal.final_field needs at least two baseline.slices")
            config, anneal = (
                replace(config, baseline=own),
                filled(anneal, n_annealing=4000 * (1 + len(anneal.measure_at))),
            )
        slices = self._slices(config.baseline)
        if anneal.final_temperature:
            require(not resources.is_warm, "initial_states would bias anneal.final_temperature's estimates")
            anneal = filled(anneal, n_annealing=20_000)
        if resources.is_warm and config.anneal.temperature is None:
            anneal = replace(anneal, temperature=_WARM_TEMPERATURE * scales[0])
        warmup, levels = (0, 400) if self.quantum else (100, 2000)
        anneal = filled(
            anneal, n_train=5, restarts=1, n_warmup=warmup, n_annealing=round(levels * passes_of(anneal))
        )
        blocks = resources.threads if anneal.time_limit else 2
        runs = config.baseline.runs or max(RUNS_PER_BLOCK * blocks, math.ceil(resources.kept_states / slices))
        baseline = filled(config.baseline, runs=runs, slices=_SLICES, final=_FINAL_VALUE * scales[-1])
        if resources.kept_states > runs * slices:
            warn(f"keep_samples={resources.kept_states} needs more than baseline.runs={runs}")
        if self.quantum:
            baseline = filled(baseline, slice_temperature=START_TEMPERATURE * scales[0])
        steps = Timetable.from_config(anneal).steps_per_anneal
        log = filled(
            config.log, rows=rows_within(anneal.time_limit or steps * step_seconds(problems, runs, slices))
        )
        return replace(config, anneal=anneal, baseline=baseline, log=log)

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        chains = ((config.baseline.runs or 1) + RUNS_PER_BLOCK - 1) * (self._slices(config.baseline) + 1)
        energy = problems[0].hamiltonian
        rows = energy.space.n if energy.kind == "pairwise" else 3 * energy.space.n + energy.links // 4
        return len(problems) * chains * rows * _BYTES_PER_SPIN

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import driver, importance, path_integral  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .driver import drive
        from .importance import measure
        from .path_integral import measure_in_field
        from .replicas import replicas_of

        settings, timetable = config.baseline, Timetable.from_config(config.anneal)
        replicas = replicas_of(
            problems,
            settings.runs or 1,
            self._slices(settings),
            config.seed,
            supervisor.threads,
            max(timetable.stops, default=0),
        )
        timetable = replace(timetable, time_limit=supervisor.time_left(timetable.time_limit))
        if timetable.final_field:
            return measure_in_field(replicas, timetable, config, supervisor)
        if timetable.stops:
            return measure(replicas, timetable, config.seed, supervisor)
        return drive(replicas, timetable, settings, supervisor, self.quantum)
