"""The search as a sampler: independent reads, of which one may give way to a better state.

Without a time limit, the work is set to take less time than scalar anneals of 1,000 sweeps, even on AVX2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels.primitives.sparse import Rows
from ..kernels.primitives.splitmix import new_stream
from ..kernels.search.graphs import settle
from ..kernels.search.sweeps import RUNS
from ..problems.problem import Problem
from ..util import clock
from .anneals import Annealer, tuned_annealer
from .core import graph_of, with_extra_spin, without_extra_spin
from .elite import Found, child_of
from .exhaustive import try_all_states
from .pilots import MOST_PILOTS
from .reads import READ_SWEEPS, annealed_reads
from .search import Budget, Search


@dataclass(frozen=True)
class SamplerBudget:
    """Gives the work of a call without a time limit, which is to end sooner than plain SA would."""

    work_per_spin: int = 6000  # for each read
    work_per_bond: int = 130  # for each read
    work_per_term: int = 400  # for each call, as others take that much longer to read a model in
    reads_share: float = 0.75  # of the work; the rest looks for a better state
    pilot_work: float = 6e5  # that pays for one pilot of a small model
    search_reads: int = 24  # setting the whole search up takes half the time of so many reads,
    search_work: float = 2e7  # and of this much work more
    tried_spins: int = 19  # all their states take about 0.1 ms
    sweeps_per_spin: int = 20  # a small model gains nothing from more


BUDGET = SamplerBudget()


def _sweeps(annealer: Annealer, work: float) -> int:
    return min(int(work / annealer.sweep_work), BUDGET.sweeps_per_spin * annealer.n, READ_SWEEPS)


def _annealer(graph: Rows, work: float, seed: int) -> Annealer:
    pilots = min(1 + int(work / BUDGET.pilot_work), MOST_PILOTS)
    return (
        tuned_annealer(graph, new_stream(seed, 0, 0, 2), pilots=pilots)[0] if pilots > 1 else Annealer(graph)
    )


def _by_one_anneal(annealer: Annealer, work: float, starts: np.ndarray, seed: int) -> Found:
    """Recombines 32 runs and the `starts`."""
    stream = new_stream(seed, 0, 0, 4)
    bits = annealer.random_runs(stream)
    found = annealer.child(bits, annealer.anneal(bits, _sweeps(annealer, work), stream), stream)[0]
    for start in starts:
        found = min(
            found,
            child_of(annealer.graph, [start, found.state], stream)[0],
            key=lambda candidate: candidate.energy,
        )
    return found


def searched_reads(
    problem: Problem,
    reads: int,
    starts: np.ndarray,
    seed: int,
    threads: int,
    limit: float | None,
    watch: Callable[[], bool],
) -> np.ndarray:
    """Returns states [reads, n].

    Read k is no worse than `starts[k]`; with no starts, the lowest come first.
    """
    began = clock.now()
    n = problem.pairwise.n
    bonds = problem.pairwise.bonds
    is_tiny = n <= BUDGET.tried_spins
    read_work = BUDGET.work_per_spin * n + BUDGET.work_per_bond * bonds
    work: float = reads * read_work + BUDGET.work_per_term * bonds
    graph = graph_of(problem, softens=not is_tiny or work > BUDGET.pilot_work)
    has_time = limit or (work >= BUDGET.search_reads * read_work + BUDGET.search_work and not is_tiny)
    states = with_extra_spin(starts[:1])
    energies = np.zeros(len(starts[:1]))
    annealer = None
    if reads > 1:
        annealer = _annealer(graph, work, seed)
        sweeps = _sweeps(annealer, BUDGET.reads_share * work / math.ceil(reads / RUNS))
        states, energies = annealed_reads(annealer, reads, seed, threads, starts, sweeps)
        work *= 1 - BUDGET.reads_share
    lowest = states[np.argsort(energies)[:8]]
    if has_time:
        seconds = limit and max(limit - (clock.now() - began), limit / 2)
        island_work = min(work, Budget().least_work) / 2
        search = Search(problem, Budget(seconds, island_work, island_work), seed, threads)
        search.offer(without_extra_spin(lowest))
        search.run(watch)
        best: Found | None = Found(settle(graph, state := with_extra_spin(search.answer())), state)
    elif is_tiny:
        best = try_all_states(graph, 1, lambda: True)
    else:
        best = _by_one_anneal(annealer or _annealer(graph, work, seed), work, lowest[:1], seed)
    assert best
    if reads == 1:
        return without_extra_spin(best.state[None])
    if best.energy < energies.min() - problem.pairwise.rounding:
        place = energies.argmin() if len(starts) else energies.argmax()
        energies[place], states[place] = best
    return without_extra_spin(states if len(starts) else states[np.argsort(energies, kind="stable")])
