"""What a sweep costs, from a formula so that a seed repeats its run on any machine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.defaults import GPU_THREADS
from ..problems.problem import Problem

RUNS_PER_BLOCK = 16  # one for each SIMD lane


@dataclass(frozen=True)
class SweepCosts:
    work_seconds: float = 1e-9  # for one vector multiply-add, on a slow CPU
    site_work: int = 20  # a site's random number and decision cost as many multiply-adds
    swap_seconds: float = 6e-8  # for one attempt on couplings
    link_seconds: float = 8e-9  # more, for each term of one of the two variables of a sum of factors
    call_seconds: float = 1e-4  # for a call of a function, or of a rule, which is a guess
    value_seconds: float = 3e-8  # more, for each value that it is given
    usual_speed_up: float = 0.5  # a sweep usually takes this part of what the formula says
    chunk_seconds: float = 0.05  # long enough to hide Python, short enough to stop promptly


@dataclass(frozen=True)
class PopulationSizing:
    most_values: int = 2**26  # in all the runs together, which bounds their memory
    largest: int = 4096  # runs in one population; beyond that, time is better spent on sweeps
    fewest_runs: int = 1024  # over all the populations; sweeps are given up to afford so many
    sweeps_per_variable: int = 5  # about what a glass needs to find its valleys
    least_sweeps: int = 600  # for a small problem; a tight time limit may halve it


COSTS = SweepCosts()
SIZING = PopulationSizing()


def step_seconds(problems: Sequence[Problem], runs: int, slices: int, on_gpu: bool = False) -> float:
    """Returns roughly the time of one SA or SQA step, on one thread or on a GPU."""
    problem = problems[0]
    energy = problem.hamiltonian
    if not energy.has_terms:
        calls = problem.n * (problem.n if problem.space.has_dead_ends else 1)
        return len(problems) * (calls * COSTS.call_seconds + runs * problem.n**2 * COSTS.value_seconds)
    if problem.mask:  # couplings are read only when a swap is accepted
        links = energy.links / 8 if energy.has_couplings else energy.links
        return len(problems) * runs * (problem.n * COSTS.swap_seconds + links * COSTS.link_seconds)
    blocks = len(problems) * math.ceil(runs / RUNS_PER_BLOCK)
    work = problems[0].hamiltonian.sweep_work + COSTS.site_work * problems[0].n
    at_once = np.clip(blocks / 2, 1, GPU_THREADS) if on_gpu else 1
    return COSTS.work_seconds * (blocks * slices * work) / float(at_once)


def population_size(problems: Sequence[Problem], count: int, sweeps: float, core_seconds: float) -> int:
    """Returns the size, in whole blocks, of `count` populations that make so many sweeps in this time."""
    block_seconds = COSTS.usual_speed_up * step_seconds(problems, RUNS_PER_BLOCK, 1)
    affordable = core_seconds / sweeps / block_seconds / count
    values_per_run = problems[0].n + problems[0].hamiltonian.links / 8
    fitting = SIZING.most_values / RUNS_PER_BLOCK / count / len(problems) / values_per_run
    return RUNS_PER_BLOCK * int(max(1, min(affordable, fitting, SIZING.largest / RUNS_PER_BLOCK)))


def population_sweeps(problem: Problem, core_seconds: float) -> int:
    """Returns enough sweeps for a glass of this size, unless the time then leaves room for too few runs."""
    wanted = max(SIZING.sweeps_per_variable * problem.n, SIZING.least_sweeps)
    affordable = core_seconds / (COSTS.usual_speed_up * step_seconds([problem], SIZING.fewest_runs, 1))
    return int(max(min(wanted, affordable), SIZING.least_sweeps / 2))


def longest_chunk(seconds_per_step: float) -> int:
    """Returns the most steps between two ticks of the run's loop."""
    return max(1, int(COSTS.chunk_seconds / seconds_per_step))
