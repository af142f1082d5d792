"""What SA and SQA share. A block is 16 independent runs, one per SIMD lane, with xoshiro128++ in each."""

from typing import NamedTuple

import numpy as np

from ..primitives.jit import inlined, kernel
from ..primitives.simd import Vec, absolute, load, peek, splat, store, to_bits, to_doubles, where
from ..primitives.threads import share
from ..primitives.tiles import TILE, add_products, store_tile, zero_tile
from ..primitives.vector_math import log, unit_interval
from ..primitives.xoshiro import LANES

_TIE = 1e-6  # in units of the problem's scale: above float32's rounding of a local field


class Hamiltonian(NamedTuple):
    """Holds the symmetric J, in units of the problem's scale, as sparse rows plus dense panels.

    A panel has the couplings of TILE consecutive sites, but for those to earlier sites of the same panel.
    The rest stay put until a site's turn, so their fields are one matrix product. Sparse problems have none.
    """

    start: np.ndarray  # [n + 1]
    neighbour: np.ndarray  # [entries]
    couplings: np.ndarray  # [instance, entries]
    fields: np.ndarray  # [instance, n]
    panels: np.ndarray  # [instance, panels, n, TILE]


class Chains(NamedTuple):
    """Holds the whole state of the Markov chains, for each unit = instance * blocks + block."""

    spins: np.ndarray  # [unit, n, slices, 16]
    energy: np.ndarray  # [unit, slices, 16] float64, without the offset
    random: np.ndarray  # [unit, 4, 16]
    best_energy: np.ndarray  # [unit, 16]
    best_bits: np.ndarray  # [unit, n] bit k is run k's best state


@inlined
def accepts(cost: Vec, temperature: float, words: Vec) -> Vec:
    """Applies the Metropolis rule, except that a tie is accepted half the time.

    That keeps detailed balance, and stops free spins and domain walls from cycling in lock-step.
    """
    allowed = cost < log(unit_interval(words)) * -temperature
    return allowed & ((absolute(cost) > _TIE) | ((words & 1) > 0))


@inlined
def enter_site(problem: Hamiltonian, instance: int, site: int, spins: np.ndarray, far: np.ndarray) -> None:
    """At a panel's first site, this puts the fields from its couplings in `far`, which is [slices,
    TILE, 16].
    """
    if problem.panels.shape[1] and site % TILE == 0:
        panel = problem.panels[instance, site // TILE]
        stride = spins.shape[1] * LANES
        for at in range(0, len(far) * LANES, LANES):
            tile = zero_tile()
            for other in range(len(spins)):
                tile = add_products(tile, panel, other * TILE, 1, load(spins, other * stride + at, LANES))
            store_tile(far, at * TILE, tile)


@inlined
def local_field(
    problem: Hamiltonian, instance: int, site: int, spins: np.ndarray, at: int, far: np.ndarray
) -> Vec:
    """Returns h + sum_j J_j s_j in the slice at `at`. Four partial sums hide the multiply-add's latency."""
    stride = spins.shape[1] * LANES
    neighbour = problem.neighbour
    couplings = problem.couplings[instance]
    edge = peek(problem.start, site)
    last = peek(problem.start, site + 1)
    a = splat(problem.fields[instance, site], LANES)
    b = c = d = splat(0.0, LANES)
    if problem.panels.shape[1]:
        d = load(far, at * TILE + site % TILE * LANES, LANES)
    while edge + 4 <= last:
        a += load(spins, peek(neighbour, edge) * stride + at, LANES) * peek(couplings, edge)
        b += load(spins, peek(neighbour, edge + 1) * stride + at, LANES) * peek(couplings, edge + 1)
        c += load(spins, peek(neighbour, edge + 2) * stride + at, LANES) * peek(couplings, edge + 2)
        d += load(spins, peek(neighbour, edge + 3) * stride + at, LANES) * peek(couplings, edge + 3)
        edge += 4
    while edge < last:
        a += load(spins, peek(neighbour, edge) * stride + at, LANES) * peek(couplings, edge)
        edge += 1
    return (a + b) + (c + d)


@inlined
def add_energy(energy: np.ndarray, at: int, change: Vec) -> None:
    store(energy, at, load(energy, at, LANES) + to_doubles(change))


@kernel
def recompute_energies(
    member: int, members: int, problem: Hamiltonian, chains: Chains, far: np.ndarray
) -> None:
    """Clears the rounding that the sweeps' running sums collect."""
    units, n, slices, _ = chains.spins.shape
    for unit in range(*share(member, members, units)):
        instance = unit * len(problem.fields) // units
        spins = chains.spins[unit]
        energy = chains.energy[unit]
        energy[:] = 0
        for site in range(n):
            enter_site(problem, instance, site, spins, far[member])
            for at in range(0, slices * LANES, LANES):
                field = local_field(problem, instance, site, spins, at, far[member])
                spin = load(spins, site * slices * LANES + at, LANES)
                add_energy(energy, at, spin * (field + problem.fields[instance, site]) * -0.5)


@inlined
def keep_best(chains: Chains, unit: int, slices: int) -> None:
    """Copies out the runs in which one of the first `slices` slices beats the run's record."""
    spins = chains.spins[unit]
    bits = chains.best_bits[unit]
    stride = chains.spins.shape[2] * LANES
    for at in range(0, slices * LANES, LANES):
        energy = load(chains.energy[unit], at, LANES)
        record = load(chains.best_energy, unit * LANES, LANES)
        better = to_bits(energy < record - _TIE)
        if better:
            store(chains.best_energy, unit * LANES, where(energy < record - _TIE, energy, record))
            for site in range(len(bits)):
                up = to_bits(load(spins, site * stride + at, LANES) > 0.0)
                bits[site] = (bits[site] & ~better) | (up & better)


@kernel
def copy_lanes(rows: np.ndarray, energy: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> None:
    """Copies lanes of `rows` [unit, row, 16] and `energy` [unit, slices, 16]. No source may be a target."""
    for k in range(len(sources)):
        unit, lane = divmod(sources[k], LANES)
        to_unit, to_lane = divmod(targets[k], LANES)
        for row in range(rows.shape[1]):
            rows[to_unit, row, to_lane] = rows[unit, row, lane]
        for row in range(energy.shape[1]):
            energy[to_unit, row, to_lane] = energy[unit, row, lane]
