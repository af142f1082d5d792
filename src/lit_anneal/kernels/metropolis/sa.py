"""Simulated annealing: Metropolis sweeps in site order."""

import numpy as np

from ..primitives.jit import kernel
from ..primitives.simd import load, splat, store, where
from ..primitives.threads import share
from ..primitives.xoshiro import load_random, next_random, store_random
from .chains import LANES, Chains, Hamiltonian, accepts, add_energy, enter_site, keep_best, local_field


@kernel
def sweep(
    member: int,
    members: int,
    problem: Hamiltonian,
    chains: Chains,
    scratch: np.ndarray,
    temperatures: np.ndarray,
) -> None:
    """Makes one sweep of the first slice at each temperature."""
    units, n, slices, _ = chains.spins.shape
    stride = slices * LANES
    far = scratch[member][:1]
    for unit in range(*share(member, members, units)):
        instance = unit * len(problem.fields) // units
        spins = chains.spins[unit]
        random = load_random(chains.random[unit])
        for temperature in temperatures:
            change = splat(0.0, LANES)
            for site in range(n):
                enter_site(problem, instance, site, spins, far)
                words, random = next_random(random)
                spin = load(spins, site * stride, LANES)
                cost = (spin + spin) * local_field(problem, instance, site, spins, 0, far)
                flips = accepts(cost, temperature, words)
                store(spins, site * stride, where(flips, 0.0 - spin, spin))
                change = where(flips, change + cost, change)
            add_energy(chains.energy[unit], 0, change)
            keep_best(chains, unit, 1)
        store_random(chains.random[unit], random)
