"""Population annealing (Hukushima and Iba, 2003; Machta, 2010): runs that are resampled as they cool."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..problems.problem import Problem, as_share
from ..record.checkpoints import restore_arrays
from .replicas import allowed_runs, first_log_weights, replicas_of

if TYPE_CHECKING:
    from ..kernels.cuda.gpu import Gpu


@dataclass(frozen=True)
class CoolingTuning:
    spread: float = 0.3  # of ln w in one level; about an eighth of the runs then die
    largest_step: float = 0.25  # of beta, where the energies have no spread left to set the step
    least_sweeps: int = 2  # at a level, so that copies of one run part ways
    freezing: float = 3.0  # beta times the scale, from which on a level needs fewer sweeps again
    recompute_every: int = 256  # sweeps, over which the kernels' float32 sums of the energy stay accurate


TUNING = CoolingTuning()
BETA, SWEEPS, LEVELS = range(3)


class Populations:
    """Holds `count` independent populations of `size` runs for each problem, all at one temperature.

    Attributes:
        log_z: [I, count] each one's estimate, of which the exponential is unbiased.
        family: [I, count, size] the run at T = infinity from which each one descends.
        counters: BETA, and the SWEEPS and LEVELS so far.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        size: int,
        count: int,
        seed: int,
        threads: int,
        stops: Sequence[float],
        gpu: "Gpu | None" = None,
    ) -> None:
        self.problems = problems
        self.size = size
        self.count = count
        self.seed = seed
        self.replicas = replicas_of(problems, size * count, 1, seed, threads, max(stops, default=0), gpu)
        self.log_z = np.zeros((len(problems), count))
        self.family = np.tile(np.arange(size), (len(problems), count, 1))
        self.counters = np.zeros(3)
        if problems[0].space.has_dead_ends:  # a rule's random states are not equally likely
            self._resample_by(np.reshape(first_log_weights(self.replicas), self.family.shape))
        else:
            self.log_z += problems[0].space.log_size

    @property
    def beta(self) -> float:
        return float(self.counters[BETA])

    def compile_kernels(self) -> None:
        """Loads the kernels, so that the clock need not include that."""
        self.replicas.thermal_sweeps(np.empty(0))
        self.replicas.copy_runs(*np.zeros((2, 0), np.int64))

    def energies(self) -> np.ndarray:
        """Returns H as [I, count, size]."""
        return self.replicas.current_energies().reshape(self.family.shape)

    def effort(self, beta: float) -> float:
        """Returns the sweeps up to this beta, in a unit.

        Most go where a glass freezes, then evenly in ln T.
        """
        return float(np.logaddexp(0, 3 * np.log(beta * self.replicas.scale / TUNING.freezing + 1e-300)))

    def between(self, first: float, last: float, fraction: float) -> float:
        """Returns the beta that this part of the effort from one to another reaches."""
        if fraction >= 1:
            return last
        effort = self.effort(first) + fraction * (self.effort(last) - self.effort(first))
        reduced = np.exp(effort / 3) * (-np.expm1(-effort)) ** (1 / 3)
        return float(reduced * TUNING.freezing / self.replicas.scale)

    def sweep(self, count: int) -> None:
        self.replicas.thermal_sweeps(np.full(count, 1 / max(self.beta, 1e-30 / self.replicas.scale)))
        self.counters[SWEEPS] += count
        if self.counters[SWEEPS] % TUNING.recompute_every < count:
            self.replicas.recompute_energies()

    def cool(self, due: float, goal: float, sweeps: int, sweeps_left: float = np.inf) -> None:
        """Passes the levels up to the beta that is `due`, on the way to the `goal`, in about so many sweeps.

        A level is as far from the last as the spread of the energies allows, or further if a time limit
        leaves too few `sweeps_left` to reach the goal that way.
        """
        last_sweep = self.counters[SWEEPS] + sweeps
        while self.beta < goal:
            spread = float(np.sqrt(self.energies().var(2).mean(1).max()))
            largest_step = TUNING.largest_step * max(self.beta, 1 / self.replicas.scale)
            step = min(TUNING.spread / (spread + 1e-300), largest_step)
            # The spread falls as beta grows, so most of the levels lie within this distance.
            distance = min(goal - self.beta, largest_step / TUNING.largest_step)
            hurried_step = distance * TUNING.least_sweeps / max(sweeps_left, 1)
            beta = min(goal, self.beta + max(step, hurried_step))
            is_chunk_over = sweeps_left < np.inf and self.counters[SWEEPS] >= last_sweep
            if beta > due or is_chunk_over:
                break
            self.resample(beta)
            self.sweep(TUNING.least_sweeps)
        self.sweep(int(max(last_sweep - self.counters[SWEEPS], 0)))

    def allowed(self) -> np.ndarray:
        """Says which runs obey the constraints, as [I, count, size]."""
        return allowed_runs(self.replicas).reshape(self.family.shape)

    def states(self) -> np.ndarray:
        """Returns the states as [I, count, size, n]."""
        return self.replicas.by_site(self.count * self.size).swapaxes(1, 2).reshape(*self.family.shape, -1)

    def resample(self, beta: float) -> None:
        self._resample_by((self.beta - beta) * self.energies())
        self.counters[BETA] = beta

    def _resample_by(self, log_weights: np.ndarray) -> None:
        """Gives each run the number of copies that its weight asks for, rounded up or down systematically."""
        top = log_weights.max(2, keepdims=True)
        bounds = np.exp(log_weights - top).cumsum(2)
        self.log_z += top[..., 0] + np.log(bounds[..., -1] / self.size)
        first = as_share(self.problems).first
        level = int(self.counters[LEVELS])
        shifts = [
            np.random.default_rng([self.seed, first + index, level, 1]).random((self.count, 1))
            for index in range(len(bounds))
        ]
        ends = np.minimum(np.floor(bounds / bounds[..., -1:] * self.size + shifts), self.size)
        copies = np.diff(ends, prepend=0).astype(np.int64).ravel()
        sources = np.repeat(np.arange(copies.size), (copies - 1).clip(0))
        targets = np.flatnonzero(copies == 0)
        self.replicas.copy_runs(sources, targets)
        self.family.flat[targets] = self.family.flat[sources]
        self.counters[LEVELS] += 1

    def family_shares(self) -> np.ndarray:
        """Returns the part of its population that each family makes up, as [I, count, size]."""
        keys = self.family + self.size * np.arange(self.log_z.size).reshape(*self.log_z.shape, 1)
        return np.bincount(keys.ravel(), minlength=keys.size).reshape(keys.shape) / self.size

    def _bookkeeping(self) -> dict[str, np.ndarray]:
        return {"log_z": self.log_z, "family": self.family, "population_clock": self.counters}

    def state_arrays(self) -> dict[str, np.ndarray]:
        return self.replicas.state_arrays() | self._bookkeeping()

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self.replicas.load_state_arrays(arrays)
        restore_arrays(self._bookkeeping(), arrays)
