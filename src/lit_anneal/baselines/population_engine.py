"""The defaults, checks and memory estimate of population annealing."""

from collections.abc import Sequence
from dataclasses import replace

from ..config.schema import AnnealConfig, Config, PopulationConfig
from ..config.timetable import Timetable
from ..engine.base import LIGHTNING_KEYS, Engine, unused_schedule_keys, with_scales
from ..engine.defaults import Resources, filled, rows_within
from ..engine.outcome import Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import require
from .cost import RUNS_PER_BLOCK, population_size, population_sweeps

_USUAL_SECONDS, _USUAL_THREADS = 2, 2  # without a time limit; a seed must repeat its run on any machine
_COUNT = 16
_BYTES_PER_VALUE = 10


def with_population(
    given: PopulationConfig, problems: Sequence[Problem], core_seconds: float
) -> PopulationConfig:
    """The settings that so much time pays for."""
    population = filled(
        given, count=_COUNT, sweeps=population_sweeps(problems[0], core_seconds / len(problems))
    )
    size = given.members or population_size(
        problems, population.count or 1, population.sweeps or 1, core_seconds
    )
    return replace(population, members=-(-size // RUNS_PER_BLOCK) * RUNS_PER_BLOCK)


def population_bytes(population: PopulationConfig, problems: Sequence[Problem]) -> int:
    energy = problems[0].hamiltonian
    values = energy.space.n + (energy.links // 8 if energy.kind == "factors" else 0)
    return _BYTES_PER_VALUE * len(problems) * (population.members or 0) * (population.count or 0) * values


class PopulationEngine(Engine):
    energies = ("pairwise", "factors")
    memory_keys = "population.members, population.count"
    repeats_key = "population.count"
    pools_repeats = True
    measures = ("anneal.final_temperature",)
    least_steps = 100

    def check(self, config: Config) -> None:
        require(
            not config.callbacks, "callbacks are Lightning plug-ins, and protocol=pa does not use Lightning"
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return config.population.count is None or config.population.count >= 4 * ranks

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, False, False) | {"anneal.n_warmup": 0}

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        own_schedule = ("anneal.schedule", "anneal.knots", "anneal.restarts", "population.teach")
        return (
            "search.",
            "elimination.",
            "model.",
            "train.",
            "eval.",
            "baseline.",
            *LIGHTNING_KEYS,
            *own_schedule,
        )

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        anneal, given = with_scales(config.anneal, problems)[0], config.population
        limit, anneal = anneal.time_limit, filled(anneal, n_train=5)
        if anneal.n_annealing and not limit:
            require(
                given.sweeps is None, "population.sweeps and anneal.n_annealing both set the length; give one"
            )
            given = replace(given, sweeps=anneal.n_annealing * (anneal.n_train or 1))
        core_seconds = limit * resources.threads if limit else _USUAL_SECONDS * _USUAL_THREADS
        population = with_population(
            given, problems[: resources.instances] if limit else problems, core_seconds
        )
        anneal = replace(
            filled(anneal, n_annealing=-(-(population.sweeps or 1) // (anneal.n_train or 1))), restarts=1
        )
        log = filled(config.log, rows=rows_within(limit or _USUAL_SECONDS))
        return replace(
            config, anneal=anneal, population=replace(population, sweeps=config.population.sweeps), log=log
        )

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        return population_bytes(config.population, problems)

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import population_driver  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from .population import Populations
        from .population_driver import drive

        settings, table = config.population, Timetable.from_config(config.anneal)
        assert settings.members and settings.count
        populations = Populations(
            problems, settings.members, settings.count, config.seed, supervisor.threads, table.stops
        )
        return drive(
            populations, replace(table, time_limit=supervisor.time_left(table.time_limit)), supervisor
        )
