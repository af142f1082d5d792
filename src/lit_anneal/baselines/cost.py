"""What a sweep costs, from a formula so that a seed repeats its run on any machine."""

import math
from collections.abc import Sequence

from ..problems.problem import Problem

RUNS_PER_BLOCK = 16  # one for each SIMD lane
_SITE_WORK = 20  # a site's random number and decision cost as many vector multiply-adds
_FACTOR_WORK = 3  # and so does a look into a factor's values
_WORK_SECONDS = 1e-9
_CHUNK_SECONDS = 0.05  # long enough to hide Python, short enough to stop promptly


def step_seconds(problems: Sequence[Problem], runs: int, slices: int) -> float:
    """Roughly, for one SA or SQA step on one thread."""
    blocks = len(problems) * math.ceil(runs / RUNS_PER_BLOCK)
    links = problems[0].hamiltonian.links * (_FACTOR_WORK if problems[0].hamiltonian.kind == "factors" else 1)
    return _WORK_SECONDS * (blocks * slices * (links + _SITE_WORK * problems[0].n))


def longest_chunk(seconds_per_step: float) -> int:
    """The most steps between two looks at the run."""
    return max(1, int(_CHUNK_SECONDS / seconds_per_step))
