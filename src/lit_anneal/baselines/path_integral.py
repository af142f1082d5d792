"""SQA's measurements at a finite field.

The slices sample Tr (exp(-tau K / 2) exp(-tau H) exp(-tau K / 2))^P, where K is the field's term. Everything
is measured halfway between two slices, where that is a true density matrix. So, whatever tau and P are, the
energy is that of some state, and cannot lie below the ground state's.
"""

import time
from collections.abc import Iterator

import numpy as np

from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.outcome import KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..quantum.energies import LocalEnergies
from ..quantum.field import strengths_of
from ..record.checkpoints import read_arrays, restore_arrays
from ..record.result import Thermal
from ..thermal.doubts import doubt
from ..thermal.observables import Averages, Observer, stored_arrays
from .replicas import Replicas, elite_of

_SWEEPS_PER_LOOK = 25  # which take about as long as the look does
_SETTLED = 0.5  # of the time for a stop, cooling included
_OBSERVED_SLICES = 4
_SWEEPS, _SECONDS, _REACHED = range(3)  # in the clock; the last counts the stops


def between_slices(
    problem: Problem, spins: np.ndarray, fields: np.ndarray, tau: float
) -> tuple[np.ndarray, ...]:
    """For `spins` [n, slices, runs]: the mean spins halfway to the next slice, and estimates [slices, runs].

    Those are of the energy, of what <H^2> has beyond its square, and of the transverse magnetisation.
    """
    n, following, angles = problem.n, np.roll(spins, -1, 1), (tau * fields)[:, None]
    means = ((spins + following) / 2).reshape(n, -1) / np.cosh(angles)
    along = np.where((spins == following).reshape(n, -1), np.tanh(angles), 1 / np.tanh(angles).clip(1e-30))
    local, spread = problem.matrix @ means + problem.fields[:, None], 1 - means**2
    across = fields[:, None] * along
    energy = problem.offset - (means * (local + problem.fields[:, None]) / 2 + across).sum(0)
    beyond = fields[:, None] ** 2 - across * (across + 2 * local * means)
    beyond += spread * (local**2 + problem.matrix.power(2) @ spread / 2)
    return means.reshape(spins.shape), *(
        each.reshape(spins.shape[1:]) for each in (energy, beyond.sum(0), along.mean(0))
    )


class _Sampler:
    """Each run is independent, and gives one value of everything."""

    def __init__(self, replicas: Replicas, table: Timetable, config: Config, supervisor: Supervisor) -> None:
        self.replicas, self.table, self.supervisor, problems = replicas, table, supervisor, replicas.problems
        self.seed, self.tau = config.seed, 1 / (config.baseline.slice_temperature or 1)
        self.strengths = strengths_of(problems[0], config.anneal.site_fields)
        observers = [Observer(each, supervisor.context.observables) for each in problems]
        self.averages = [[Averages(each) for _ in table.stops] for each in observers]
        self.clock, self.ups = np.zeros(3), np.zeros((len(problems), problems[0].n))
        # For the earlier and the later looks: their number, and sums of E, E^2 and the magnetisation.
        self.sums = np.zeros((len(problems), len(table.stops), 2, 4, replicas.runs))
        self.arrays = {"clock": self.clock, "ups": self.ups, "sums": self.sums} | stored_arrays(self.averages)
        replicas.quantum_sweeps(np.empty(0), 1.0)  # compile before the clock starts
        if supervisor.resume_from:
            replicas.load_state_arrays(arrays := read_arrays(supervisor.resume_from))
            restore_arrays(self.arrays, arrays)

    def _between(self, stop: int) -> Iterator[tuple[np.ndarray, ...]]:
        """For each instance in turn."""
        fields = self.table.stops[stop] * self.strengths
        for problem, states in zip(self.replicas.problems, self.replicas.states()):
            yield between_slices(problem, np.ascontiguousarray(states.T), fields, self.tau)

    def _drawn(self, means: np.ndarray) -> np.ndarray:
        """[runs, slices, n]"""
        uniforms = np.random.default_rng([self.seed, int(self.clock[_SWEEPS])]).uniform(-1, 1, means.shape)
        return np.where(uniforms < means, 1, -1).astype(np.int8).T

    def states(self) -> np.ndarray:
        """At the last stop, and slice by slice, so that the first ones come from different runs."""
        return np.array(
            [np.concatenate(self._drawn(means).swapaxes(0, 1)) for means, *_ in self._between(-1)]
        )

    def _look(self, stop: int, is_late: bool) -> None:
        half, every = self.replicas.runs // 2, max(1, self.replicas.slices // _OBSERVED_SLICES)
        for index, (means, energy, beyond, along) in enumerate(self._between(stop)):
            problem = self.replicas.problems[index]
            excess = energy - problem.offset
            self.sums[index, stop, int(is_late)] += np.mean(
                [0 * excess + 1, excess, excess**2 + beyond, along], 1
            )
            self.ups[index] += (1 + means.mean((1, 2))) / 2 * (stop == len(self.table.stops) - 1)
            if half:
                drawn = self._drawn(means[:, ::every, : 2 * half])
                self.averages[index][stop].add(
                    np.zeros((2, half)), drawn.reshape(2, half, -1, problem.n), np.arange(half)
                )

    def _sweep(self, field: float) -> None:
        fields = np.tile(field * self.strengths, (_SWEEPS_PER_LOOK, 1))
        self.replicas.quantum_sweeps(fields, 1 / self.tau)
        self.replicas.recompute_energies()
        self.clock[_SWEEPS] += _SWEEPS_PER_LOOK

    def _straighten(self, stop: int) -> None:
        """Cooling traps kinks of the higher fields in the paths, and each would make the energy too low."""
        self.replicas.copy_first_slice()
        self.clock[_REACHED] = stop + 1

    def run(self) -> None:
        supervisor, table, clock = self.supervisor, self.table, self.clock
        position = table.locate(int(clock[_SWEEPS]), clock[_SECONDS])
        supervisor.begin(min(position.progress, 1))
        began, save = (
            time.perf_counter() - clock[_SECONDS],
            supervisor.saving(lambda: self.replicas.state_arrays() | self.arrays),
        )
        while position.progress < 1:
            field, (stop, way) = table.stay(position.t, table.factor).value, table.approach(position.t)
            if way == 1 and clock[_REACHED] <= stop:
                self._straighten(stop)
            self._sweep(field)
            if (within := position.t * len(table.stops) - stop) >= _SETTLED:
                self._look(stop, within >= (1 + _SETTLED) / 2)
            clock[_SECONDS] = time.perf_counter() - began
            position = table.locate(int(clock[_SWEEPS]), clock[_SECONDS])
            if supervisor.wants_row(progress := min(position.progress, 1)):
                current, best = self.replicas.running_energies()
                columns = {"energy": current.mean((1, 2)), "best_energy": best}
                supervisor.report(
                    progress, int(clock[_SWEEPS]), self.temperature, field, columns, clock[_SECONDS]
                )
            supervisor.save_or_stop(position.progress >= 1, save)
        for stop in np.flatnonzero(self.sums[0, :, :, 0, 0].sum(1) == 0).tolist():  # the run was too brief
            self._straighten(stop)
            self._sweep(table.stops[stop])
            self._look(stop, True)

    @property
    def temperature(self) -> float:
        return 1 / (self.tau * self.replicas.slices)

    def estimate(self, index: int, stop: int) -> Thermal:
        problem, halves, sums = self.replicas.problems[index], self.sums[index, stop], LocalEnergies()
        looks, (excess, square, along) = halves[:, 0, 0], halves[:, 1:].sum(0) / halves[:, 0].sum(0)
        sums.add(excess + problem.offset, along, square - excess**2)
        point = sums.estimate(
            problem, self.table.stops[stop], int(looks.sum()) * sums.count * self.replicas.slices
        )
        if not looks.all():
            doubt(point, "the run was too brief to settle")
        elif (
            abs((drift := halves[1, 1] / looks[1] - halves[0, 1] / looks[0]).mean())
            > 4 * drift.std() / len(drift) ** 0.5 + point.energy_error
        ):
            doubt(point, "the energy was still drifting")
        return Thermal(point | self.averages[index][stop].estimate(1.0))


def measure_in_field(replicas: Replicas, table: Timetable, config: Config, supervisor: Supervisor) -> Outcome:
    sampler, problems = _Sampler(replicas, table, config, supervisor), replicas.problems
    sampler.run()
    elite = elite_of(replicas)
    states = sampler.states()
    energies = np.array([each.energy(own[:KEPT_ENERGIES]) for each, own in zip(problems, states)])
    ups = sampler.ups / sampler.sums[0, -1, :, 0, 0].sum()
    return Outcome(
        steps=int(sampler.clock[_SWEEPS]),
        seconds=float(sampler.clock[_SECONDS]),
        best_spins=elite[:, 0],
        mean_energy=energies.mean(1),
        energies=energies,
        states=states[:, : supervisor.kept_states],
        elite=elite,
        notes=[
            f"the path integral has {replicas.slices} slices at T = {sampler.temperature:.3g}; "
            "the errors leave out what that adds"
        ],
        marginals=np.stack([1 - ups, ups], 2).reshape(len(problems), -1),
        quantum_curves=[
            [sampler.estimate(index, stop) for stop in range(len(table.stops))]
            for index in range(len(problems))
        ],
    )
