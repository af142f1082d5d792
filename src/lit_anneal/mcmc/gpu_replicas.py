"""Markov chains on a GPU. Only the energies, and states that are asked for, come back to the host."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..kernels.cuda.colouring import greedy_colours
from ..kernels.cuda.gpu import LANES, MOST_WARPS, Gpu, Shape, one_thread_each, warps_for
from ..kernels.metropolis.chains import LANES as CPU_LANES
from ..problems.pairwise.energy import shared_edges
from ..problems.problem import Problem, as_share, pairwise_group
from ..record.checkpoints import restore_arrays
from .base import PairwiseReplicas

TILE = 16  # as in metropolis.cu


@dataclass(frozen=True)
class SweepLayout:
    least_colour_size: float = 4  # sites, on average; with fewer, tiles keep more warps busy than colours do
    sites_per_warp: int = 2  # of a colour, at least, so that its barrier is a small part of the time


LAYOUT = SweepLayout()


def _packed(is_up: np.ndarray) -> np.ndarray:
    """Turns booleans [I, padded runs, ...] into words [I * units, ...]."""
    by_lane = np.moveaxis(is_up.reshape(-1, LANES, *is_up.shape[2:]), 1, -1)
    return np.ascontiguousarray(np.packbits(by_lane, -1, "little")).view("<u4")[..., 0]


def _bits(words: np.ndarray) -> np.ndarray:
    """Turns words [...] into int8 bits [..., 32]."""
    as_bytes = np.ascontiguousarray(words)[..., None].view(np.uint8)
    return np.unpackbits(as_bytes, -1, bitorder="little").view(np.int8)


class GpuReplicas(PairwiseReplicas):
    """Keeps the chains in units of 32 runs. The noise depends on the seed, the sweep, the site and the run.

    Attributes:
        order: The sites, as a thermal sweep visits them.
        by_colour: The sites, as a quantum sweep visits them.
        sweeps: So far, which the noise depends on.
    """

    def __init__(self, problems: Sequence[Problem], runs: int, slices: int, seed: int, gpu: Gpu) -> None:
        super().__init__(problems, runs, slices)
        self.gpu = gpu
        self.gpu_name = gpu.name
        self.seed = seed
        self.n = problems[0].n
        self.first_row = as_share(problems).first
        self.units_per_instance = -(-runs // LANES)
        self.units = len(problems) * self.units_per_instance
        self.sweeps = 0
        self._hamiltonian = self._uploaded_hamiltonian()
        self._spins = gpu.zeros((self.units, slices, self.n), torch.int32)
        self._energy = gpu.zeros((self.units, slices, LANES), torch.float64)
        self._best_spins = gpu.zeros((self.units, self.n), torch.int32)
        self._best_energy = gpu.zeros((self.units, LANES), torch.float64).fill_(np.inf)
        self.scramble([seed])

    def _uploaded_hamiltonian(self) -> dict[str, Any]:
        """Returns the members of the kernels' `Hamiltonian`, and `within_tiles`."""
        upload = self.gpu.upload
        group = pairwise_group(self.problems)
        edges = shared_edges(group)
        row, column = np.concatenate([edges, edges[::-1]], 1)
        entries = np.lexsort((column, row))
        row = row[entries]
        column = column[entries]
        couplings = np.array([np.tile(each.couplings, 2)[entries] / self.scale for each in group], np.float32)
        start = np.searchsorted(row, np.arange(self.n + 1))
        colours = greedy_colours(start, column)
        sizes = np.bincount(colours)
        self.by_colour = self.order = np.argsort(colours, kind="stable")
        self._colour_size = self.n / len(sizes)
        within_tiles = None
        if self.n > TILE and self._colour_size < LAYOUT.least_colour_size:
            self.order = np.arange(self.n)
            is_near = row // TILE == column // TILE
            within_tiles = np.zeros((len(group), self.n, TILE), np.float32)
            within_tiles[:, row[is_near], column[is_near] % TILE] = couplings[:, is_near]
        return {
            "start": upload(start, np.int32),
            "neighbour": upload(column, np.int32),
            "couplings": upload(couplings, np.float32),
            "fields": upload([each.fields / self.scale for each in group], np.float32),
            "by_colour": upload(self.by_colour, np.int32),
            "colour_start": upload(np.append(0, sizes.cumsum()), np.int32),
            "within_tiles": None if within_tiles is None else upload(within_tiles, np.float32),
            "n": self.n,
            "entries": len(column),
            "colours": len(sizes),
        }

    def _launch(self, name: str, shape: Shape, **values: object) -> None:
        chains = {
            "spins": self._spins,
            "energy": self._energy,
            "best_spins": self._best_spins,
            "best_energy": self._best_energy,
            "slices": self.slices,
            "units_per_instance": self.units_per_instance,
            "in_shared": shape.shared_words > 0,
        }
        noise = {"seed": self.seed, "step": self.sweeps, "first_row": self.first_row}
        self.gpu.prepare(name, shape, **self._hamiltonian, **chains, **noise, **values)()

    def _sweep(self, name: str, sites_at_once: float, words: int, steps: int, **values: object) -> None:
        shape = Shape(self.units, warps_for(sites_at_once), self.gpu.shared_words(words))
        self._launch(name, shape, steps=steps, **values)
        self.sweeps += steps
        self.gpu.synchronize()  # a timed run sets its pace by these calls

    def _thermal_sweeps(self, temperatures: np.ndarray, **weights: torch.Tensor | None) -> None:
        is_tiled = self._hamiltonian["within_tiles"] is not None
        sites = TILE if is_tiled else self._colour_size / LAYOUT.sites_per_warp
        reduced = self.gpu.upload(self._reduced(temperatures), np.float32)
        self._sweep("thermal_sweeps", sites, self.n, len(temperatures), temperatures=reduced, **weights)

    def thermal_sweeps(self, temperatures: np.ndarray) -> None:
        self._thermal_sweeps(temperatures, rises=None, log_weights=None)

    def weighted_sweeps(self, betas: np.ndarray) -> np.ndarray:
        log_weights = self.gpu.zeros((self.units, LANES), torch.float64)
        rises = self.gpu.upload(np.diff(betas) * self.scale, np.float64)
        self._thermal_sweeps(1 / betas[1:], rises=rises, log_weights=log_weights)
        self.recompute_energies()
        return self._by_run(log_weights.cpu().numpy()) - (betas[-1] - betas[0]) * self.offsets

    def quantum_sweeps(self, fields: np.ndarray, slice_temperature: float) -> None:
        ring = self._ring(fields, slice_temperature)
        self._sweep(
            "quantum_sweeps",
            self._colour_size * self.slices / 2 / LAYOUT.sites_per_warp,
            self.slices * self.n,
            len(fields),
            slice_couplings=self.gpu.upload(ring.couplings, np.float32),
            couplings_per_step=ring.couplings.shape[1],
            temperature=float(ring.temperature),
        )

    def recompute_energies(self) -> None:
        self._launch("recompute_energies", Shape(self.units * self.slices, warps_for(self.n / MOST_WARPS)))

    def _set_spins(self, words: np.ndarray) -> None:
        """Gives every slice the words [unit, n]."""
        self._spins[:] = self.gpu.upload(words, np.uint32)[:, None]
        self.recompute_energies()

    def scramble(self, key: Sequence[int]) -> None:
        generators = (
            np.random.default_rng([*key, self.first_row + row]) for row in range(len(self.problems))
        )
        shape = (self.units_per_instance, self.n)
        self._set_spins(np.concatenate([each.integers(0, 2**32, shape, np.uint32) for each in generators]))

    def start_from(self, states: Sequence[np.ndarray]) -> None:
        runs = np.arange(self.units_per_instance * LANES)
        self._set_spins(_packed(np.array([each[runs % len(each)] > 0 for each in states])))
        self._best_spins[:] = self._spins[:, 0]
        self._best_energy[:] = self._energy[:, 0]

    def copy_runs(self, sources: np.ndarray, targets: np.ndarray) -> None:
        def padded(runs: np.ndarray) -> np.ndarray:
            return runs // self.runs * self.units_per_instance * LANES + runs % self.runs

        origins = np.arange(self.units * LANES)
        origins[padded(targets)] = padded(sources)
        on_device = self.gpu.upload(origins, np.int32)
        spins = self.gpu.zeros(tuple(self._spins.shape), torch.int32)
        arrays = {"old_spins": self._spins, "new_spins": spins, "sources": on_device}
        words = self.slices * self.n
        self.gpu.prepare(
            "gather_runs", one_thread_each(self.units * words), units=self.units, n=words, **arrays
        )()
        self._spins = spins
        by_run = self._energy.mT.reshape(-1, self.slices).index_select(0, on_device)
        self._energy = by_run.view(self.units, LANES, self.slices).mT.contiguous()

    def copy_first_slice(self) -> None:
        self._spins[:, 1:] = self._spins[:, :1]
        self._energy[:, 1:] = self._energy[:, :1]

    def _by_run(self, values: np.ndarray, runs: int | None = None) -> np.ndarray:
        """Rearranges [unit, ..., 32] as [instance, run, ...], without the lanes that only fill a unit."""
        by_run = np.moveaxis(values, -1, 1).reshape(len(self.problems), -1, *values.shape[1:-1])
        return by_run[:, : runs or self.runs]

    def current_energies(self) -> np.ndarray:
        return self._by_run(self._energy.cpu().numpy()) * self.scale + self.offsets[..., None]

    def states(self) -> np.ndarray:
        return self._by_run(2 * _bits(self._spins.cpu().numpy()) - 1)

    def by_site(self, count: int) -> np.ndarray:
        words = self._spins[:, 0].cpu().numpy().reshape(len(self.problems), -1, self.n)
        return 2 * _bits(words.swapaxes(1, 2)).reshape(len(words), self.n, -1)[..., :count] - 1

    def best_states(self) -> np.ndarray:
        return self._by_run(2 * _bits(self._best_spins.cpu().numpy()) - 1)

    def lowest_states(self, count: int) -> np.ndarray:
        runs = np.argsort(self._by_run(self._best_energy.cpu().numpy()), 1, kind="stable")[:, :count]
        units = np.arange(len(runs))[:, None] * self.units_per_instance + runs // LANES
        words = self._best_spins[self.gpu.upload(units, np.int64)].cpu().numpy()
        return 2 * (words >> (runs % LANES).astype(np.int32)[..., None] & 1).astype(np.int8) - 1

    def _in_cpu_blocks(self, values: np.ndarray) -> np.ndarray:
        """Rearranges [unit, ..., 32] as the CPU's [block, ..., 16]."""
        by_run = self._by_run(values, -(-self.runs // CPU_LANES) * CPU_LANES)
        return np.ascontiguousarray(np.moveaxis(by_run.reshape(-1, CPU_LANES, *by_run.shape[2:]), 1, -1))

    def _from_cpu_blocks(self, values: np.ndarray) -> np.ndarray:
        """Rearranges [block, ..., 16] as [instance, padded runs, ...]."""
        by_run = np.moveaxis(values, -1, 1).reshape(len(self.problems), -1, *values.shape[1:-1])
        return by_run[:, np.arange(self.units_per_instance * LANES) % by_run.shape[1]]

    def state_arrays(self) -> dict[str, np.ndarray]:
        best_bits = self._in_cpu_blocks(_bits(self._best_spins.cpu().numpy()))
        for_a_cpu = np.random.default_rng([self.seed, self.first_row, self.sweeps])
        return {
            "spins": 2 * self._in_cpu_blocks(_bits(self._spins.cpu().numpy()).swapaxes(1, 2)) - 1,
            "energy": self._in_cpu_blocks(self._energy.cpu().numpy()),
            "random": for_a_cpu.integers(1, 2**32, (len(best_bits), 4, CPU_LANES), np.uint32),
            "best_energy": self._in_cpu_blocks(self._best_energy.cpu().numpy()),
            "best_bits": np.packbits(best_bits, -1, "little").view("<u2")[..., 0],
            "gpu_sweeps": np.array(self.sweeps),
        }

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        stored = {name: array for name, array in self.state_arrays().items() if array.ndim}
        restore_arrays(stored, arrays)
        best_bits = (stored["best_bits"][..., None] >> np.arange(CPU_LANES, dtype=np.uint16) & 1).astype(bool)
        spins = self._from_cpu_blocks(stored["spins"] > 0).swapaxes(2, 3)
        energy = (
            self._from_cpu_blocks(stored["energy"]).reshape(self.units, LANES, self.slices).swapaxes(1, 2)
        )
        self._spins = self.gpu.upload(_packed(spins), np.uint32)
        self._energy = self.gpu.upload(energy, np.float64)
        self._best_spins = self.gpu.upload(_packed(self._from_cpu_blocks(best_bits)), np.uint32)
        best_energy = self._from_cpu_blocks(stored["best_energy"]).reshape(self.units, LANES)
        self._best_energy = self.gpu.upload(best_energy, np.float64)
        # A CPU counts no sweeps, but its generator's state leads to noise that has not been used.
        self.sweeps = int(arrays.get("gpu_sweeps", int(stored["random"].flat[0]) << 24))
