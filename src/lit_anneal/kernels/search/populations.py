"""Selection among an anneal's runs, and breeding within a population of states."""

from typing import NamedTuple

import numpy as np

from ..primitives.arrays import empty
from ..primitives.jit import allocating_kernel, inlined, kernel
from ..primitives.sparse import Rows
from ..primitives.splitmix import below
from .contraction import MOST_PARENTS
from .recombination import pattern_of, recombine

_KIN = 0.1  # states of one energy that differ in less than this share of the spins count as the same


class Population(NamedTuple):
    states: np.ndarray  # [size, n]
    energies: np.ndarray  # [size]
    members: np.ndarray  # [size] rows of the two above; those that are left come first


@kernel
def copy_runs(bits: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> None:
    for k in range(len(sources)):
        source = np.uint32(1 << sources[k])
        target = np.uint32(1 << targets[k])
        for site in range(len(bits)):
            bits[site] = bits[site] | target if bits[site] & source else bits[site] & ~target


@inlined
def _is_known(population: Population, left: int, state: np.ndarray, energy: float, tie: float) -> bool:
    for member in population.members[:left]:
        if abs(population.energies[member] - energy) <= tie:
            other = population.states[member]
            different = 0
            for site in range(len(state)):
                different += state[site] != other[site]
            if min(different, len(state) - different) <= _KIN * len(state):
                return True
    return False


@allocating_kernel
def breed(
    graph: Rows,
    population: Population,
    left: int,
    tie: float,
    hottest: float,
    noise: np.ndarray,
    stream: np.ndarray,
) -> tuple[int, int]:
    """Recombines random members. The child replaces its worst parent, or removes it if the child is known.

    Returns how many members are left, and the work done.
    """
    states, energies, members = population
    drawn = min(left, MOST_PARENTS)
    pattern = empty(states.shape[1], np.uint32)
    for k in range(drawn):
        other = k + below(stream, left - k)
        members[k], members[other] = members[other], members[k]
    pattern_of(states, members[:drawn], pattern)
    child, energy, parents, work = recombine(graph, states[members[0]], pattern, hottest, noise, stream)
    worst = 0
    for k in range(min(parents, drawn)):
        if energies[members[k]] > energies[members[worst]]:
            worst = k
    if energy >= energies[members[worst]] - tie or _is_known(population, left, child, energy, tie):
        members[worst], members[left - 1] = members[left - 1], members[worst]
        return left - 1, work
    energies[members[worst]] = energy
    for site in range(len(child)):
        states[members[worst], site] = child[site]
    return left, work
