"""SQA's measurements at a finite field.

The slices sample Tr (exp(-tau K / 2) exp(-tau H) exp(-tau K / 2))^P, where K is the field's term. Everything
is measured halfway between two slices, where that is a true density matrix. So, whatever tau and P are, the
energy is that of some state, and cannot lie below the ground state's.

The step tau lowers the free energy by tau^2 / 6 sum_i Gamma_i <h_i^2 X_i>, where h_i is the local field. The
transverse magnetisation is its derivative by Gamma, and so is too high by about tau^2 / 6 <h^2 X>. That is
taken off. The part that comes from how <h^2 X> itself changes with Gamma is as large, and is in the error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..config.schema import Config
from ..config.timetable import Position, Timetable
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.outcome import KEPT_ENERGIES, BestFound, FinalSamples, Outcome, QuantumPart
from ..engine.work import ChunkedWork, MetricsRow
from ..mcmc.base import PairwiseReplicas
from ..mcmc.replicas import device_notes, elite_of
from ..measure.field import strengths_of
from ..measure.local_energies import LocalEnergies
from ..measure.observables import Averages, stored_arrays, with_averages_loaded
from ..measure.quantum_checks import energy_unit
from ..problems.problem import Problem
from ..record.checkpoints import restore_arrays
from ..record.measurements import Quantum
from ..record.migrations import upgraded_path_integral


@dataclass(frozen=True)
class PathIntegralTuning:
    sweeps_per_reading: int = 25  # which take about as long as the reading does
    settling_share: float = 0.5  # of the time for a stop, cooling included, before any reading counts
    observed_slices: int = 4  # for the observables, since neighbouring slices are nearly alike
    step_error: float = 0.7  # of the magnetisation's correction for the time step, which it leaves uncertain
    observable_bias: float = 0.1  # times (tau E)^2, for a spin that feels the field E
    thermal_energy: float = 0.28  # in units of T: the most by which one excited level can raise the energy
    longest_step: float = 1.0  # tau E, beyond which an expansion in the step says little
    least_readings: int = 6  # in each half of the measuring; the paths had as long again to settle
    drift_errors: float = 4  # by which the later readings may differ from the earlier ones by chance


TUNING = PathIntegralTuning()
_SWEEPS, _SECONDS, _REACHED = range(3)  # the counters; the last counts the stops


class BetweenSlices(NamedTuple):
    """Holds estimates halfway from each slice to the next, as [slices, runs] but for the first."""

    mean_spins: np.ndarray  # [n, slices, runs]
    energy: np.ndarray
    extra_square: np.ndarray  # what <H^2> has beyond the energy's square
    transverse_magnetisation: np.ndarray
    step_bias: np.ndarray  # of the transverse magnetisation


def between_slices(problem: Problem, spins: np.ndarray, fields: np.ndarray, tau: float) -> BetweenSlices:
    """Returns the estimates for `spins` [n, slices, runs]."""
    following = np.roll(spins, -1, 1)
    angles = (tau * fields)[:, None]
    means = ((spins + following) / 2).reshape(problem.n, -1) / np.cosh(angles)
    are_equal = (spins == following).reshape(problem.n, -1)
    along = np.where(are_equal, np.tanh(angles), 1 / np.tanh(angles).clip(1e-30))
    local = problem.matrix @ means + problem.fields[:, None]
    spread = 1 - means**2
    across = fields[:, None] * along
    energy = problem.offset - (means * (local + problem.fields[:, None]) / 2 + across).sum(0)
    beyond = fields[:, None] ** 2 - across * (across + 2 * local * means)
    local_variance = problem.matrix.power(2) @ spread
    beyond += spread * (local**2 + local_variance / 2)
    step_bias = tau**2 / 6 * ((local**2 + local_variance) * along).mean(0)
    by_slice = (energy, beyond.sum(0), along.mean(0), step_bias)
    estimates = (values.reshape(spins.shape[1:]) for values in by_slice)
    return BetweenSlices(means.reshape(spins.shape), *estimates)


class PathIntegralSampling(ChunkedWork):
    """Samples at each stop in turn. Each run is independent, and gives one value of everything."""

    def __init__(self, replicas: PairwiseReplicas, table: Timetable, config: Config, run: GroupRun) -> None:
        problems = replicas.problems
        self.replicas = replicas
        self.table = table
        self.run = run
        self.stops = table.stops
        self.seed = config.seed
        self.tau = 1 / (config.baseline.slice_temperature or 1)
        self.field = 0.0
        self.strengths = strengths_of(problems[0], config.anneal.site_fields)
        self.averages = [[Averages(observer) for _ in self.stops] for observer in run.observers()]
        self.counters = np.zeros(3)
        self.ups = np.zeros((len(problems), problems[0].n))
        # For the earlier and the later readings: their number, and sums of E, E^2 and the magnetisation.
        self.sums = np.zeros((len(problems), len(self.stops), 2, 4, replicas.runs))
        self.step_bias = np.zeros((len(problems), len(self.stops), 2))  # readings, and their sum
        self.arrays = {
            "clock": self.counters,
            "ups": self.ups,
            "sums": self.sums,
            "step_bias": self.step_bias,
        }
        self.arrays |= stored_arrays(self.averages)
        replicas.quantum_sweeps(np.empty(0), 1.0)  # compiles before the clock starts
        if arrays := run.resumed_arrays():
            replicas.load_state_arrays(arrays)
            arrays = with_averages_loaded(arrays, self.averages)
            restore_arrays(self.arrays, upgraded_path_integral(arrays, self.step_bias))

    @property
    def steps(self) -> int:
        return int(self.counters[_SWEEPS])

    @property
    def seconds(self) -> float:
        return float(self.counters[_SECONDS])

    def set_seconds(self, seconds: float) -> None:
        self.counters[_SECONDS] = seconds

    @property
    def position(self) -> Position:
        return self.table.locate(self.steps, self.seconds)

    @property
    def progress(self) -> float:
        return min(self.position.progress, 1.0)

    @property
    def is_over(self) -> bool:
        return self.progress == 1

    @property
    def temperature(self) -> float:
        return 1 / (self.tau * self.replicas.slices)

    def _estimates(self, stop: int) -> Iterator[BetweenSlices]:
        """Yields those of each instance in turn."""
        fields = self.stops[stop] * self.strengths
        for problem, states in zip(self.replicas.problems, self.replicas.states()):
            yield between_slices(problem, np.ascontiguousarray(states.T), fields, self.tau)

    def _drawn(self, mean_spins: np.ndarray) -> np.ndarray:
        """Returns spins [runs, slices, n] that have these means."""
        uniforms = np.random.default_rng([self.seed, self.steps]).uniform(-1, 1, mean_spins.shape)
        return np.where(uniforms < mean_spins, 1, -1).astype(np.int8).T

    def _take_reading(self, stop: int, is_late: bool) -> None:
        pairs = self.replicas.runs // 2
        every = max(1, self.replicas.slices // TUNING.observed_slices)
        for index, between in enumerate(self._estimates(stop)):
            problem = self.replicas.problems[index]
            excess = between.energy - problem.offset
            square = excess**2 + between.extra_square
            terms = [np.ones_like(excess), excess, square, between.transverse_magnetisation]
            self.sums[index, stop, int(is_late)] += np.mean(terms, 1)
            self.step_bias[index, stop] += 1, between.step_bias.mean()
            if stop == len(self.stops) - 1:
                self.ups[index] += (1 + between.mean_spins.mean((1, 2))) / 2
            if pairs:
                drawn = self._drawn(between.mean_spins[:, ::every, : 2 * pairs])
                sides = drawn.reshape(2, pairs, -1, problem.n)
                self.averages[index][stop].add(np.zeros((2, pairs)), sides, np.arange(pairs))

    def _sweep(self, field: float) -> None:
        self.field = field
        fields = np.tile(field * self.strengths, (TUNING.sweeps_per_reading, 1))
        self.replicas.quantum_sweeps(fields, 1 / self.tau)
        self.replicas.recompute_energies()
        self.counters[_SWEEPS] += TUNING.sweeps_per_reading

    def _straighten(self, stop: int) -> None:
        """Removes the kinks that cooling has trapped in the paths, as each would make the energy too low."""
        self.replicas.copy_first_slice()
        self.counters[_REACHED] = stop + 1

    def advance(self) -> None:
        t = self.position.t
        stop, fraction = self.table.approach(t)
        if fraction == 1 and self.counters[_REACHED] <= stop:
            self._straighten(stop)
        self._sweep(self.table.setpoint(t, self.table.factor).value)
        within = t * len(self.stops) - stop
        if within >= TUNING.settling_share:
            self._take_reading(stop, is_late=within >= (1 + TUNING.settling_share) / 2)

    def row(self) -> MetricsRow:
        current, best = self.replicas.running_energies()
        return MetricsRow(self.temperature, self.field, {"energy": current.mean((1, 2)), "best_energy": best})

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays(self.replicas.state_arrays() | self.arrays)

    def _readings(self, stop: int) -> np.ndarray:
        """Returns how many earlier and later readings there were."""
        return self.sums[0, stop, :, 0, 0]

    def _estimate(self, index: int, stop: int) -> Quantum:
        problem = self.replicas.problems[index]
        halves = self.sums[index, stop]
        readings = self._readings(stop)
        excess, square, along = halves[:, 1:].sum(0) / readings.sum()
        energies = LocalEnergies()
        energies.add(excess + problem.offset, along, square - excess**2)
        draws = int(readings.sum()) * energies.count * self.replicas.slices
        point = energies.estimate(problem, self.stops[stop], draws)
        if readings.min() >= TUNING.least_readings:
            drift = halves[1, 1] / readings[1] - halves[0, 1] / readings[0]
            by_chance = TUNING.drift_errors * drift.std() / len(drift) ** 0.5 + point.energy_error
            if abs(drift.mean()) > by_chance:
                point.mark_unreliable("the energy was still drifting")
        else:
            point.mark_unreliable("the run was too brief to settle")
        bias = self._allow_for_slices(index, stop, point)
        point.update(self.averages[index][stop].estimate(1.0, bias=bias))
        return point

    def _allow_for_slices(self, index: int, stop: int, point: Quantum) -> float:
        """Corrects for the time step, widens the errors, and returns the bias of the observables."""
        problem = self.replicas.problems[index]
        step = self.tau * energy_unit(problem, point, self.strengths)
        readings, total = self.step_bias[index, stop]
        correction = total / max(readings, 1)
        bias = TUNING.observable_bias * step**2
        point["transverse_magnetisation"] = point.transverse_magnetisation - float(correction)
        point.widen_error("transverse_magnetisation", TUNING.step_error * correction if readings else bias)
        point.widen_error("energy", problem.n * bias**2 * step / self.tau)
        point.widen_error("energy", TUNING.thermal_energy * self.temperature)
        if step > TUNING.longest_step:
            point.mark_unreliable(
                "the time step is long; raise baseline.slice_temperature and baseline.slices"
            )
        return bias

    def outcome(self) -> Outcome:
        problems = self.replicas.problems
        stops = range(len(self.stops))
        for stop in stops:
            if not self._readings(stop).any():  # the run was too brief
                self._straighten(stop)
                self._sweep(self.stops[stop])
                self._take_reading(stop, is_late=True)
        # Slice by slice, so that the first states come from different runs.
        drawn = (self._drawn(between.mean_spins) for between in self._estimates(-1))
        states = np.array([np.concatenate(spins.swapaxes(0, 1)) for spins in drawn])
        energies = np.array(
            [problem.energy(spins[:KEPT_ENERGIES]) for problem, spins in zip(problems, states)]
        )
        ups = self.ups / self._readings(-1).sum()
        marginals = np.stack([1 - ups, ups], 2).reshape(len(problems), -1)
        curves = [[self._estimate(index, stop) for stop in stops] for index in range(len(problems))]
        note = (
            f"the path integral has {self.replicas.slices} slices at T = {self.temperature:.3g}; "
            "the errors allow for its time step, and for one level that this temperature excites"
        )
        return Outcome(
            self.steps,
            self.seconds,
            BestFound.of_elite(elite_of(self.replicas)),
            FinalSamples.of(energies, states[:, : self.run.kept_states]),
            quantum=QuantumPart(marginals, curves, has_noisy_variance=True),
            notes=[note, *device_notes(self.replicas)],
        )
