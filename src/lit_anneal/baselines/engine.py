"""The defaults, checks and memory estimate of SA and SQA."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from ..config.goal import Control
from ..config.keys import keys_of
from ..config.schema import AnnealConfig, BaselineConfig, Config
from ..config.timetable import Timetable, passes_of
from ..engine.base import unused_schedule_keys, with_scales
from ..engine.defaults import START_TEMPERATURE, Resources, filled, gpu_width, rows_within
from ..engine.gpus import asks_for_gpu, own_gpu
from ..engine.group import GroupRun
from ..engine.outcome import Outcome
from ..mcmc.cost import RUNS_PER_BLOCK, step_seconds
from ..problems.problem import Problem
from ..util.errors import require, warn
from .sweeping import SweepingEngine


@dataclass(frozen=True)
class MonteCarloDefaults:
    """Gives temperatures and fields in units of the problem's scale."""

    final_value: float = 1e-8  # the paper's last temperature and field
    warm_temperature: float = 0.4  # shakes a given state, and does not melt it
    slices: int = 20  # the paper's
    measuring_slices: int = 256  # which make the temperature low enough for a ground state
    time_step: float = 0.2  # of imaginary time when SQA measures, times the scale or the field
    sweeps_per_level: int = 5  # as many as the paper's gradient steps
    gpu_values: int = 2**26  # in all the chains on a GPU, whose final states the host has to hold
    gpu_path_values: int = 2**22  # the same when SQA measures, which it does on the host
    levels_to_measure_field: int = 4000  # for each stop, since paths of many slices settle slowly
    levels_to_measure_temperature: int = 20_000  # which keep the variance of ln w small
    function_moves: int = 10_000  # in the anneal of a function, each of which is one call of it
    function_runs: int = 256  # which cost a call little more than a few do


DEFAULTS = MonteCarloDefaults()
_BYTES_PER_VALUE = 7  # a float in the chain, and bytes for its copies in the outcome


class MonteCarloEngine(SweepingEngine):
    """Holds what SA and SQA share."""

    memory_keys = "baseline.runs, baseline.slices"
    repeats_key = "baseline.runs"
    pools_repeats = True
    least_steps = 100
    warmup_sweeps: int
    levels: int

    def slices(self, baseline: BaselineConfig) -> int:
        return 1

    def runs_and_slices(self, config: Config) -> tuple[int, int]:
        return config.baseline.runs or 1, self.slices(config.baseline)

    def check(self, config: Config) -> None:
        require(not config.callbacks, "callbacks are Lightning plug-ins; for SA and SQA use anneal.schedule")
        require(
            config.anneal.restarts in (None, 1), "anneal.restarts is for neural protocols; use baseline.runs"
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return config.anneal.goal.is_optimum and (config.baseline.runs or ranks) >= ranks

    def keys_read(self, config: Config) -> Set[str]:
        keys = keys_of("anneal") | {"baseline.runs"}
        if config.anneal.goal.is_optimum:
            return keys | {"baseline.final"}
        if config.anneal.goal.is_thermal:  # importance sampling finds its own way down
            return keys - {"anneal.temperature", "anneal.schedule", "anneal.knots"}
        return keys

    def _with_lengths(
        self, config: Config, problems: Sequence[Problem], resources: Resources, lowest_scale: float
    ) -> Config:
        """Fills in the numbers of sweeps, runs and rows."""
        levels = round(self.levels * passes_of(config.anneal))
        anneal = filled(config.anneal, n_warmup=self.warmup_sweeps, n_annealing=levels)
        anneal = filled(anneal, n_train=DEFAULTS.sweeps_per_level, restarts=1)
        slices = self.slices(config.baseline)
        on_gpu = asks_for_gpu(config.trainer)
        usual_runs = RUNS_PER_BLOCK * (resources.threads if anneal.time_limit else 2)
        if on_gpu:
            values = DEFAULTS.gpu_path_values if anneal.goal.is_quantum else DEFAULTS.gpu_values
            most_runs = values / (resources.instances * slices * problems[0].n)
            usual_runs = gpu_width(resources.instances, most_runs, 2 * RUNS_PER_BLOCK)
        runs = config.baseline.runs or max(usual_runs, math.ceil(resources.kept_states / slices))
        if resources.kept_states > runs * slices:
            warn(f"keep_samples={resources.kept_states} needs more than baseline.runs={runs}")
        final = DEFAULTS.final_value * lowest_scale
        baseline = filled(config.baseline, runs=runs, slices=DEFAULTS.slices, final=final)
        steps = Timetable.from_config(anneal).steps_per_anneal
        seconds = anneal.time_limit or steps * step_seconds(problems, runs, slices, on_gpu)
        log = filled(config.log, rows=rows_within(seconds))
        return replace(config, anneal=anneal, baseline=baseline, log=log)

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        chains = ((config.baseline.runs or 1) + RUNS_PER_BLOCK - 1) * (self.slices(config.baseline) + 1)
        energy = problems[0].hamiltonian
        values = energy.space.n if energy.has_couplings else 3 * energy.space.n + 2 * energy.running_terms
        return len(problems) * chains * values * _BYTES_PER_VALUE

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import annealing, importance, path_integral  # noqa: F401


class SAEngine(MonteCarloEngine):
    energies = ("pairwise", "factors", "function")
    obeys_masks = True
    takes_initial_states = True
    measures_at: tuple[Control, ...] = ("temperature",)
    warmup_sweeps = 100
    levels = 2000

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, thermal=True, quantum=False)

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        anneal, scales = with_scales(config.anneal, problems)
        if not problems[0].hamiltonian.has_terms:
            sweeps = max(DEFAULTS.function_moves // problems[0].n, self.least_steps)
            anneal = filled(anneal, n_warmup=sweeps // 30, n_annealing=sweeps, n_train=1)
            config = replace(
                config,
                baseline=filled(config.baseline, runs=max(DEFAULTS.function_runs, resources.kept_states)),
            )
        if anneal.goal.is_thermal:
            require(not resources.is_warm, f"initial_states would bias {anneal.goal.key}'s estimates")
            anneal = filled(anneal, n_annealing=DEFAULTS.levels_to_measure_temperature)
        if resources.is_warm and config.anneal.temperature is None:
            anneal = replace(anneal, temperature=DEFAULTS.warm_temperature * scales[0])
        return self._with_lengths(replace(config, anneal=anneal), problems, resources, scales[-1])

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from ..mcmc.replicas import replicas_of
        from .annealing import SimulatedAnnealing
        from .importance import ImportanceSampling

        goal = config.anneal.goal
        gpu = own_gpu(config.trainer, run.context.place)
        replicas = replicas_of(
            problems, *self.runs_and_slices(config), config.seed, run.threads, goal.highest, gpu
        )
        if goal.is_thermal:
            return run.loop.run(ImportanceSampling(replicas, run.timetable(), config.seed, run))
        return run.loop.run(SimulatedAnnealing(replicas, run.timetable(), config.baseline, run))


class SQAEngine(MonteCarloEngine):
    measures_at: tuple[Control, ...] = ("field",)
    warmup_sweeps = 0  # the pre-anneal takes its place
    levels = 400

    def slices(self, baseline: BaselineConfig) -> int:
        return baseline.slices or DEFAULTS.slices

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, thermal=False, quantum=True)

    def keys_read(self, config: Config) -> Set[str]:
        return super().keys_read(config) | {"baseline.slices", "baseline.slice_temperature"}

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        anneal, scales = with_scales(config.anneal, problems)
        baseline = config.baseline
        if anneal.goal.is_quantum:
            strongest = max(scales[0], anneal.goal.highest * max(anneal.site_fields or [1]))
            baseline = filled(baseline, slices=DEFAULTS.measuring_slices)
            baseline = filled(baseline, slice_temperature=strongest / DEFAULTS.time_step)
            require(self.slices(baseline) > 1, f"{anneal.goal.key} needs at least two baseline.slices")
            anneal = filled(
                anneal, n_annealing=DEFAULTS.levels_to_measure_field * (1 + len(anneal.measure_at))
            )
        baseline = filled(baseline, slice_temperature=START_TEMPERATURE * scales[0])
        config = replace(config, anneal=anneal, baseline=baseline)
        return self._with_lengths(config, problems, resources, scales[-1])

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from ..mcmc.replicas import pairwise_replicas
        from .annealing import SimulatedQuantumAnnealing
        from .path_integral import PathIntegralSampling

        settings = config.baseline
        gpu = own_gpu(config.trainer, run.context.place)
        replicas = pairwise_replicas(problems, *self.runs_and_slices(config), config.seed, run.threads, gpu)
        if config.anneal.goal.is_quantum:
            return run.loop.run(PathIntegralSampling(replicas, run.timetable(), config, run))
        return run.loop.run(SimulatedQuantumAnnealing(replicas, run.timetable(), settings, run))
