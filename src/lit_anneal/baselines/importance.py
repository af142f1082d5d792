"""Annealed importance sampling (Neal, 2001): SA's way to ln Z.

A pilot pass measures how much variance each stretch of beta adds to ln w. Later passes spend their sweeps in
proportion to its root, which makes the sum least.
"""

import time
from collections.abc import Sequence

import numpy as np

from ..config.schema import Config
from ..problems.problem import Problem, mean_scale
from ..services.checkpoints import read_arrays, restore_arrays
from ..services.outcome import FINALISTS, KEPT_ENERGIES, Outcome
from ..services.supervisor import Supervisor
from ..services.weights import Resampler, Weights
from ..timetable import Timetable
from .cost import longest_chunk, step_seconds
from .replicas import Replicas

_STRETCHES = 48
_PILOT_SHARE = 0.08
_WANTED_VARIANCE = (
    0.02  # of ln w by the pilot, which is optimistic; once a pass is that long, more passes do better
)
_MOST_PASSES = 32
_STAYS, _STAY_SHARE = 16, 0.02  # looks at the energy at a stop, and their share of a pass


class _Sampler:
    """Pass 0 is the pilot. Everything that a checkpoint needs is in `books`."""

    def __init__(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> None:
        self.table, self.seed, self.supervisor = Timetable.from_config(config.anneal), config.seed, supervisor
        runs, self.problems, self.stops = config.baseline.runs or 1, problems, self.table.stops
        self.replicas = Replicas(problems, runs, 1, config.seed, supervisor.threads)
        unit = 1 / max(
            config.anneal.scales or [mean_scale(problems)]
        )  # beta is even up to it, then geometric
        spread = unit * np.sinh(np.linspace(0, np.arcsinh(1 / self.stops[-1] / unit), _STRETCHES + 1))
        self.bounds = np.unique([*spread[:-1], *(1 / stop for stop in self.stops)])
        self.longest_chunk = longest_chunk(step_seconds(problems, runs, 1))
        self.books = {
            "clock": np.zeros(5),  # the pass, stretch, sweeps into it, all sweeps and seconds
            "passes": np.ones(1),
            "shares": np.full(len(self.bounds) - 1, 1 / (len(self.bounds) - 1)),
            "planned": np.zeros(1),  # sweeps in this stretch
            "variances": np.zeros(len(self.bounds) - 1),  # of the pilot's ln w, times its sweeps
            "log_weights": np.zeros((2, len(problems), runs)),  # now, and at the start of the stretch
            "sums": np.array([[Weights().stored for _ in self.stops] for _ in problems]),
            "pool": np.zeros((_MOST_PASSES, len(problems), runs)),  # each pass's last ln w
            "pool_bits": np.zeros((_MOST_PASSES, len(problems), runs, -(-problems[0].n // 8)), np.uint8),
        }
        self.replicas.weighted_sweeps(np.ones(1))  # compile before the clock starts
        if supervisor.resume_from:
            self.replicas.load_state_arrays(arrays := read_arrays(supervisor.resume_from))
            restore_arrays(self.books, arrays)
        self.weights = [dict(zip(self.stops, map(Weights, own))) for own in self.books["sums"]]
        self.clock, self.first_pace = self.books["clock"], 1 / step_seconds(problems, runs, 1)

    @property
    def is_over(self) -> bool:
        return bool(self.clock[0] > self.books["passes"][0])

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
        shares, left = self.books["shares"], self._sweeps_left() * (1 - _STAY_SHARE * len(self.stops) / 2)
        if number == 0:
            return max(1, int(left * _PILOT_SHARE * shares[stretch]))
        return max(
            1, int(left * shares[stretch] / (shares[stretch:].sum() + self.books["passes"][0] - number))
        )

    def _learn_from_pilot(self) -> None:
        roots = np.sqrt(self.books["variances"]) + 1e-9
        self.books["shares"][:] = 0.9 * roots / roots.sum() + 0.1 / len(roots)
        needed = max(roots.sum() ** 2 / _WANTED_VARIANCE, 4 * len(roots))
        self.books["passes"][:] = np.clip(self._sweeps_left() // needed, 1, _MOST_PASSES)

    def _stay(self, stop: float, log_weights: np.ndarray) -> None:
        sweeps = max(1, int(self.books["planned"][0] * len(self.bounds) * _STAY_SHARE / _STAYS))
        energies = []
        for _ in range(_STAYS):
            self.replicas.thermal_sweeps(np.full(sweeps, stop))
            energies.append(self.replicas.running_energies()[0][..., 0])
        self.clock[3] += sweeps * _STAYS
        for own, *values in zip(self.weights, log_weights, np.mean(energies, 0), np.var(energies, 0)):
            own[stop].add(*values)

    def advance(self) -> float:
        """One chunk of sweeps. Returns the temperature reached."""
        books, (number, stretch, done) = self.books, map(int, self.clock[:3])
        log_weights, at_start = books["log_weights"]
        if done == 0:
            if stretch == 0:
                self.replicas.scramble([self.seed, number])
                log_weights[:] = self.problems[0].n * np.log(2)
            books["planned"][:], at_start[:] = self._plan_stretch(number, stretch), log_weights
        planned, (low, high) = int(books["planned"][0]), self.bounds[stretch : stretch + 2]
        reached = min(planned, done + self.longest_chunk)
        betas = low + (high - low) * np.arange(done, reached + 1) / planned
        log_weights += self.replicas.weighted_sweeps(betas)
        self.clock[2:4] = reached % planned, self.clock[3] + reached - done
        if reached == planned:
            self._end_stretch(number, stretch)
        return float(1 / betas[-1])

    def _end_stretch(self, number: int, stretch: int) -> None:
        books, (log_weights, at_start) = self.books, self.books["log_weights"]
        if number == 0:
            books["variances"][stretch] = (log_weights - at_start).var(1).mean() * books["planned"][0]
        for stop in (stop for stop in self.stops if number and 1 / stop == self.bounds[stretch + 1]):
            self._stay(stop, log_weights)
        self.clock[1] = (stretch + 1) % len(books["shares"])
        if self.clock[1] == 0:
            self.clock[0] += 1
            if number == 0:
                self._learn_from_pilot()
            else:
                books["pool"][number - 1] = log_weights
                books["pool_bits"][number - 1] = np.packbits(self.replicas.states()[:, :, 0] > 0, -1)

    def _report(self, temperature: float) -> None:
        current, best = self.replicas.running_energies()
        columns = {"energy": current.mean((1, 2)), "best_energy": best}
        self.supervisor.report(self.progress, int(self.clock[3]), temperature, 0.0, columns, self.clock[4])

    def run(self) -> None:
        supervisor = self.supervisor
        supervisor.begin(self.progress)
        began = time.perf_counter() - self.clock[4]
        while not self.is_over:
            temperature = self.advance()
            self.clock[4] = time.perf_counter() - began
            if supervisor.wants_row(self.progress):
                self._report(temperature)
            supervisor.save_or_stop(self.is_over, lambda: self.replicas.state_arrays() | self.books)


def measure(config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
    sampler = _Sampler(config, problems, supervisor)
    sampler.run()
    books, n = sampler.books, problems[0].n
    pools = [Resampler(supervisor.kept_states, n, config.seed) for _ in problems]
    for number in range(int(books["passes"][0])):
        for pool, log_weights, bits in zip(pools, books["pool"][number], books["pool_bits"][number]):
            pool.add(log_weights, 2 * np.unpackbits(bits, -1, n).astype(np.int8) - 1)
    records = zip(problems, sampler.replicas.best_states())
    finalists = np.array(
        [states[np.argsort(problem.energy(states))[:FINALISTS]] for problem, states in records]
    )
    energies = np.array(
        [each.energy(states[:, 0]) for each, states in zip(problems, sampler.replicas.states())]
    )
    return Outcome(
        steps=int(sampler.clock[3]),
        seconds=float(sampler.clock[4]),
        best_spins=finalists[:, 0],
        mean_energy=energies.mean(1),
        energies=energies[:, :KEPT_ENERGIES],
        states=np.array([pool.states for pool in pools]),
        finalists=finalists,
        weights=sampler.weights,
        magnetisations=np.array([pool.mean for pool in pools]),
    )
