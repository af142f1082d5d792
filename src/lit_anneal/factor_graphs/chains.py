"""Independent Markov chains on a sum of factors, in the problem's own units."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..kernels.factors.metropolis import FIELDS, LANES, FactorChainState, Model, sweep
from ..kernels.metropolis.chains import copy_lanes
from ..kernels.primitives.lookup import WINDOW
from ..kernels.primitives.simd import aligned_zeros
from ..kernels.primitives.threads import run_team
from ..problems.factors.energy import Factors
from ..record.checkpoints import restore_arrays
from ..util.errors import require

_SHORT = 3  # variables; a longer term keeps a running entry
_NONE = np.zeros(0)


class FactorLandscape:
    """Holds what all the chains on one energy share. Breaking a constraint costs `wall`."""

    def __init__(self, energy: Factors, wall: float | None = None) -> None:
        self.energy = replace(energy, penalty=wall or energy.wall)
        self.scale = energy.scale
        vars(self.energy)["extents"] = energy.extents
        strides = energy.strides
        term = energy.entry_terms
        n = energy.space.n
        first = energy.extents.first
        last = energy.extents.last
        is_long = energy.arities > _SHORT
        place = np.arange(strides.nnz) - strides.indptr[term]
        self.long_strides = strides[np.flatnonzero(is_long)]
        links = np.zeros((strides.nnz, FIELDS), np.int64)
        for k in range(2):
            other = np.minimum(strides.indptr[term] + k + (place <= k), strides.nnz - 1)
            links[:, k] = strides.indices[other]
            links[:, k + 2] = strides.data[other] * (k + 1 < energy.arities[term])
        own_row = n + is_long.cumsum()[term] - 1
        has_row = is_long[term]
        running = np.column_stack([own_row, strides.indices, np.ones_like(term), -strides.data])
        links[has_row, :4] = running[has_row]
        links[:, :2] *= LANES
        links[:, 4] = strides.data
        links[:, 5] = (energy.bases - first)[term]
        links[:, 6] = first[term]
        keys = 2 * strides.indices.astype(np.int64) + (last - first >= WINDOW)[term]
        order = np.argsort(keys, kind="stable")
        unit = np.abs(energy.values).max(initial=0) or 1.0
        values = np.append(
            np.where(energy.forbids, self.energy.penalty, energy.values) / unit, np.zeros(WINDOW)
        )
        self.model = Model(
            energy.space.sizes.astype(np.int32),
            np.searchsorted(keys[order], np.arange(2 * n + 1)),
            links[order].astype(np.int32),
            (energy.weights[term[order]] * unit / self.scale).astype(np.float32),
            values.clip(-1e30, 1e30).astype(np.float32),
            np.append(energy.forbids, np.zeros(WINDOW)).astype(np.float32)[: None if len(energy.hard) else 0],
            np.searchsorted(keys[order][has_row[order]], 2 * np.arange(n + 1)),
            np.ascontiguousarray(links[order][has_row[order]][:, [0, 4]], np.int32),
        )


class FactorChains:
    """Runs Markov chains on a sum of factors.

    A block's random numbers depend on the seed and its number alone. It stands in for SA's `Replicas`.
    """

    slices = 1

    def __init__(self, landscape: FactorLandscape, runs: int, seed: int, threads: int) -> None:
        self.landscape = landscape
        self.runs = runs
        self.energy = landscape.energy
        self.scale = landscape.scale
        blocks = -(-runs // LANES)
        self.space = landscape.energy.space
        self.members = min(threads, blocks)
        self.chains = FactorChainState(
            aligned_zeros((blocks, self.space.n + landscape.long_strides.shape[0], LANES), np.uint32),
            aligned_zeros((blocks, LANES), np.float64),
            aligned_zeros((blocks, 4, LANES), np.uint32),
            aligned_zeros((blocks, LANES), np.float64),
            aligned_zeros((blocks, self.space.n, LANES), np.uint32),
        )
        randoms = [np.random.default_rng([seed, block]) for block in range(blocks)]
        self.chains.random[:] = [each.integers(1, 2**32, (4, LANES)) for each in randoms]
        self.start_from([np.concatenate([self.space.random(LANES, each) for each in randoms])])

    def _set_states(self, states: np.ndarray) -> None:
        """Sets the states from [k, n], repeated to fill the runs."""
        rows = self.chains.rows
        entries = self.space.indices(states).T.astype(np.int64)
        entries = np.vstack([entries, self.landscape.long_strides @ entries])[
            :, np.arange(len(rows) * LANES) % len(states)
        ]
        rows[:] = entries.reshape(-1, len(rows), LANES).swapaxes(0, 1)
        self.recompute_energies()

    def _by_run(self, rows: np.ndarray) -> np.ndarray:
        """Returns the states [all runs, n], with the lanes that only fill a block."""
        return self.space.values(
            rows[:, : self.space.n].astype(np.int16).swapaxes(1, 2).reshape(-1, self.space.n)
        )

    def start_from(self, states: Sequence[np.ndarray]) -> None:
        self._set_states(states[0])
        self.chains.best_energy[:] = math.inf
        self.chains.best_states[:] = self.chains.rows[:, : self.space.n]

    def scramble(self, key: Sequence[int]) -> None:
        self._set_states(self.space.random(self.chains.energy.size, np.random.default_rng(key)))

    def copy_runs(self, sources: np.ndarray, targets: np.ndarray) -> None:
        copy_lanes(self.chains.rows, self.chains.energy[:, None], sources, targets)

    def by_site(self, count: int) -> np.ndarray:
        """Returns the states [1, n, count] of the first `count` runs, a multiple of 16."""
        rows = self.chains.rows[: count // LANES, : self.space.n]
        return self.space.values(rows.astype(np.int16).swapaxes(0, 1).reshape(1, self.space.n, -1))

    def recompute_energies(self) -> None:
        energies = self.energy(self._by_run(self.chains.rows)) - self.energy.floor
        self.chains.energy[:] = energies.reshape(-1, LANES) / self.scale

    def _sweep(self, temperatures: np.ndarray, rises: np.ndarray) -> np.ndarray:
        reduced = np.clip(temperatures / self.scale, 1e-30, 1e30)
        log_weights = np.zeros(self.chains.energy.shape)
        run_team(
            sweep,
            self.members,
            self.landscape.model,
            self.chains,
            reduced.astype(np.float32),
            rises,
            log_weights,
        )
        return log_weights.reshape(1, -1)[:, : self.runs]

    def thermal_sweeps(self, temperatures: np.ndarray) -> None:
        self._sweep(temperatures, _NONE)

    def weighted_sweeps(self, betas: np.ndarray) -> np.ndarray:
        rises = self._sweep(1 / betas[1:], np.diff(betas) * self.scale)
        self.recompute_energies()
        return rises - (betas[-1] - betas[0]) * self.energy.floor

    def current_energies(self) -> np.ndarray:
        """Returns the energies [1, runs, 1], with the walls, and to float32's accuracy."""
        return self.chains.energy.reshape(1, -1, 1)[:, : self.runs] * self.scale + self.energy.floor

    def running_energies(self) -> tuple[np.ndarray, np.ndarray]:
        return self.current_energies(), self.records()[0]

    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the best state so far [1, n], after its energy [1], which is NaN if it is forbidden."""
        energy, broken = self.energy.totals(state := self.lowest_states(1)[0])
        return np.where(broken, np.nan, energy), state

    def lowest_states(self, count: int) -> np.ndarray:
        """Returns the records [1, count, n] of the runs that have been lowest."""
        block, lane = np.divmod(
            np.argsort(self.chains.best_energy.ravel()[: self.runs], kind="stable")[:count], LANES
        )
        return self.space.values(self.chains.best_states[block, :, lane].astype(np.int16))[None]

    def states(self) -> np.ndarray:
        """Returns the states as [1, runs, 1, n]."""
        return self._by_run(self.chains.rows)[None, : self.runs, None]

    def best_states(self) -> np.ndarray:
        """Returns each run's best state, as [1, runs, n]."""
        return self._by_run(self.chains.best_states)[None, : self.runs]

    def state_arrays(self) -> dict[str, np.ndarray]:
        return self.chains._asdict() | {"rows": self.chains.rows[:, : self.space.n]}

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        restore_arrays(self.state_arrays(), arrays)
        is_sound = all(
            (rows < self.space.sizes[:, None]).all() for rows in (arrays["rows"], arrays["best_states"])
        )
        require(is_sound, "the checkpoint's states do not fit its problem")
        self._set_states(self._by_run(self.chains.rows))
        self.chains.energy[:] = arrays["energy"]
