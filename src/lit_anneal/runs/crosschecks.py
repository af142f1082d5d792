"""The classical engines' second opinion on a model's free energy, quantum energy and solution count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.defaults import START_TEMPERATURE
from ..engine.outcome import QuantumPart, ThermalPart
from ..exact.hamiltonians import SIZES, flipping_operator, ground_state, largest_basis
from ..mcmc.cost import step_seconds
from ..mcmc.functions import FunctionChains
from ..mcmc.replicas import AnyReplicas, replicas_of
from ..measure.counting import Witnesses
from ..measure.field import strengths_of
from ..measure.quantum_checks import add_v_score, check_energy
from ..measure.thermal_checks import check_network, check_on_held_out, thermal_curve
from ..problems.factors.energy import Factors
from ..problems.problem import Problem
from ..record.measurements import Quantum, Thermal
from ..search.factors.space import FactorSpace
from ..search.reads import draw_reads
from ..search.search import Budget, Search


@dataclass(frozen=True)
class CrossCheckBudget:
    """Keeps the checks to a small part of a run."""

    search_work: float = 3e8  # a tenth of a second or two
    reads: int = 64  # independent anneals, which land in different valleys
    most_tried_states: int = 2**12  # of a problem whose optima are found by trying all
    most_read_spins: int = 2000  # a larger problem's anneals would take too long
    most_images: int = 16  # of a state under shifts of its values
    wall_factor: float = 100  # times the walls that SA gives to constraints, so that no chain breaks one
    fewest_plain_moves: int = 32  # for an energy of unknown cost,
    most_plain_moves: int = 4000  # whose calls are otherwise a quarter of the run's own steps
    metropolis_seconds: float = 0.3  # for the chains that start from a network's samples
    most_elements: int = 2**19  # of a Hamiltonian that is diagonalised as a check
    snapshots: int = 32  # along those chains,
    most_snapshot_values: int = 2**23  # unless they would take more memory than this


BUDGET = CrossCheckBudget()


@dataclass(frozen=True)
class CrossChecks:
    """Finds states without the sampler that is checked. `steps` are those of its run."""

    problem: Problem
    seed: int
    steps: int

    @property
    def _plain_moves(self) -> int:
        return int(np.clip(self.steps // 4, BUDGET.fewest_plain_moves, BUDGET.most_plain_moves))

    def _chains(self, runs: int, temperature: float) -> tuple[AnyReplicas, float]:
        """Returns Markov chains and the sweeps that they can afford. A function's sweep is a single move."""
        problem = self.problem
        if not problem.hamiltonian.has_terms:
            return FunctionChains([problem], runs, self.seed, moves=1), self._plain_moves
        replicas = replicas_of([problem], runs, 1, self.seed, 1, BUDGET.wall_factor * temperature)
        return replicas, BUDGET.metropolis_seconds / step_seconds([problem], runs, 1)

    def _annealed(self, count: int) -> np.ndarray:
        """Returns the ends of independent anneals, or none if they would take long."""
        energy = self.problem.hamiltonian
        if self.problem.mask or not energy.has_terms:
            chains, affordable = self._chains(count, 0.0)
            sweeps = int(np.clip(affordable, 2, BUDGET.most_plain_moves))
            chains.thermal_sweeps(np.linspace(1, 0, sweeps) ** 2 * START_TEMPERATURE * energy.scale)
            return chains.states()[0, :, 0]
        if isinstance(energy, Factors):
            return FactorSpace(energy).reads(count, self.seed, 1, BUDGET.search_work)
        if self.problem.n > BUDGET.most_read_spins:
            return np.empty((0, self.problem.n), np.int8)
        return draw_reads(self.problem, count, self.seed, 1)

    def _with_images(self, states: np.ndarray) -> np.ndarray:
        """Adds the states with every value shifted alike, which a model that breaks that symmetry omits."""
        space = self.problem.space
        shifts = range(min(space.largest, BUDGET.most_images))
        images = np.concatenate([space.shifted(states, shift) for shift in shifts])
        return np.array(list({state.tobytes(): state for state in images[space.allows(images)]}.values()))

    def _valley_floors(self, best: np.ndarray) -> np.ndarray:
        states = [best]
        if self.problem.hamiltonian.has_terms and not self.problem.mask:
            search = Search(
                self.problem, Budget(None, BUDGET.search_work / 4, BUDGET.search_work), self.seed, 1
            )
            search.offer(states)
            search.run()
            states = [search.space.expand(found.state) for found in search.elite]
        return self._with_images(np.concatenate([states, self._annealed(BUDGET.reads)]))

    def _after_metropolis(self, states: np.ndarray, temperature: float) -> np.ndarray:
        """Returns the states at a few times along their Markov chains."""
        problem = self.problem
        count = max(1, min(BUDGET.snapshots, BUDGET.most_snapshot_values // states.size))
        snapshots = []
        replicas, affordable = self._chains(len(states), temperature)
        replicas.start_from([states])
        most = problem.n if problem.hamiltonian.has_terms else np.inf
        temperatures = np.full(int(np.clip(affordable / BUDGET.snapshots, 1, most)), temperature)
        for _ in range(count):
            replicas.thermal_sweeps(temperatures)
            snapshots.append(replicas.states()[0, :, 0])
        return np.concatenate(snapshots)

    def thermal_curve(
        self, part: ThermalPart, index: int, best: np.ndarray
    ) -> tuple[list[Thermal], list[str]]:
        """Returns an instance's estimates, highest temperature first, and notes on those that it lacks."""
        if not part.weights:
            return part.curves[index], []
        weights = part.weights[index]
        usable = {temperature: sums for temperature, sums in weights.items() if not sums.is_empty}
        low_states = self._valley_floors(best)
        curve = thermal_curve(self.problem, usable, low_states, part.readings)
        network = part.network
        # Only the network at the last temperature is left to be asked about valleys.
        if network and network.test_samples is not None and min(weights) in usable:
            last = curve[-1]
            moved = self._after_metropolis(network.test_samples[index], last.temperature)
            pooled = weights[last.temperature].pooled
            check_network(
                self.problem, last, pooled, lambda states: network.log_prob(states)[index], low_states, moved
            )
        held_out = network.held_out[index] if network and network.held_out else {}
        averages = part.averages[index] if part.averages else {}
        for point in curve:
            if point.temperature in held_out:
                check_on_held_out(point, weights[point.temperature].pooled, held_out[point.temperature])
            if point.temperature in averages:
                point.update(averages[point.temperature].estimate(point.temperature, point.effective_samples))
            if network:
                point["taught"] = bool(network.held_out)
        unmeasured = sorted(weights.keys() - usable.keys())
        return curve, [
            f"every sample at T = {each:g} broke a constraint, so ln Z is unknown" for each in unmeasured
        ]

    def quantum_curve(
        self, part: QuantumPart, index: int, best: np.ndarray, site_fields: Sequence[float] | None
    ) -> list[Quantum]:
        curve = part.curves[index]
        if curve[0].samples:  # an exact one needs no check
            low_states = self._valley_floors(best)
            strengths = strengths_of(self.problem, site_fields)
            for point in curve:
                check_energy(self.problem, point, strengths, low_states, part.has_noisy_variance)
                if self.problem.has_operators:
                    self._check_by_diagonalising(point, strengths)
        for point in curve:
            add_v_score(self.problem, point)
        return curve

    def _check_by_diagonalising(self, point: Quantum, strengths: np.ndarray) -> None:
        """Catches a small model's run that has ended in an excited state, whose variance is as low."""
        problem = self.problem
        if problem.n > SIZES.most_spins or not problem.hamiltonian.has_terms:
            return
        operator = flipping_operator(problem, point.field, strengths)
        if largest_basis(problem, operator) * max(len(operator.flips), problem.n) <= BUDGET.most_elements:
            lowest = ground_state(problem, operator, lambda: None).energy
            if abs(point.energy - lowest) > 4 * point.energy_error + problem.rounding:
                point.mark_unreliable(f"the model is small enough to diagonalise, which gives {lowest:.8g}")

    def other_optima(self, optimum: np.ndarray) -> Witnesses:
        """Returns `optimum`, and the states as low that independent anneals find, or that there are."""
        space = self.problem.space
        level = self.problem.energy(optimum)

        def at_level(states: np.ndarray) -> np.ndarray:
            return states[abs(self.problem.energy(states) - level) <= self.problem.rounding]

        if space.has_at_most(BUDGET.most_tried_states):
            return Witnesses(at_level(space.all()), np.inf)
        found = at_level(np.concatenate([[optimum], self._annealed(BUDGET.reads)]))
        return Witnesses(at_level(self._with_images(found)), len(found) - 1)
