"""What Markov chains on couplings can do, on the CPU and on a GPU alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..kernels.metropolis import sqa
from ..problems.problem import Problem, mean_scale


class PairwiseReplicas(ABC):
    """Holds `runs` chains of so many `slices` for each of I problems, in the problems' own units."""

    gpu_name: str | None = None

    def __init__(self, problems: Sequence[Problem], runs: int, slices: int) -> None:
        self.problems = problems
        self.runs = runs
        self.slices = slices
        self.scale = mean_scale(problems)
        self.offsets = np.array([[problem.pairwise.offset] for problem in problems])

    @abstractmethod
    def start_from(self, states: Sequence[np.ndarray]) -> None:
        """Starts from each problem's states [k, n] in turn, repeated to fill its runs. They count as seen."""

    @abstractmethod
    def scramble(self, key: Sequence[int]) -> None:
        """Gives every run a state drawn at T = infinity."""

    @abstractmethod
    def thermal_sweeps(self, temperatures: np.ndarray) -> None:
        """Sweeps the first slice once at each temperature."""

    @abstractmethod
    def weighted_sweeps(self, betas: np.ndarray) -> np.ndarray:
        """Sweeps at each beta but the first, and returns the rise in each run's ln w [I, runs]."""

    @abstractmethod
    def quantum_sweeps(self, fields: np.ndarray, slice_temperature: float) -> None:
        """Makes a sweep for each of the `fields`, which are [sweeps] or [sweeps, n]."""

    @abstractmethod
    def recompute_energies(self) -> None:
        """Clears the rounding that the sweeps' running sums collect."""

    @abstractmethod
    def copy_runs(self, sources: np.ndarray, targets: np.ndarray) -> None:
        """Copies runs, which are numbered through all the problems. `runs` must be a multiple of 16."""

    @abstractmethod
    def copy_first_slice(self) -> None:
        """Makes every slice of a run like its first."""

    @abstractmethod
    def current_energies(self) -> np.ndarray:
        """Returns the energies [I, runs, slices], to float32's accuracy."""

    @abstractmethod
    def states(self) -> np.ndarray:
        """Returns the states as int8 [I, runs, slices, n]."""

    @abstractmethod
    def by_site(self, count: int) -> np.ndarray:
        """Returns the states [I, n, count] of the first `count` runs, a multiple of 16."""

    @abstractmethod
    def best_states(self) -> np.ndarray:
        """Returns each run's best state, as int8 [I, runs, n]."""

    @abstractmethod
    def lowest_states(self, count: int) -> np.ndarray:
        """Returns the records [I, count, n] of the runs that have been lowest."""

    @abstractmethod
    def state_arrays(self) -> dict[str, np.ndarray]:
        """Returns what a checkpoint holds, in one form for every device."""

    @abstractmethod
    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        """Undoes `state_arrays`."""

    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the lowest energy so far [I], and its spins [I, n]."""
        spins = self.lowest_states(1)[:, 0]
        return np.array([problem.energy(state) for problem, state in zip(self.problems, spins)]), spins

    def running_energies(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the current energies [I, runs, slices], and the lowest so far [I]."""
        return self.current_energies(), self.records()[0]

    def _reduced(self, temperatures: np.ndarray) -> np.ndarray:
        return np.clip(temperatures / self.scale, 1e-30, 1e30).astype(np.float32)

    def _ring(self, fields: np.ndarray, slice_temperature: float) -> sqa.Ring:
        by_site = fields if fields.ndim == 2 else fields[:, None]
        couplings = sqa.slice_coupling(by_site, slice_temperature, self.slices)
        return sqa.Ring(
            (couplings / self.scale).astype(np.float32), self._reduced(np.array([slice_temperature]))[0]
        )
