"""What a sweep costs, from a formula so that a seed repeats its run on any machine."""

import math
from collections.abc import Sequence

from ..problems.problem import Problem

RUNS_PER_BLOCK = 16  # one for each SIMD lane
_SITE_WORK = 20  # a site's random number and decision cost as many vector multiply-adds
_FACTOR_WORK = 3  # and so does a look into a factor's values
_WORK_SECONDS = 1e-9
_QUICKER = 0.5  # than the formula, which allows for a slow CPU, a sweep usually is
_POPULATION_VALUES, _LARGEST_POPULATION, _FEWEST_RUNS = 2**26, 4096, 1024
_SWEEPS_PER_VARIABLE, _LEAST_SWEEPS = 5, 600
_CHUNK_SECONDS = 0.05  # long enough to hide Python, short enough to stop promptly


def step_seconds(problems: Sequence[Problem], runs: int, slices: int) -> float:
    """Roughly, for one SA or SQA step on one thread."""
    blocks = len(problems) * math.ceil(runs / RUNS_PER_BLOCK)
    links = problems[0].hamiltonian.links * (_FACTOR_WORK if problems[0].hamiltonian.kind == "factors" else 1)
    return _WORK_SECONDS * (blocks * slices * (links + _SITE_WORK * problems[0].n))


def population_size(problems: Sequence[Problem], count: int, sweeps: float, core_seconds: float) -> int:
    """Of each of `count` populations that make so many sweeps in this time. It fills whole blocks."""
    affordable = core_seconds / sweeps / (_QUICKER * step_seconds(problems, RUNS_PER_BLOCK, 1)) / count
    fitting = (
        _POPULATION_VALUES
        / RUNS_PER_BLOCK
        / count
        / len(problems)
        / (problems[0].n + problems[0].hamiltonian.links / 8)
    )
    return RUNS_PER_BLOCK * int(max(1, min(affordable, fitting, _LARGEST_POPULATION / RUNS_PER_BLOCK)))


def population_sweeps(problem: Problem, core_seconds: float) -> int:
    """Enough for a glass of this size to find its valleys, unless the time leaves room for too few runs."""
    affordable = core_seconds / (_QUICKER * step_seconds([problem], _FEWEST_RUNS, 1))
    return int(max(min(max(_SWEEPS_PER_VARIABLE * problem.n, _LEAST_SWEEPS), affordable), _LEAST_SWEEPS / 2))


def longest_chunk(seconds_per_step: float) -> int:
    """The most steps between two looks at the run."""
    return max(1, int(_CHUNK_SECONDS / seconds_per_step))
