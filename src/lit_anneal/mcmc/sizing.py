"""The settings of populations, for population annealing and for teaching a network."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..config.schema import PopulationConfig
from ..engine.defaults import GPU_THREADS, filled
from ..problems.problem import Problem
from .cost import RUNS_PER_BLOCK, population_size, population_sweeps

_COUNT = 16  # populations, whose scatter then gives a fair error bar
_BYTES_PER_VALUE = 10


def with_population(
    given: PopulationConfig, problems: Sequence[Problem], seconds: float, threads: int, on_gpu: bool
) -> PopulationConfig:
    """Returns the settings that so much time pays for."""
    core_seconds = seconds * (GPU_THREADS if on_gpu else threads)
    sweeps = population_sweeps(problems[0], core_seconds / len(problems))
    population = filled(given, count=_COUNT, sweeps=sweeps)
    assert population.count and population.sweeps
    size = given.members or population_size(problems, population.count, population.sweeps, core_seconds)
    return replace(population, members=math.ceil(size / RUNS_PER_BLOCK) * RUNS_PER_BLOCK)


def population_bytes(population: PopulationConfig, problems: Sequence[Problem]) -> int:
    values = problems[0].n + problems[0].hamiltonian.running_terms
    runs = (population.members or 0) * (population.count or 0)
    return _BYTES_PER_VALUE * len(problems) * runs * values
