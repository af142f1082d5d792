"""Recombination, after Houdayer and Martin's renormalisation for optimisation.

The parents' blocks become the spins of a smaller graph. That is reduced and annealed, its runs are the
parents of a smaller graph again, and so on down. The best state so far is a parent at every level.
"""

import numpy as np

from ..primitives.arrays import empty
from ..primitives.jit import allocating_kernel, kernel
from ..primitives.sparse import Rows
from .contraction import contract, find_blocks
from .graphs import settle
from .reduction import reduce, restore
from .sweeps import COLDEST, QUENCH_SWEEPS, RUNS, SITE_WORK, randomise, round_graph, run_energies, sweep

# Found by scans on 3D glasses, where halving or doubling any of them costs little.
_BLOCK_SHARE = 0.5  # the most blocks, over the spins; the parents are as many as that allows
_SWEEPS = 200
_LEVEL_WORK = 90  # sweeps that cost as much as finding the blocks, contracting and reducing
_LEAST_SHRINK = 0.9  # a level that keeps more of its spins is the last


@kernel
def rank_runs(bits: np.ndarray, energies: np.ndarray, best: np.ndarray, pattern: np.ndarray) -> None:
    """Fills in the `best` run, and the `pattern` of all runs from best to worst. `energies` is used up."""
    for rank in range(RUNS):
        run = 0
        for other in range(RUNS):
            if energies[other] < energies[run]:
                run = other
        energies[run] = np.inf
        for site in range(len(bits) if rank == 0 else 0):
            best[site] = 2 * np.int64(bits[site] >> run & 1) - 1
            pattern[site] = 0
        lane_bit = np.uint32(1 << run)
        bit = np.uint32(1 << rank)
        for site in range(len(bits)):
            pattern[site] |= bit if ((bits[site] & lane_bit) != 0) != (best[site] > 0) else np.uint32(0)


@allocating_kernel
def recombine(
    graph: Rows, base: np.ndarray, pattern: np.ndarray, hottest: float, noise: np.ndarray, stream: np.ndarray
) -> tuple[np.ndarray, float, int, int]:
    """Returns a state no worse than `base`, its energy, how many parents it has, and the work that it
    took.
    """
    energies = empty(RUNS, np.float64)
    work = 0
    parents = 0
    levels = []
    while len(base):
        block, count, used = find_blocks(graph, pattern, int(_BLOCK_SHARE * len(base)))
        smaller, trail = reduce(contract(graph, base, block, count))
        levels.append((graph, base, block, trail))
        n = len(trail.kept)
        parents = parents or used
        work += _LEVEL_WORK * (len(graph.value) + SITE_WORK * len(base))
        work += min(_SWEEPS, n) * (len(smaller.value) + SITE_WORK * n)
        is_stuck = n > _LEAST_SHRINK * len(base) and len(levels) > 1
        graph = smaller
        base = empty(n, np.int8)
        pattern = empty(n, np.uint32)
        bits = empty(n, np.uint32)
        randomise(bits, stream)
        rounded = round_graph(graph, hottest)
        sweep(rounded, bits, (1.0, COLDEST), min(_SWEEPS, n), noise, stream)
        sweep(rounded, bits, (0.0, 0.0), QUENCH_SWEEPS, noise, stream)
        for site in range(n):
            bits[site] |= 1  # run 0 is the best state so far
        run_energies(graph, bits, energies)
        rank_runs(bits, energies, base, pattern)
        if is_stuck:
            break
    energy = 0.0
    for level in range(len(levels) - 1, -1, -1):
        graph, above, block, trail = levels[level]
        flips = empty(len(trail.kept) + len(trail.removed), np.int8)
        child = empty(len(above), np.int8)
        restore(trail, base, flips)
        for site in range(len(child)):
            child[site] = above[site] * flips[block[site]]
        base = child
        energy = settle(graph, child)
    return base, energy, parents, work


@kernel
def pattern_of(states: np.ndarray, chosen: np.ndarray, pattern: np.ndarray) -> None:
    """Fills in the pattern of `states[chosen]`."""
    pattern[:] = 0
    base = states[chosen[0]]
    for rank in range(1, len(chosen)):
        state = states[chosen[rank]]
        bit = np.uint32(1 << rank)
        for site in range(len(base)):
            pattern[site] |= bit if state[site] != base[site] else np.uint32(0)
