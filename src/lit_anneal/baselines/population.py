"""Population annealing (Hukushima and Iba, 2003; Machta, 2010): runs that are resampled as they cool."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problems.problem import Problem, as_share
from ..record.checkpoints import restore_arrays
from .replicas import allowed_runs, replicas_of

_SPREAD = 0.3  # of ln w in one level; about an eighth of the runs then die
_LEAST_SWEEPS = 2  # at a level
_FREEZING = 3.0  # beta times the scale, from which on a level needs fewer sweeps again
_RECOMPUTE_EVERY = 256  # sweeps, over which the kernels' float32 sums of the energy stay accurate
BETA, SWEEPS, LEVELS = range(3)


class Populations:
    """`count` independent ones of `size` runs for each problem, all at one temperature.

    Attributes:
        log_z: [I, count] each one's estimate, of which the exponential is unbiased.
        family: [I, count, size] the run at T = infinity from which each one descends.
        clock: BETA, and the SWEEPS and LEVELS so far.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        size: int,
        count: int,
        seed: int,
        threads: int,
        stops: Sequence[float],
    ) -> None:
        self.problems, self.size, self.count, self.seed = problems, size, count, seed
        self.replicas = replicas_of(problems, size * count, 1, seed, threads, max(stops, default=0))
        self.log_z = np.full((len(problems), count), problems[0].hamiltonian.space.log_size)
        self.family, self.clock = np.tile(np.arange(size), (len(problems), count, 1)), np.zeros(3)

    @property
    def beta(self) -> float:
        return float(self.clock[BETA])

    def compile_kernels(self) -> None:
        """So that the clock need not include it."""
        self.replicas.thermal_sweeps(np.empty(0))
        self.replicas.copy_runs(*np.zeros((2, 0), np.int64))

    def energies(self) -> np.ndarray:
        """[I, count, size]"""
        return self.replicas.current_energies().reshape(self.family.shape)

    def effort(self, beta: float) -> float:
        """The sweeps up to this beta, in a unit. Most go where a glass freezes, and then evenly in ln T."""
        return float(np.logaddexp(0, 3 * np.log(beta * self.replicas.scale / _FREEZING + 1e-300)))

    def between(self, first: float, last: float, fraction: float) -> float:
        """The beta that this part of the effort from one to another reaches."""
        effort = self.effort(first) + fraction * (self.effort(last) - self.effort(first))
        return (
            last
            if fraction >= 1
            else float(np.exp(effort / 3) * (-np.expm1(-effort)) ** (1 / 3) * _FREEZING / self.replicas.scale)
        )

    def sweep(self, count: int) -> None:
        self.replicas.thermal_sweeps(np.full(count, 1 / max(self.beta, 1e-30 / self.replicas.scale)))
        self.clock[SWEEPS] += count
        if self.clock[SWEEPS] % _RECOMPUTE_EVERY < count:
            self.replicas.recompute_energies()

    def cool(self, due: float, goal: float, sweeps: int) -> None:
        """Through the levels up to the beta that is `due`, on the way to the `goal`, in about so many sweeps.

        A level is as far from the last as the spread of the energies allows.
        """
        last = self.clock[SWEEPS] + sweeps
        while self.beta < goal:
            spread = float(np.sqrt(self.energies().var(2).mean(1).max()))
            step = min(_SPREAD / (spread + 1e-300), max(self.beta, 1 / self.replicas.scale) / 4)
            if (beta := min(goal, self.beta + step)) > due:
                break
            self.resample(beta)
            self.sweep(_LEAST_SWEEPS)
        self.sweep(int(max(last - self.clock[SWEEPS], 0)))

    def allowed(self) -> np.ndarray:
        """[I, count, size]"""
        return allowed_runs(self.replicas).reshape(self.family.shape)

    def states(self) -> np.ndarray:
        """[I, count, size, n]"""
        return self.replicas.by_site(self.count * self.size).swapaxes(1, 2).reshape(*self.family.shape, -1)

    def resample(self, beta: float) -> None:
        """Systematically: a run gets the number of copies that its weight asks for, rounded up or down."""
        log_weights = (self.beta - beta) * self.energies()
        top = log_weights.max(2, keepdims=True)
        bounds = np.exp(log_weights - top).cumsum(2)
        self.log_z += top[..., 0] + np.log(bounds[..., -1] / self.size)
        first = as_share(self.problems).first
        shifts = [
            np.random.default_rng([self.seed, first + k, int(self.clock[LEVELS]), 1]).random((self.count, 1))
            for k in range(len(bounds))
        ]
        ends = np.minimum(np.floor(bounds / bounds[..., -1:] * self.size + shifts), self.size)
        copies = np.diff(ends, prepend=0).astype(np.int64).ravel()
        sources = np.repeat(np.arange(copies.size), (copies - 1).clip(0))
        targets = np.flatnonzero(copies == 0)
        self.replicas.copy_runs(sources, targets)
        self.family.flat[targets] = self.family.flat[sources]
        self.clock[[BETA, LEVELS]] = beta, self.clock[LEVELS] + 1

    def family_shares(self) -> np.ndarray:
        """[I, count, size]: the part of its population that each family makes up."""
        keys = self.family + self.size * np.arange(self.log_z.size).reshape(*self.log_z.shape, 1)
        return np.bincount(keys.ravel(), minlength=keys.size).reshape(keys.shape) / self.size

    def _own_arrays(self) -> dict[str, np.ndarray]:
        return {"log_z": self.log_z, "family": self.family, "population_clock": self.clock}

    def state_arrays(self) -> dict[str, Any]:
        return self.replicas.state_arrays() | self._own_arrays()

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self.replicas.load_state_arrays(arrays)
        restore_arrays(self._own_arrays(), arrays)
