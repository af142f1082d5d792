"""Markov chains that keep each run's state in a row, whatever their moves are."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..kernels.metropolis.swaps import Passage, Runs
from ..problems.energy import Energy
from ..problems.problem import Problem, as_share, mean_scale
from ..record.checkpoints import restore_arrays
from ..util.errors import require


class RowChains(ABC):
    """Holds `runs` chains for each problem, within the problems' space. It stands in for `Replicas`.

    Attributes:
        energies: What each problem's chains see, in which a forbidden state has a finite energy.
        first_log_weights: [I, runs], which make the latest random states those of T = infinity.
    """

    slices = 1
    gpu_name = None

    def __init__(self, problems: Sequence[Problem], energies: Sequence[Energy], runs: int, seed: int) -> None:
        self.problems = problems
        self.energies = energies
        self.runs = runs
        self.scale = mean_scale(problems)
        self.space = problems[0].space
        self.numbers = [as_share(problems).first + index for index in range(len(problems))]
        shape = (len(problems), runs)
        streams = [np.random.SeedSequence([seed, k]).generate_state(runs, np.uint64) for k in self.numbers]
        self.chains = Runs(
            states=np.zeros((*shape, self.space.n), np.int16),
            energy=np.zeros(shape),
            random=np.array(streams)[..., None],
            best_energy=np.full(shape, np.inf),
            best_states=np.zeros((*shape, self.space.n), np.int16),
        )
        self.first_log_weights = np.zeros(shape)
        self.scramble([seed])
        self.chains.best_states[:] = self.chains.states

    @abstractmethod
    def sweep_instance(self, index: int, runs: Runs, passage: Passage) -> None:
        """Makes the passage's sweeps on one problem's runs."""

    def _sweep(self, temperatures: np.ndarray, rises: np.ndarray) -> np.ndarray:
        log_weights = np.zeros(self.chains.energy.shape)
        for index, problem in enumerate(self.problems):
            passage = Passage(
                np.array(temperatures, float), rises, log_weights[index], float(problem.rounding)
            )
            self.sweep_instance(index, Runs(*(array[index] for array in self.chains)), passage)
        return log_weights

    def thermal_sweeps(self, temperatures: np.ndarray) -> None:
        self._sweep(temperatures, np.empty(0))

    def weighted_sweeps(self, betas: np.ndarray) -> np.ndarray:
        return self._sweep(1 / betas[1:], np.diff(betas))

    def start_from(self, states: Sequence[np.ndarray]) -> None:
        for own, given in zip(self.chains.states, states):
            own[:] = self.space.indices(given)[np.arange(self.runs) % len(given)]
        self._work_out_energies()
        self.chains.best_energy[:] = np.inf
        self.chains.best_states[:] = self.chains.states

    def scramble(self, key: Sequence[int]) -> None:
        for index, number in enumerate(self.numbers):
            random = np.random.default_rng([*key, number, 1])
            states, self.first_log_weights[index] = self.space.weighted_random(self.runs, random)
            self.chains.states[index] = self.space.indices(states)
        self._work_out_energies()

    def _work_out_energies(self) -> None:
        for energy, own, states in zip(self.energies, self.chains.energy, self.chains.states):
            own[:] = energy(self.space.values(states))

    def recompute_energies(self) -> None:
        """Has nothing to clear, as the running sums are in float64."""
        return

    def copy_runs(self, sources: np.ndarray, targets: np.ndarray) -> None:
        for array in (self.chains.states, self.chains.energy):
            array[np.divmod(targets, self.runs)] = array[np.divmod(sources, self.runs)]

    def current_energies(self) -> np.ndarray:
        return self.chains.energy[..., None].copy()

    def states(self) -> np.ndarray:
        return self.space.values(self.chains.states)[:, :, None]

    def by_site(self, count: int) -> np.ndarray:
        return np.ascontiguousarray(self.space.values(self.chains.states[:, :count]).swapaxes(1, 2))

    def best_states(self) -> np.ndarray:
        return self.space.values(self.chains.best_states)

    def lowest_states(self, count: int) -> np.ndarray:
        runs = np.argsort(self.chains.best_energy, 1, kind="stable")[:, :count]
        return self.space.values(np.take_along_axis(self.chains.best_states, runs[..., None], 1))

    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the lowest energy so far [I], which is NaN if it is forbidden, and its state [I, n]."""
        states = self.lowest_states(1)[:, 0]
        energies = np.array([problem.energy(state) for problem, state in zip(self.problems, states)])
        return np.where(energies < self.problems[0].hamiltonian.ceiling, energies, np.nan), states

    def running_energies(self) -> tuple[np.ndarray, np.ndarray]:
        return self.current_energies(), self.records()[0]

    def state_arrays(self) -> dict[str, np.ndarray]:
        return self.chains._asdict() | {"random": self.chains.random.view(np.int64)}

    def load_state_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        restore_arrays(self.state_arrays(), arrays)
        for indices in (self.chains.states, self.chains.best_states):  # the kernels check no index
            is_in_range = ((indices >= 0) & (indices < self.space.sizes)).all()
            is_sound = is_in_range and self.space.allows(self.space.values(indices)).all()
            require(is_sound, "the checkpoint's states do not fit its problem")
