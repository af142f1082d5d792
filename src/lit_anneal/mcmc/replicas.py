"""Independent Markov chains on a group of problems, in the problems' own units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..engine.best import best_indices
from ..factor_graphs.chains import FactorChains, FactorLandscape
from ..kernels.metropolis import sa, sqa
from ..kernels.metropolis.chains import LANES, Chains, Hamiltonian, copy_lanes, recompute_energies
from ..kernels.metropolis.importance import weighted_sweep
from ..kernels.primitives.simd import aligned_zeros
from ..kernels.primitives.threads import run_team
from ..kernels.primitives.tiles import TILE
from ..problems.factors.energy import Factors
from ..problems.factors.terms import as_factors
from ..problems.pairwise.energy import Pairwise, shared_edges
from ..problems.problem import Problem, as_share, pairwise_group
from ..record.checkpoints import restore_arrays
from .base import PairwiseReplicas
from .cost import step_seconds
from .functions import FunctionChains
from .rows import RowChains
from .swaps import SwapChains

if TYPE_CHECKING:
    from ..kernels.cuda.gpu import Gpu


@dataclass(frozen=True)
class ReplicaTuning:
    """Sets how the chains are laid out and run."""

    spins_worth_waking: int = 2**18  # below this, one sweep is over before another thread is awake
    wall_height: int = 3  # in units of T, beyond what outweighs the number of constraints
    piece_values: int = 2**21  # in the states whose exact energies are worked out together
    panel_gain: int = 4  # how many entries of a panel cost as much as one of a sparse row


TUNING = ReplicaTuning()


def _hamiltonian(group: Sequence[Pairwise], scale: float) -> Hamiltonian:
    edges = shared_edges(group)
    n = group[0].n
    row, column = np.concatenate([edges, edges[::-1]], 1)
    couplings = np.array([np.tile(each.couplings, 2) / scale for each in group], np.float32)
    fields = np.array([each.fields / scale for each in group], np.float32)
    is_dense = len(row) > n * (TILE + n / TUNING.panel_gain)
    panels = np.zeros((len(group), -(-n // TILE) if is_dense else 0, n, TILE), np.float32)
    is_far = is_dense & ((column > row) | (row // TILE != column // TILE))
    panels[:, row[is_far] // TILE, column[is_far], row[is_far] % TILE] = couplings[:, is_far]
    near = np.flatnonzero(~is_far)
    near = near[np.lexsort((column[near], row[near]))]
    start = np.searchsorted(row[near], np.arange(n + 1))
    return Hamiltonian(start, column[near].astype(np.int32), couplings.take(near, 1), fields, panels)


class Replicas(PairwiseReplicas):
    """Keeps the chains on the CPU. A block's random numbers depend on the seed and its number alone."""

    def __init__(self, problems: Sequence[Problem], runs: int, slices: int, seed: int, threads: int) -> None:
        super().__init__(problems, runs, slices)
        self.blocks = -(-runs // LANES)
        self.hamiltonian = _hamiltonian(pairwise_group(problems), self.scale)
        units = len(problems) * self.blocks
        n = problems[0].n
        self.members = min(threads, units)
        self.chains = Chains(
            aligned_zeros((units, n, slices, LANES)),
            aligned_zeros((units, slices, LANES), np.float64),
            aligned_zeros((units, 4, LANES), np.uint32),
            aligned_zeros((units, LANES), np.float64),
            np.zeros((units, n), np.uint16),
        )
        self.far_fields = aligned_zeros((self.members, slices, TILE, LANES))
        self.chains.best_energy[:] = np.inf
        first_unit = as_share(problems).first * self.blocks
        for unit in range(units):
            random = np.random.default_rng([seed, *divmod(first_unit + unit, self.blocks)])
            spins = 2 * random.integers(0, 2, (LANES, n), np.int8) - 1
            self.chains.random[unit] = random.integers(1, 2**32, (4, LANES))
            self.chains.spins[unit] = spins.T[:, None]
        self.recompute_energies()

    def start_from(self, states: Sequence[np.ndarray]) -> None:
        for unit in range(len(self.chains.spins)):
            instance, block = divmod(unit, self.blocks)
            by_site = states[instance][(block * LANES + np.arange(LANES)) % len(states[instance])].T
            self.chains.spins[unit] = by_site[:, None]
            self.chains.best_bits[unit] = ((by_site > 0) << np.arange(LANES)).sum(1)
        self.recompute_energies()
        self.chains.best_energy[:] = self.chains.energy[:, 0]

    def recompute_energies(self) -> None:
        members = self.members if self.chains.spins.size > TUNING.spins_worth_waking else 1
        run_team(recompute_energies, members, self.hamiltonian, self.chains, self.far_fields)

    def thermal_sweeps(self, temperatures: np.ndarray) -> None:
        reduced = self._reduced(temperatures)
        run_team(sa.sweep, self.members, self.hamiltonian, self.chains, self.far_fields, reduced)

    def weighted_sweeps(self, betas: np.ndarray) -> np.ndarray:
        steps = (self._reduced(1 / betas[1:]), np.diff(betas) * self.scale)
        rises = np.zeros(self.chains.best_energy.shape)
        run_team(weighted_sweep, self.members, self.hamiltonian, self.chains, self.far_fields, steps, rises)
        self.recompute_energies()
        return self._by_run(rises) - (betas[-1] - betas[0]) * self.offsets

    def scramble(self, key: Sequence[int]) -> None:
        self.chains.spins[:] = (
            2 * np.random.default_rng(key).integers(0, 2, self.chains.spins.shape, np.int8) - 1
        )
        self.recompute_energies()

    def quantum_sweeps(self, fields: np.ndarray, slice_temperature: float) -> None:
        ring = self._ring(fields, slice_temperature)
        scratch = sqa.SliceScratch(self.far_fields, *aligned_zeros((2, self.members, self.slices, LANES)))
        run_team(sqa.sweep, self.members, self.hamiltonian, self.chains, ring, scratch)

    def copy_runs(self, sources: np.ndarray, targets: np.ndarray) -> None:
        copy_lanes(
            self.chains.spins.reshape(len(self.chains.spins), -1, LANES), self.chains.energy, sources, targets
        )

    def by_site(self, count: int) -> np.ndarray:
        spins = self.chains.spins.reshape(len(self.problems), self.blocks, -1, LANES)
        packed = spins[:, : count // LANES].astype(np.int8).view("V16")[..., 0]
        return np.ascontiguousarray(packed.swapaxes(1, 2)).view(np.int8)

    def copy_first_slice(self) -> None:
        self.chains.spins[:, :, 1:] = self.chains.spins[:, :, :1]
        self.chains.energy[:, 1:] = self.chains.energy[:, :1]

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        """Rearranges [unit, ..., lanes] as [instance, run, ...], without the lanes that only fill a block."""
        return np.moveaxis(values, -1, 1).reshape(len(self.problems), -1, *values.shape[1:-1])[:, : self.runs]

    def current_energies(self) -> np.ndarray:
        return self._by_run(self.chains.energy) * self.scale + self.offsets[..., None]

    def states(self) -> np.ndarray:
        return self._by_run(self.chains.spins.astype(np.int8)).swapaxes(2, 3)

    def best_states(self) -> np.ndarray:
        up = self.chains.best_bits[..., None] >> np.arange(LANES, dtype=np.uint16) & 1
        return self._by_run(2 * up.astype(np.int8) - 1)

    def lowest_states(self, count: int) -> np.ndarray:
        runs = np.argsort(self._by_run(self.chains.best_energy), 1, kind="stable")[:, :count]
        bits = self.chains.best_bits[np.arange(len(runs))[:, None] * self.blocks + runs // LANES]
        return 2 * (bits >> (runs % LANES).astype(np.uint16)[..., None] & 1).astype(np.int8) - 1

    def state_arrays(self) -> dict[str, np.ndarray]:
        return self.chains._asdict() | {"spins": self.chains.spins.astype(np.int8)}

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        restore_arrays(self.chains._asdict(), arrays)


class FactorReplicas(FactorChains):
    gpu_name = None

    def __init__(
        self, problems: Sequence[Problem], runs: int, seed: int, threads: int, wall: float | None
    ) -> None:
        super().__init__(FactorLandscape(as_factors(problems[0].hamiltonian), wall), runs, seed, threads)
        self.problems = problems


AnyReplicas = PairwiseReplicas | FactorReplicas | RowChains


def pairwise_replicas(
    problems: Sequence[Problem], runs: int, slices: int, seed: int, threads: int, gpu: "Gpu | None"
) -> PairwiseReplicas:
    if gpu is None:
        return Replicas(problems, runs, slices, seed, threads)
    from .gpu_replicas import GpuReplicas

    return GpuReplicas(problems, runs, slices, seed, gpu)


def replicas_of(
    problems: Sequence[Problem],
    runs: int,
    slices: int,
    seed: int,
    threads: int,
    hottest_stop: float = 0.0,
    gpu: "Gpu | None" = None,
) -> AnyReplicas:
    """Builds the chains that suit the energy. Only those of couplings can use a `gpu`.

    At the `hottest_stop` and below, few of the runs break a constraint.
    """
    energy = problems[0].hamiltonian
    if not energy.has_terms:
        return FunctionChains(problems, runs, seed)
    wall = 0.0
    if isinstance(energy, Factors):
        wall = energy.wall + hottest_stop * (TUNING.wall_height + np.log(1 + len(energy.hard)))
    if problems[0].mask:
        return SwapChains(problems, runs, seed, threads, 2 * wall)  # a swap changes two variables
    if isinstance(energy, Factors):
        return FactorReplicas(problems, runs, seed, threads, wall)
    return pairwise_replicas(problems, runs, slices, seed, threads, gpu)


def first_log_weights(replicas: AnyReplicas) -> np.ndarray | float:
    """Returns ln of the weights of new or scrambled runs, whose mean is the number of states."""
    if isinstance(replicas, RowChains):
        return replicas.first_log_weights
    return replicas.problems[0].space.log_size


def sweep_seconds(replicas: AnyReplicas, problems: Sequence[Problem] | None = None) -> float:
    """Returns roughly the time of a sweep of these chains, or of as many for other `problems`."""
    return step_seconds(
        problems or replicas.problems, replicas.runs, replicas.slices, bool(replicas.gpu_name)
    )


def device_notes(replicas: AnyReplicas) -> list[str]:
    return [f"the sweeps ran on {replicas.gpu_name}"] if replicas.gpu_name else []


def allowed_runs(replicas: AnyReplicas) -> np.ndarray:
    """Says which runs [I, runs] obey the constraints.

    A run pays a finite price for breaking a constraint, and then counts for nothing.
    """
    energy = replicas.problems[0].hamiltonian
    if energy.ceiling == np.inf or not energy.has_terms:
        return np.ones((len(replicas.problems), replicas.runs), bool)
    return energy(replicas.states()[:, :, 0]) < energy.ceiling


def elite_among(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Returns the best of `states` [k, n], by their exact energies."""
    return states[best_indices(energies_in_pieces(problem, states))]


def elite_of(replicas: AnyReplicas) -> np.ndarray:
    """Returns the best of the runs' records, as [I, k, n]."""
    return np.array(list(map(elite_among, replicas.problems, replicas.best_states())))


def energies_in_pieces(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Avoids a float64 copy of all the `states` [k, n], which would outweigh the run itself."""
    pieces = np.array_split(states, 1 + states.size // TUNING.piece_values)
    return np.concatenate([problem.energy(piece) for piece in pieces])
