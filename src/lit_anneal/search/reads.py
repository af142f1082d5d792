"""Varied low states, for callers that want more than the best."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..kernels.primitives.splitmix import new_stream
from ..kernels.primitives.threads import run_team
from ..kernels.search.sweeps import RUNS
from ..problems.problem import Problem
from ..problems.programs.penalties import penalty_form
from ..problems.programs.reduction import completed
from .anneals import Annealer, tuned_annealer
from .base import WORK_WORTH_A_THREAD
from .core import graph_of, with_extra_spin, without_extra_spin
from .elite import child_of
from .factors.space import FactorSpace
from .spaces import ConstrainedSpace, PlainSpace

READ_SWEEPS = 3000


@dataclass(frozen=True)
class ReadTuning:
    """Sets the independent anneals that give final samples."""

    small_spins: int = 200  # up to this many, the best of a few brief anneals beats one long one
    tries: int = 3  # those few
    least_sweeps: int = 50  # in each of them; a briefer one is only a quench
    reheat: float = 0.5  # of the hottest temperature: a given state is shaken, and not melted


TUNING = ReadTuning()


def draw_reads(problem: Problem, count: int, seed: int, threads: int) -> np.ndarray:
    """Draws independent low states.

    The problem is not reduced, since that would settle every tie in the same way.
    """
    annealer, _ = tuned_annealer(graph_of(problem), new_stream(seed, 0, 0, 2))
    reads = annealed_reads(annealer, count, seed, threads, np.empty((0, problem.n)), READ_SWEEPS)[0]
    return without_extra_spin(reads)


def annealed_reads(
    annealer: Annealer, count: int, seed: int, threads: int, starts: np.ndarray, sweeps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the ends of independent anneals, as states of the annealer's graph, and their energies there.

    Read k is no worse than `starts[k]`, if there is one.
    """
    given = with_extra_spin(starts[:count])
    bounds = [*range(0, len(given), RUNS), *range(len(given), count, RUNS), count]
    reads = np.empty((count, annealer.n), np.int8)
    read_energies = np.empty(count)
    tries = (
        TUNING.tries
        if annealer.n - 1 <= TUNING.small_spins and sweeps >= TUNING.tries * TUNING.least_sweeps
        else 1
    )

    def work(member: int, members: int) -> None:
        for first, last in list(itertools.pairwise(bounds))[member::members]:
            stream = new_stream(seed, first, 0, 3)
            starts_of_block = given[first:last]
            bits = np.zeros(annealer.n, np.uint32)
            lowest = np.full(RUNS, np.inf)
            lanes = np.arange(RUNS, dtype=np.uint32)
            for _ in range(tries):
                new = (
                    ((starts_of_block.T > 0) << lanes[: len(starts_of_block)]).sum(1, np.uint32)
                    if len(starts_of_block)
                    else annealer.random_runs(stream)
                )
                energies = annealer.anneal(
                    new, sweeps // tries, stream, TUNING.reheat if len(starts_of_block) else 1.0
                )
                bits ^= (bits ^ new) & ((energies < lowest) << lanes).sum(dtype=np.uint32)
                lowest = np.minimum(lowest, energies)
            for run in range(last - first):
                found = annealer.settled(bits, run)
                if len(starts_of_block):
                    found = child_of(annealer.graph, [starts_of_block[run], found.state], stream)[0]
                read_energies[first + run], reads[first + run] = found

    blocks = len(bounds) - 1
    run_team(
        work, max(1, min(threads, blocks, int(blocks * sweeps * annealer.sweep_work / WORK_WORTH_A_THREAD)))
    )
    return reads, read_energies


def varied_states(
    space: PlainSpace | ConstrainedSpace | FactorSpace, problem: Problem, count: int, seed: int, threads: int
) -> np.ndarray:
    """Calls `draw_reads`, or anneals within the constraints if the space has any."""
    if isinstance(space, FactorSpace):
        return space.reads(count, seed, threads)
    moves = space.moves
    if moves is None:
        spins = draw_reads(penalty_form(problem), count, seed, threads)
        return problem.values(spins) if problem.constraints else spins
    reads = np.empty((count, len(moves.neighbourhood.unit)), moves.neighbourhood.unit.dtype)

    def work(member: int, members: int) -> None:
        for read in range(member, count, members):
            reads[read] = moves.anneal(new_stream(seed, read, 0, 3))

    run_team(work, min(threads, count))
    return completed(problem.constraints, reads) if problem.constraints else reads
