"""The sweeps of SA and SQA, against NumPy with the same random numbers."""

from collections.abc import Sequence

import numpy as np

from ...kernels.cuda.gpu import Gpu
from ...kernels.metropolis.sqa import slice_coupling
from ...kernels.primitives.noise import Draw
from ...mcmc.gpu_replicas import GpuReplicas
from ...neural.models.noise import random_words
from ...problems.problem import Problem
from .cases import SEED, Comparisons, problems

_TIE = 1e-6  # in units of the scale
_RUNS = 48  # which leave half a unit empty


class PlainChains:
    """Is the kernels' twin, which visits one site at a time.

    Attributes:
        spins: [I, runs, slices, n].
    """

    def __init__(self, replicas: GpuReplicas) -> None:
        self.replicas = replicas
        self.problems: Sequence[Problem] = replicas.problems
        self.spins = replicas.states().astype(float)
        self.sweeps = replicas.sweeps
        self.matrices = np.array([problem.matrix.toarray() for problem in self.problems])
        self.fields = np.array([problem.fields for problem in self.problems])
        self.best_energy = np.full(self.spins.shape[:2], np.inf)
        self.best_spins = self.spins[:, :, 0].copy()

    @property
    def energies(self) -> np.ndarray:
        return np.array([problem.energy(spins) for problem, spins in zip(self.problems, self.spins)])

    def _costs(self, site: int) -> np.ndarray:
        """Returns what flipping a site would cost in each slice, as [I, runs, slices]."""
        local = (
            np.einsum("irpj,ij->irp", self.spins, self.matrices[:, site]) + self.fields[:, site, None, None]
        )
        return 2 * self.spins[..., site] * local

    def _next_words(self) -> np.ndarray:
        """Returns a sweep's random words [I, runs, slices + 1, n]."""
        instances, runs, slices, n = self.spins.shape
        draw = Draw(runs, self.replicas.seed, self.sweeps)
        self.sweeps += 1
        words = random_words(draw, instances, (slices + 1) * n, "cpu", self.replicas.first_row)
        return words.numpy().reshape(instances, runs, slices + 1, n)

    def _signs(self, costs: np.ndarray, temperature: float, words: np.ndarray) -> np.ndarray:
        """Returns -1 where the Metropolis rule flips, and else 1."""
        is_allowed = costs < -temperature * np.log(((words >> 9) + 0.5) / 2**23)
        is_tie = np.abs(costs) <= _TIE * self.replicas.scale
        return np.where(is_allowed & (~is_tie | (words % 2 == 1)), -1, 1)

    def _keep_best(self, slices: int) -> None:
        for number in range(slices):
            energy = self.energies[..., number]
            is_record = energy < self.best_energy - _TIE * self.replicas.scale
            self.best_energy[is_record] = energy[is_record]
            self.best_spins[is_record] = self.spins[:, :, number][is_record]

    def thermal_sweep(self, temperature: float) -> None:
        words = self._next_words()
        for site in self.replicas.order.tolist():
            self.spins[:, :, 0, site] *= self._signs(
                self._costs(site)[..., 0], temperature, words[:, :, 0, site]
            )
        self._keep_best(1)

    def quantum_sweep(self, fields: np.ndarray, temperature: float) -> None:
        slices = self.replicas.slices
        couplings = slice_coupling(np.broadcast_to(fields, self.fields.shape[1]), temperature, slices)
        paired = slices - slices % 2
        words = self._next_words()
        for site in self.replicas.by_colour.tolist():
            path = self.spins[..., site]
            for number in [*range(0, paired, 2), *range(1, paired, 2), *range(paired, slices)]:
                across = couplings[site] * (path[..., number - 1] + path[..., (number + 1) % slices])
                costs = self._costs(site)[..., number] + 2 * path[..., number] * across
                path[..., number] *= self._signs(costs, temperature, words[:, :, number, site])
        for site in self.replicas.by_colour.tolist():
            signs = self._signs(self._costs(site).sum(2), temperature, words[:, :, slices, site])
            self.spins[..., site] *= signs[..., None]
        self._keep_best(slices)


def _outcomes(replicas: GpuReplicas, twin: PlainChains) -> Comparisons:
    yield "spins", replicas.states(), twin.spins
    yield "energies", replicas.current_energies(), twin.energies
    yield "best states", replicas.best_states(), twin.best_spins
    yield "lowest energy", replicas.records()[0], twin.best_energy.min(1)


def _thermal(gpu: Gpu, group: Sequence[Problem], seed: int) -> Comparisons:
    replicas = GpuReplicas(group, _RUNS, 1, SEED + seed, gpu)
    twin = PlainChains(replicas)
    temperatures = replicas.scale * np.array([2.0, 0.7, 1.0])
    replicas.thermal_sweeps(temperatures)
    for temperature in temperatures:
        twin.thermal_sweep(temperature)
    yield from _outcomes(replicas, twin)
    betas = np.array([1.0, 1.3, 2.1]) / replicas.scale
    log_weights = np.zeros(twin.best_energy.shape)
    for rise, beta in zip(np.diff(betas), betas[1:]):
        log_weights -= rise * twin.energies[..., 0]
        twin.thermal_sweep(1 / beta)
    yield "importance weights", replicas.weighted_sweeps(betas), log_weights
    sources = np.array([0, 0, 40, _RUNS + 33])
    targets = np.array([35, 2, 7, _RUNS + 1])
    replicas.copy_runs(sources, targets)
    twin.spins[np.divmod(targets, _RUNS)] = twin.spins[np.divmod(sources, _RUNS)]
    yield from _outcomes(replicas, twin)


def sparse_sweeps(gpu: Gpu, seed: int) -> Comparisons:
    yield from _thermal(gpu, problems("ea", 7, seed, couplings="gaussian", periodic=True), seed)


def sweeps_with_ties(gpu: Gpu, seed: int) -> Comparisons:
    group = problems("ea", 6, seed, couplings="pm1", random_field=0.0)
    yield from _thermal(gpu, group, seed)


def dense_sweeps(gpu: Gpu, seed: int) -> Comparisons:
    yield from _thermal(gpu, problems("sk", 37, seed), seed)


def quantum_sweeps(gpu: Gpu, seed: int) -> Comparisons:
    group = problems("ea", 3, seed, couplings="gaussian", periodic=True)
    by_site = np.linspace(0.5, 1.5, group[0].n)
    for slices, strengths in ((6, 1.0), (7, by_site)):
        replicas = GpuReplicas(group, _RUNS, slices, SEED + seed, gpu)
        twin = PlainChains(replicas)
        fields = np.multiply.outer([2.0, 1.5, 0.8], strengths) * replicas.scale
        replicas.quantum_sweeps(fields, 2 * replicas.scale)
        for field in fields:
            twin.quantum_sweep(field, 2 * replicas.scale)
        yield from _outcomes(replicas, twin)
