"""The defaults, checks and memory estimate of population annealing."""

import itertools
import math
from collections.abc import Sequence, Set
from dataclasses import replace

from ..config.goal import Control
from ..config.keys import keys_of
from ..config.schema import AnnealConfig, Config
from ..engine.base import unused_schedule_keys, with_scales
from ..engine.defaults import Resources, filled, rows_within
from ..engine.gpus import asks_for_gpu, own_gpu
from ..engine.group import GroupRun
from ..engine.outcome import Outcome
from ..mcmc.sizing import population_bytes, with_population
from ..problems.problem import Problem
from ..util.errors import require
from .sweeping import SweepingEngine

# These stand in for a time limit and the threads, since a seed must repeat its run on any machine.
_USUAL_SECONDS = 2
_USUAL_THREADS = 2
_MOST_MEASURED = 20  # instances in one group


class PopulationEngine(SweepingEngine):
    energies = ("pairwise", "factors", "function")
    obeys_masks = True
    memory_keys = "population.members, population.count"
    repeats_key = "population.count"
    pools_repeats = True
    measures_at: tuple[Control, ...] = ("temperature",)
    least_steps = 100

    def runs_and_slices(self, config: Config) -> tuple[int, int]:
        return (config.population.members or 1) * (config.population.count or 1), 1

    def check(self, config: Config) -> None:
        require(
            not config.callbacks, "callbacks are Lightning plug-ins, and protocol=pa does not use Lightning"
        )

    def in_groups(self, config: Config, problems: list[Problem]) -> list[list[Problem]]:
        """Measures many instances a few at a time, since together their populations would have to be tiny."""
        count = math.ceil(len(problems) / _MOST_MEASURED) if config.anneal.goal.is_thermal else 1
        bounds = [len(problems) * k // count for k in range(count + 1)]
        return [problems[first:last] for first, last in itertools.pairwise(bounds)]

    def can_copy(self, config: Config, ranks: int) -> bool:
        return config.population.count is None or config.population.count >= 4 * ranks

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return unused_schedule_keys(anneal, thermal=False, quantum=False) | {"anneal.n_warmup": 0}

    def keys_read(self, config: Config) -> Set[str]:
        # The spread of the energies sets the schedule.
        unread = {"anneal.schedule", "anneal.knots", "anneal.restarts", "population.teach"}
        return keys_of("anneal", "population") - unread

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        anneal = filled(with_scales(config.anneal, problems)[0], n_train=5)
        assert anneal.n_train
        given = config.population
        limit = anneal.time_limit
        on_gpu = asks_for_gpu(config.trainer)
        if limit:
            population = with_population(
                given, problems[: resources.instances], limit, resources.threads, on_gpu
            )
        else:
            if anneal.n_annealing:
                conflict = "population.sweeps and anneal.n_annealing both set the length; give one"
                require(given.sweeps is None, conflict)
                given = replace(given, sweeps=anneal.n_annealing * anneal.n_train)
            population = with_population(given, problems, _USUAL_SECONDS, _USUAL_THREADS, on_gpu)
        levels = math.ceil((population.sweeps or 1) / anneal.n_train)
        return replace(
            config,
            anneal=replace(filled(anneal, n_annealing=levels), restarts=1),
            population=replace(population, sweeps=config.population.sweeps),
            log=filled(config.log, rows=rows_within(limit or _USUAL_SECONDS)),
        )

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        return population_bytes(config.population, problems)

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import population_annealing  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from ..mcmc.populations import Populations
        from .population_annealing import PopulationAnnealing

        size = config.population.members
        count = config.population.count
        assert size and count
        gpu = own_gpu(config.trainer, run.context.place)
        populations = Populations(
            problems, size, count, config.seed, run.threads, config.anneal.goal.stops, gpu
        )
        return run.loop.run(PopulationAnnealing(populations, run.timetable(), run))
