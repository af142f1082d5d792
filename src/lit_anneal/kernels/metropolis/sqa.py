"""Simulated quantum annealing by path-integral Monte Carlo, on P slices in a ring."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import kernel
from ..primitives.simd import load, splat, store, where
from ..primitives.threads import share
from ..primitives.xoshiro import load_random, next_random, store_random
from .chains import LANES, Chains, Hamiltonian, accepts, add_energy, enter_site, keep_best, local_field


class Ring(NamedTuple):
    """Holds the coupling between slices and their temperature, in units of the problem's scale."""

    couplings: np.ndarray  # J_perp [step, n], or [step, 1] if the field is the same everywhere
    temperature: float  # PT


class SliceScratch(NamedTuple):
    far: np.ndarray  # [member, slices, TILE, 16]
    costs: np.ndarray  # [member, slices, 16] of a global move
    changes: np.ndarray  # [member, slices, 16] of the energy, in this step


def slice_coupling(field: np.ndarray, slice_temperature: float, slices: int) -> np.ndarray:
    """Returns J_perp = -PT/2 log tanh(Gamma / PT). A lone slice is its own neighbour, which is a constant."""
    coupling = -slice_temperature / 2 * np.log(np.tanh(np.maximum(field / slice_temperature, 1e-300)))
    return coupling * (slices > 1)


@kernel
def sweep(
    member: int, members: int, problem: Hamiltonian, chains: Chains, ring: Ring, scratch: SliceScratch
) -> None:
    """Takes one step per J_perp: a local move on every spin of every slice, then a global one per site."""
    units, n, slices, _ = chains.spins.shape
    stride = slices * LANES
    temperature = ring.temperature
    far = scratch.far[member]
    costs = scratch.costs[member]
    changes = scratch.changes[member]
    for unit in range(*share(member, members, units)):
        instance = unit * len(problem.fields) // units
        spins = chains.spins[unit]
        random = load_random(chains.random[unit])
        for couplings in ring.couplings:
            changes[:] = 0
            for site in range(n):
                enter_site(problem, instance, site, spins, far)
                first = site * stride
                coupling = couplings[min(site, len(couplings) - 1)]
                before = load(spins, first + stride - LANES, LANES)
                for at in range(0, stride, LANES):
                    words, random = next_random(random)
                    spin = load(spins, first + at, LANES)
                    after = load(spins, first + (at + LANES if at + LANES < stride else 0), LANES)
                    cost = (spin + spin) * local_field(problem, instance, site, spins, at, far)
                    flips = accepts(cost + (spin + spin) * coupling * (before + after), temperature, words)
                    before = where(flips, 0.0 - spin, spin)
                    store(spins, first + at, before)
                    store(changes, at, load(changes, at, LANES) + where(flips, cost, 0.0))
            for site in range(n):
                enter_site(problem, instance, site, spins, far)
                first = site * stride
                total = splat(0.0, LANES)
                for at in range(0, stride, LANES):
                    spin = load(spins, first + at, LANES)
                    cost = spin * local_field(problem, instance, site, spins, at, far)
                    store(costs, at, cost + cost)
                    total += cost + cost
                words, random = next_random(random)
                flips = accepts(total, temperature, words)
                for at in range(0, stride, LANES):
                    store(spins, first + at, load(spins, first + at, LANES) * where(flips, -1.0, 1.0))
                    store(changes, at, load(changes, at, LANES) + where(flips, load(costs, at, LANES), 0.0))
            for at in range(0, stride, LANES):
                add_energy(chains.energy[unit], at, load(changes, at, LANES))
            keep_best(chains, unit, slices)
        store_random(chains.random[unit], random)
