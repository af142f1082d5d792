"""Annealed importance sampling (Neal, 2001), which is SA's way to ln Z.

A pilot pass measures how much variance each stretch of beta adds to ln w. Later passes spend their sweeps in
proportion to its root, which makes the sum least.
"""

from dataclasses import dataclass

import numpy as np

from ..config.timetable import Timetable
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.outcome import BestFound, FinalSamples, Outcome, ThermalPart
from ..engine.work import ChunkedWork, MetricsRow
from ..mcmc.cost import longest_chunk
from ..mcmc.replicas import (
    AnyReplicas,
    allowed_runs,
    device_notes,
    elite_of,
    energies_in_pieces,
    first_log_weights,
    sweep_seconds,
)
from ..measure.marginals import marginals_of
from ..measure.observables import Averages, stored_arrays, with_averages_loaded
from ..measure.weights import Resampler, Weights
from ..record.checkpoints import restore_arrays


@dataclass(frozen=True)
class ImportanceTuning:
    stretches: int = 48  # of beta; enough to resolve a transition
    pilot_share: float = 0.08  # of the sweeps, which give no estimate
    even_share: float = 0.1  # of a pass, spread evenly, since the pilot's variances are noisy
    wanted_variance: float = (
        0.02  # of ln w by the pilot, which is optimistic; below it, more passes do better
    )
    most_passes: int = 32  # bounds the memory of their final states
    observed_pairs: int = 128  # of runs; observing more would take longer than their sweeps
    readings: int = 16  # of the energy at a stop, which average away its noise within a run
    independent_readings: int = 2  # that those are worth, as a cold run keeps an excitation for long
    reading_share: float = 0.02  # of a pass, for those readings


TUNING = ImportanceTuning()
_PASS, _STRETCH, _DONE, _SWEEPS, _SECONDS = range(5)  # the counters; _DONE counts this stretch's sweeps


class ImportanceSampling(ChunkedWork):
    """Cools the runs from infinite temperature again and again. Pass 0 is the pilot."""

    def __init__(self, replicas: AnyReplicas, table: Timetable, seed: int, run: GroupRun) -> None:
        self.replicas = replicas
        self.table = table
        self.seed = seed
        self.run = run
        self.stops = table.stops
        self.space = replicas.problems[0].hamiltonian.space
        self.temperature = np.inf
        unit = 1 / max(table.scales or [replicas.scale])  # beta is even up to it, then geometric
        grid = unit * np.sinh(np.linspace(0, np.arcsinh(1 / self.stops[-1] / unit), TUNING.stretches + 1))
        self.bounds = np.unique([*grid[:-1], *(1 / stop for stop in self.stops)])
        self.sweep_seconds = sweep_seconds(replicas)
        self.averages = [{stop: Averages(observer) for stop in self.stops} for observer in run.observers()]
        observed = [[*by_stop.values()] for by_stop in self.averages]
        self.arrays = self._first_arrays() | stored_arrays(observed)
        self.counters = self.arrays["clock"]
        replicas.weighted_sweeps(np.ones(1))  # compiles before the clock starts
        if arrays := run.resumed_arrays():
            replicas.load_state_arrays(arrays)
            restore_arrays(self.arrays, with_averages_loaded(arrays, observed))
        self.weights = [dict(zip(self.stops, map(Weights, sums))) for sums in self.arrays["sums"]]

    def _first_arrays(self) -> dict[str, np.ndarray]:
        """Returns what a checkpoint needs besides the chains."""
        stretches = len(self.bounds) - 1
        runs = (len(self.replicas.problems), self.replicas.runs)
        return {
            "clock": np.zeros(5),
            "passes": np.ones(1),
            "shares": np.full(stretches, 1 / stretches),
            "planned": np.zeros(1),  # sweeps in this stretch
            "variances": np.zeros(stretches),  # of the pilot's ln w, times its sweeps
            "log_weights": np.zeros((2, *runs)),  # now, and at the start of the stretch
            "sums": np.array([[Weights().stored for _ in self.stops] for _ in self.replicas.problems]),
            "pool": np.zeros((TUNING.most_passes, *runs)),  # each pass's last ln w
            "pool_bits": np.repeat(np.zeros_like(self._packed_states())[None], TUNING.most_passes, 0),
        }

    def _packed_states(self) -> np.ndarray:
        states = self.replicas.states()[:, :, 0]
        return np.packbits(states > 0, -1) if self.space.are_spins else states

    def _unpacked(self, packed: np.ndarray) -> np.ndarray:
        if not self.space.are_spins:
            return packed
        return self.space.values(np.unpackbits(packed, -1, self.space.n).astype(np.int8))

    @property
    def steps(self) -> int:
        return int(self.counters[_SWEEPS])

    @property
    def seconds(self) -> float:
        return float(self.counters[_SECONDS])

    def set_seconds(self, seconds: float) -> None:
        self.counters[_SECONDS] = seconds

    @property
    def is_over(self) -> bool:
        return bool(self.counters[_PASS] > self.arrays["passes"][0])

    @property
    def progress(self) -> float:
        return 1.0 if self.is_over else min(self.table.locate(self.steps, self.seconds).progress, 0.999)

    def _sweeps_left(self) -> float:
        if self.table.time_limit is None:
            return self.table.steps_per_anneal - self.steps
        pace = self.steps / self.seconds if self.steps else 1 / self.sweep_seconds
        return (self.table.time_limit - self.seconds) * pace

    def _plan_stretch(self, number: int, stretch: int) -> int:
        shares = self.arrays["shares"]
        left = self._sweeps_left() * (1 - TUNING.reading_share * len(self.stops) / 2)
        if number == 0:
            return max(1, int(left * TUNING.pilot_share * shares[stretch]))
        passes_left = shares[stretch:].sum() + self.arrays["passes"][0] - number
        return max(1, int(left * shares[stretch] / passes_left))

    def _learn_from_pilot(self) -> None:
        roots = np.sqrt(self.arrays["variances"]) + 1e-9
        even = TUNING.even_share
        self.arrays["shares"][:] = (1 - even) * roots / roots.sum() + even / len(roots)
        needed = max(roots.sum() ** 2 / TUNING.wanted_variance, 4 * len(roots))
        self.arrays["passes"][:] = np.clip(self._sweeps_left() // needed, 1, TUNING.most_passes)

    def _observe(self, stop: float, log_weights: np.ndarray) -> None:
        pairs = min(self.replicas.runs // 2, TUNING.observed_pairs)
        if pairs == 0:
            return
        bins = np.arange(pairs) + pairs * int(self.counters[_PASS])
        for averages, weights, states in zip(self.averages, log_weights, self.replicas.states()):
            sides = states[: 2 * pairs].reshape(2, pairs, 1, -1)
            averages[stop].add(weights[: 2 * pairs].reshape(2, pairs), sides, bins)

    def _measure(self, stop: float, log_weights: np.ndarray) -> None:
        sweeps = self.arrays["planned"][0] * len(self.bounds) * TUNING.reading_share / TUNING.readings
        sweeps = max(1, int(sweeps))
        energies = []
        allowed = []
        for _ in range(TUNING.readings):
            self.replicas.thermal_sweeps(np.full(sweeps, stop))
            energies.append(self.replicas.current_energies()[..., 0])
            allowed.append(allowed_runs(self.replicas))
            self._observe(stop, np.where(allowed[-1], log_weights, -np.inf))
        self.counters[_SWEEPS] += sweeps * TUNING.readings
        counted = np.array(allowed) | ~np.any(allowed, 0)
        with np.errstate(divide="ignore"):
            log_weights = log_weights + np.log(np.mean(allowed, 0))
        means = np.mean(energies, 0, where=counted)
        variances = np.var(energies, 0, where=counted)
        for index, weights in enumerate(self.weights):
            weights[stop].add(log_weights[index], means[index], variances[index])

    def advance(self) -> None:
        number, stretch, done = map(int, self.counters[[_PASS, _STRETCH, _DONE]])
        log_weights, at_start = self.arrays["log_weights"]
        if done == 0:
            if stretch == 0:
                self.replicas.scramble([self.seed, number])
                log_weights[:] = first_log_weights(self.replicas)
            self.arrays["planned"][:] = self._plan_stretch(number, stretch)
            at_start[:] = log_weights
        planned = int(self.arrays["planned"][0])
        reached = min(planned, done + longest_chunk(self.sweep_seconds))
        low, high = self.bounds[stretch : stretch + 2]
        betas = low + (high - low) * np.arange(done, reached + 1) / planned
        log_weights += self.replicas.weighted_sweeps(betas)
        self.temperature = float(1 / betas[-1])
        self.counters[_DONE] = reached % planned
        self.counters[_SWEEPS] += reached - done
        if reached == planned:
            self._end_stretch(number, stretch)

    def _end_stretch(self, number: int, stretch: int) -> None:
        log_weights, at_start = self.arrays["log_weights"]
        if number == 0:
            variance = (log_weights - at_start).var(1).mean()
            self.arrays["variances"][stretch] = variance * self.arrays["planned"][0]
        for stop in self.stops:
            if number > 0 and 1 / stop == self.bounds[stretch + 1]:
                self._measure(stop, log_weights)
        self.counters[_STRETCH] = (stretch + 1) % len(self.arrays["shares"])
        if self.counters[_STRETCH] > 0:
            return
        self.counters[_PASS] += 1
        if number == 0:
            self._learn_from_pilot()
        else:
            self.arrays["pool"][number - 1] = np.where(allowed_runs(self.replicas), log_weights, -np.inf)
            self.arrays["pool_bits"][number - 1] = self._packed_states()

    def row(self) -> MetricsRow:
        current, best = self.replicas.running_energies()
        return MetricsRow(self.temperature, 0.0, {"energy": current.mean((1, 2)), "best_energy": best})

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays(self.replicas.state_arrays() | self.arrays)

    def outcome(self) -> Outcome:
        problems = self.replicas.problems
        pools = [Resampler(self.run.kept_states, self.space, self.seed) for _ in problems]
        for number in range(int(self.arrays["passes"][0])):
            for index, pool in enumerate(pools):
                states = self._unpacked(self.arrays["pool_bits"][number, index])
                pool.add(self.arrays["pool"][number, index], states)
        finals = self.replicas.states()[:, :, 0]
        energies = np.array(list(map(energies_in_pieces, problems, finals)))
        marginals = marginals_of([pool.tally for pool in pools])
        return Outcome(
            self.steps,
            self.seconds,
            BestFound.of_elite(elite_of(self.replicas)),
            FinalSamples.of(energies, np.array([pool.drawn_states for pool in pools])),
            notes=device_notes(self.replicas),
            thermal=ThermalPart(
                marginals, weights=self.weights, averages=self.averages, readings=TUNING.independent_readings
            ),
        )
