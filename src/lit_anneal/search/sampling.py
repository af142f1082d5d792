"""The search as a sampler: independent reads, of which one may give way to a better state.

Without a time limit, the work is set to take less time than scalar anneals of 1,000 sweeps, even on AVX2.
"""

import math
from collections.abc import Callable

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

_WORK_PER_SPIN, _WORK_PER_BOND = 6000, 130  # for each read
_WORK_PER_TERM = 400  # for each call, as others take that much longer to read a model in
_READS_SHARE = 0.75  # of the work; the rest looks for a better state
_PILOT_WORK = 6e5  # that pays for one pilot of a small model
_SEARCH_READS, _SEARCH_WORK = 24, 2e7  # setting the whole search up takes half the time that these allow
_TRIED_SPINS = 19  # all their states take about 0.1 ms
_SWEEPS_PER_SPIN = 20  # a small model gains nothing from more


def _sweeps(annealer: Annealer, work: float) -> int:
    return min(int(work / annealer.sweep_work), _SWEEPS_PER_SPIN * annealer.n, READ_SWEEPS)


def _annealer(graph: Rows, work: float, seed: int) -> Annealer:
    pilots = min(1 + int(work / _PILOT_WORK), MOST_PILOTS)
    return (
        tuned_annealer(graph, new_stream(seed, 0, 0, 2), pilots=pilots)[0] if pilots > 1 else Annealer(graph)
    )


def _by_one_anneal(annealer: Annealer, work: float, starts: np.ndarray, seed: int) -> Found:
    """32 runs and the `starts`, recombined."""
    stream = new_stream(seed, 0, 0, 4)
    bits = annealer.random_runs(stream)
    found = annealer.child(bits, annealer.anneal(bits, _sweeps(annealer, work), stream), stream)[0]
    for start in starts:
        found = min(
            found, child_of(annealer.graph, [start, found.state], stream)[0], key=lambda own: own.energy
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
    """States [reads, n]. Read k is no worse than `starts[k]`; with no starts, the lowest come first."""
    began, n, bonds = clock.wall(), problem.pairwise.n, problem.pairwise.bonds
    is_tiny, read_work = n <= _TRIED_SPINS, _WORK_PER_SPIN * n + _WORK_PER_BOND * bonds
    work: float = reads * read_work + _WORK_PER_TERM * bonds
    graph = graph_of(problem, softens=not is_tiny or work > _PILOT_WORK)
    has_time = limit or (work >= _SEARCH_READS * read_work + _SEARCH_WORK and not is_tiny)
    states, energies = with_extra_spin(starts[:1]), np.zeros(len(starts[:1]))
    annealer = None
    if reads > 1:
        annealer = _annealer(graph, work, seed)
        sweeps = _sweeps(annealer, _READS_SHARE * work / math.ceil(reads / RUNS))
        states, energies = annealed_reads(annealer, reads, seed, threads, starts, sweeps)
        work *= 1 - _READS_SHARE
    lowest = states[np.argsort(energies)[:8]]
    if has_time:
        seconds = limit and max(limit - (clock.wall() - began), limit / 2)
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
