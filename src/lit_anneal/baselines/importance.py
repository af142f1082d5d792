"""Annealed importance sampling (Neal, 2001): SA's way to ln Z.

A pilot pass measures how much variance each stretch of beta adds to ln w. Later passes spend their sweeps in
proportion to its root, which makes the sum least.
"""

import time

import numpy as np

from ..config.timetable import Timetable
from ..engine.outcome import KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..record.checkpoints import read_arrays, restore_arrays
from ..thermal.marginals import marginals_of
from ..thermal.observables import Averages, Observer, stored_arrays
from ..thermal.weights import Resampler, Weights
from .cost import longest_chunk, step_seconds
from .replicas import Replicas, allowed_runs, elite_of

_STRETCHES = 48
_PILOT_SHARE = 0.08
_WANTED_VARIANCE = 0.02  # of ln w by the pilot, which is optimistic; beyond that, more passes do better
_MOST_PASSES = 32
_OBSERVED_PAIRS = 128  # of runs; observing more would take longer than their sweeps
_PASS, _STRETCH, _DONE, _SWEEPS, _SECONDS = range(5)  # in the clock; _DONE counts this stretch's sweeps
_STAYS, _STAY_SHARE = 16, 0.02  # looks at the energy at a stop, and their share of a pass


class _Sampler:
    """Pass 0 is the pilot. Everything that a checkpoint needs is in `arrays`."""

    def __init__(self, replicas: Replicas, table: Timetable, seed: int, supervisor: Supervisor) -> None:
        self.replicas, self.table, self.seed, self.supervisor = replicas, table, seed, supervisor
        runs, problems, self.stops = replicas.runs, replicas.problems, table.stops
        unit = 1 / max(table.scales or [replicas.scale])  # beta is even up to it, then geometric
        spread = unit * np.sinh(np.linspace(0, np.arcsinh(1 / self.stops[-1] / unit), _STRETCHES + 1))
        self.bounds = np.unique([*spread[:-1], *(1 / stop for stop in self.stops)])
        self.longest_chunk = longest_chunk(step_seconds(problems, runs, 1))
        self.arrays = {
            "clock": np.zeros(5),
            "passes": np.ones(1),
            "shares": np.full(len(self.bounds) - 1, 1 / (len(self.bounds) - 1)),
            "planned": np.zeros(1),  # sweeps in this stretch
            "variances": np.zeros(len(self.bounds) - 1),  # of the pilot's ln w, times its sweeps
            "log_weights": np.zeros((2, len(problems), runs)),  # now, and at the start of the stretch
            "sums": np.array([[Weights().stored for _ in self.stops] for _ in problems]),
            "pool": np.zeros((_MOST_PASSES, len(problems), runs)),  # each pass's last ln w
            "pool_bits": np.repeat(0 * self._packed_states()[None], _MOST_PASSES, 0),
        }
        observers = [Observer(each, supervisor.context.observables) for each in problems]
        self.averages = [{stop: Averages(each) for stop in self.stops} for each in observers]
        observed = stored_arrays(own.values() for own in self.averages)
        self.replicas.weighted_sweeps(np.ones(1))  # compile before the clock starts
        if supervisor.resume_from:
            self.replicas.load_state_arrays(arrays := read_arrays(supervisor.resume_from))
            restore_arrays(self.arrays, arrays)
            # An older checkpoint has no observables.
            restore_arrays({name: each for name, each in observed.items() if name in arrays}, arrays)
        self.arrays |= observed
        self.weights = [dict(zip(self.stops, map(Weights, own))) for own in self.arrays["sums"]]
        self.clock, self.first_pace = self.arrays["clock"], 1 / step_seconds(problems, runs, 1)

    def _packed_states(self) -> np.ndarray:
        states = self.replicas.states()[:, :, 0]
        return (
            np.packbits(states > 0, -1) if self.replicas.problems[0].hamiltonian.space.are_spins else states
        )

    @property
    def is_over(self) -> bool:
        return bool(self.clock[_PASS] > self.arrays["passes"][0])

    @property
    def progress(self) -> float:
        *_, sweeps, seconds = self.clock
        return 1.0 if self.is_over else min(self.table.locate(int(sweeps), seconds).progress, 0.999)

    def _sweeps_left(self) -> float:
        *_, sweeps, seconds = self.clock
        if self.table.time_limit is None:
            return self.table.steps_per_anneal - sweeps
        return (self.table.time_limit - seconds) * (sweeps / seconds if sweeps else self.first_pace)

    def _plan_stretch(self, number: int, stretch: int) -> int:
        shares, left = self.arrays["shares"], self._sweeps_left() * (1 - _STAY_SHARE * len(self.stops) / 2)
        if number == 0:
            return max(1, int(left * _PILOT_SHARE * shares[stretch]))
        return max(
            1, int(left * shares[stretch] / (shares[stretch:].sum() + self.arrays["passes"][0] - number))
        )

    def _learn_from_pilot(self) -> None:
        roots = np.sqrt(self.arrays["variances"]) + 1e-9
        self.arrays["shares"][:] = 0.9 * roots / roots.sum() + 0.1 / len(roots)
        needed = max(roots.sum() ** 2 / _WANTED_VARIANCE, 4 * len(roots))
        self.arrays["passes"][:] = np.clip(self._sweeps_left() // needed, 1, _MOST_PASSES)

    def _stay(self, stop: float, log_weights: np.ndarray) -> None:
        sweeps = max(1, int(self.arrays["planned"][0] * len(self.bounds) * _STAY_SHARE / _STAYS))
        energies, allowed = [], []
        for _ in range(_STAYS):
            self.replicas.thermal_sweeps(np.full(sweeps, stop))
            energies.append(self.replicas.current_energies()[..., 0])
            allowed.append(allowed_runs(self.replicas))
            half, states = min(self.replicas.runs // 2, _OBSERVED_PAIRS), self.replicas.states()
            for averages, weights, each in (
                zip(self.averages, np.where(allowed[-1], log_weights, -np.inf), states) if half else ()
            ):
                sides = weights[: 2 * half].reshape(2, half), each[: 2 * half].reshape(2, half, 1, -1)
                averages[stop].add(*sides, np.arange(half) + half * int(self.clock[_PASS]))
        self.clock[_SWEEPS] += sweeps * _STAYS
        counted = np.array(allowed) | ~np.any(allowed, 0)
        with np.errstate(divide="ignore"):
            log_weights = log_weights + np.log(np.mean(allowed, 0))
        moments = np.mean(energies, 0, where=counted), np.var(energies, 0, where=counted)
        for own, *values in zip(self.weights, log_weights, *moments):
            own[stop].add(*values)

    def advance(self) -> float:
        """One chunk of sweeps. Returns the temperature reached."""
        arrays, (number, stretch, done) = self.arrays, map(int, self.clock[[_PASS, _STRETCH, _DONE]])
        log_weights, at_start = arrays["log_weights"]
        if done == 0:
            if stretch == 0:
                self.replicas.scramble([self.seed, number])
                log_weights[:] = self.replicas.problems[0].hamiltonian.space.log_size
            arrays["planned"][:], at_start[:] = self._plan_stretch(number, stretch), log_weights
        planned, (low, high) = int(arrays["planned"][0]), self.bounds[stretch : stretch + 2]
        reached = min(planned, done + self.longest_chunk)
        betas = low + (high - low) * np.arange(done, reached + 1) / planned
        log_weights += self.replicas.weighted_sweeps(betas)
        self.clock[[_DONE, _SWEEPS]] = reached % planned, self.clock[_SWEEPS] + reached - done
        if reached == planned:
            self._end_stretch(number, stretch)
        return float(1 / betas[-1])

    def _end_stretch(self, number: int, stretch: int) -> None:
        arrays, (log_weights, at_start) = self.arrays, self.arrays["log_weights"]
        if number == 0:
            arrays["variances"][stretch] = (log_weights - at_start).var(1).mean() * arrays["planned"][0]
        for stop in (stop for stop in self.stops if number and 1 / stop == self.bounds[stretch + 1]):
            self._stay(stop, log_weights)
        self.clock[_STRETCH] = (stretch + 1) % len(arrays["shares"])
        if self.clock[_STRETCH] == 0:
            self.clock[_PASS] += 1
            if number == 0:
                self._learn_from_pilot()
            else:
                arrays["pool"][number - 1] = np.where(allowed_runs(self.replicas), log_weights, -np.inf)
                arrays["pool_bits"][number - 1] = self._packed_states()

    def _report(self, temperature: float) -> None:
        current, best = self.replicas.running_energies()
        columns = {"energy": current.mean((1, 2)), "best_energy": best}
        self.supervisor.report(
            self.progress, int(self.clock[_SWEEPS]), temperature, 0.0, columns, self.clock[_SECONDS]
        )

    def run(self) -> None:
        supervisor = self.supervisor
        supervisor.begin(self.progress)
        began = time.perf_counter() - self.clock[_SECONDS]
        while not self.is_over:
            temperature = self.advance()
            self.clock[_SECONDS] = time.perf_counter() - began
            if supervisor.wants_row(self.progress):
                self._report(temperature)
            supervisor.save_or_stop(
                self.is_over, supervisor.saving(lambda: self.replicas.state_arrays() | self.arrays)
            )


def measure(replicas: Replicas, table: Timetable, seed: int, supervisor: Supervisor) -> Outcome:
    sampler, problems = _Sampler(replicas, table, seed, supervisor), replicas.problems
    sampler.run()
    arrays, space = sampler.arrays, problems[0].hamiltonian.space
    pools = [Resampler(supervisor.kept_states, space, seed) for _ in problems]
    for number in range(int(arrays["passes"][0])):
        for pool, log_weights, bits in zip(pools, arrays["pool"][number], arrays["pool_bits"][number]):
            pool.add(
                log_weights,
                space.values(np.unpackbits(bits, -1, space.n).astype(np.int8)) if space.are_spins else bits,
            )
    elite = elite_of(replicas)
    energies = np.array([each.energy(states[:, 0]) for each, states in zip(problems, replicas.states())])
    return Outcome(
        steps=int(sampler.clock[_SWEEPS]),
        seconds=float(sampler.clock[_SECONDS]),
        best_spins=elite[:, 0],
        mean_energy=energies.mean(1),
        energies=energies[:, :KEPT_ENERGIES],
        states=np.array([pool.states[: None if pool.effective else 0] for pool in pools]),
        elite=elite,
        weights=sampler.weights,
        averages=sampler.averages,
        marginals=marginals_of([pool.tally for pool in pools]),
    )
