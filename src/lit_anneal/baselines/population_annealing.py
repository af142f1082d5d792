"""Population annealing as a protocol of its own."""

from dataclasses import dataclass

import numpy as np

from ..config.timetable import Timetable
from ..engine.best import ELITE
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.outcome import KEPT_ENERGIES, BestFound, FinalSamples, Outcome, ThermalPart
from ..engine.work import ChunkedWork, Incumbent, MetricsRow
from ..mcmc.cost import longest_chunk
from ..mcmc.populations import SWEEPS, Populations
from ..mcmc.replicas import device_notes, elite_among, sweep_seconds
from ..measure.marginals import Tally, marginals_of
from ..measure.observables import Averages, stored_arrays, with_averages_loaded
from ..measure.thermal_checks import estimate_from
from ..measure.weights import Resampler, Weights
from ..record.checkpoints import restore_arrays
from ..record.measurements import Thermal
from ..util import clock


@dataclass(frozen=True)
class PopulationAnnealingTuning:
    measuring_share: float = 0.1  # of the run, for all the stops; cooling needs the rest
    readings: int = 8  # at each stop, with sweeps between them
    even_share: float = 0.1  # of the cooling, spread evenly, so that close stops still get sweeps
    coldest: float = 0.02  # of the lowest scale, where a run that does not measure ends with a quench
    quench_sweeps: int = 10  # at T = 0, which bring every run to a local minimum
    chunks: int = 300  # of the cooling, at least, so that it is smooth
    overrun: float = 0.05  # of a time limit, beyond which the cooling takes longer steps to be done
    usual_seconds: float = 5  # of a run without a time limit, for deciding how many states are observed
    final_values: int = 2**22  # in the final states whose energies are worked out
    widest_scatter: float = 1.0  # of the populations' ln Z; beyond it, one of them outweighs the rest
    fewest_families: float = 2.0  # in one population; with fewer, it has lost its diversity


TUNING = PopulationAnnealingTuning()
_STOP, _READING, _SECONDS = range(3)  # the counters


class PopulationAnnealing(ChunkedWork):
    """Cools to each stop in turn and measures there, or cools to a quench if there is no stop."""

    def __init__(self, populations: Populations, table: Timetable, run: GroupRun) -> None:
        problems = populations.problems
        self.populations = populations
        self.table = table
        self.run = run
        self.stops = table.stops
        lowest_scale = min(table.scales or [populations.replicas.scale])
        self.betas = [1 / stop for stop in self.stops] or [1 / (TUNING.coldest * lowest_scale)]
        self.measuring_share = TUNING.measuring_share / len(self.stops) if self.stops else 0.0
        self.ends = self._ends_of_stops()
        self.sweep_seconds = sweep_seconds(populations.replicas)
        self.averages = [[Averages(observer) for _ in self.stops] for observer in run.observers()]
        self.tallies = [Tally(problem.hamiltonian.space) for problem in problems]
        self.counters = np.zeros(3)
        self.arrays = {
            "clock": self.counters,
            "moments": np.zeros((len(self.stops), 4, *populations.log_z.shape)),  # ln Z; means of 1, E, E^2
            "centres": np.zeros((len(self.stops), len(problems))),  # from which E is measured
            "families": np.zeros((len(self.stops), 2, len(problems))),
        }
        self.arrays |= {f"tally_{index}_": tally.stored for index, tally in enumerate(self.tallies)}
        self.arrays |= stored_arrays(self.averages)
        populations.compile_kernels()
        if arrays := run.resumed_arrays():
            populations.load_state_arrays(arrays)
            restore_arrays(self.arrays, with_averages_loaded(arrays, self.averages))

    def _ends_of_stops(self) -> np.ndarray:
        """Returns the part of the run after which it leaves each stop."""
        efforts = np.array([self.populations.effort(beta) for beta in self.betas])
        even = TUNING.even_share
        shares = (1 - even) * np.diff(efforts, prepend=0) / (efforts[-1] or 1) + even / len(efforts)
        cooling = shares / shares.sum() * (1 - self.measuring_share * len(efforts))
        return np.cumsum(cooling + self.measuring_share)

    @property
    def steps(self) -> int:
        return int(self.populations.counters[SWEEPS])

    @property
    def seconds(self) -> float:
        return float(self.counters[_SECONDS])

    def set_seconds(self, seconds: float) -> None:
        self.counters[_SECONDS] = seconds

    @property
    def is_over(self) -> bool:
        return bool(self.counters[_STOP] >= len(self.betas))

    def stop_early(self) -> None:
        self.counters[_STOP] = len(self.betas)

    @property
    def _spent(self) -> float:
        """The part of the time or of the sweeps that is used up, which may exceed 1."""
        limit = self.table.time_limit
        return self.seconds / limit if limit else self.steps / self.table.steps_per_anneal

    @property
    def progress(self) -> float:
        return 1.0 if self.is_over else min(self._spent, 0.999)

    def _sweeps_in(self, share: float) -> int:
        limit = self.table.time_limit
        return max(1, int(share * (limit / self.sweep_seconds if limit else self.table.steps_per_anneal)))

    def advance(self) -> None:
        stop = int(self.counters[_STOP])
        if self.populations.beta < self.betas[stop]:
            self._cool(stop)
        elif self.stops:
            self._measure(stop)
        else:
            self.populations.replicas.thermal_sweeps(np.zeros(TUNING.quench_sweeps))
            self.counters[_STOP] += 1

    def _cool(self, stop: int) -> None:
        start = self.ends[stop - 1] if stop else 0.0
        end = self.ends[stop] - self.measuring_share
        fraction = max(self._spent - start, 0) / (end - start)
        due = self.populations.between(self.betas[stop - 1] if stop else 0, self.betas[stop], fraction)
        sweeps = min(self._sweeps_in(1 / TUNING.chunks), longest_chunk(self.sweep_seconds))
        began = clock.wall()
        steps_before = self.steps
        limit = self.table.time_limit
        sweeps_left = (end + TUNING.overrun - self._spent) * limit / self.sweep_seconds if limit else np.inf
        self.populations.cool(due, self.betas[stop], sweeps, sweeps_left)
        if self.table.time_limit:
            self.sweep_seconds = (clock.wall() - began) / (self.steps - steps_before)

    def _measure(self, stop: int) -> None:
        readings_left = TUNING.readings - self.counters[_READING]
        self.populations.sweep(self._sweeps_in(max(self.ends[stop] - self._spent, 0) / (readings_left + 1)))
        self._take_reading(stop)
        self.counters[_READING] = (self.counters[_READING] + 1) % TUNING.readings
        if self.counters[_READING] == 0:
            self.counters[_STOP] += 1

    def _take_reading(self, stop: int) -> None:
        populations = self.populations
        log_z, *sums = self.arrays["moments"][stop]
        centres = self.arrays["centres"][stop]
        if self.counters[_READING] == 0:
            log_z[:] = populations.log_z
            centres[:] = populations.energies().mean((1, 2))
            shares = populations.family_shares()
            self.arrays["families"][stop] = (shares > 0).sum(2).mean(1), 1 / (shares**2).sum(2).mean(1)
        allowed = populations.allowed()
        excess = populations.energies() - centres[:, None, None]
        for power, total in enumerate(sums):
            total += (allowed * excess**power).mean(2) / TUNING.readings
        self._observe(stop, np.where(allowed, log_z[..., None], -np.inf))

    def _observe(self, stop: int, log_weights: np.ndarray) -> None:
        """Observes as many pairs of runs as the time for one reading allows.

        A pair's runs are from two populations. Within one they may be related, which would raise the overlap.
        """
        populations = self.populations
        couples = populations.count // 2
        seconds = self.measuring_share * (self.table.time_limit or TUNING.usual_seconds) / TUNING.readings
        step = 1 + int(1e-9 * self.averages[0][stop].observer.work * log_weights.size / seconds)
        reading = int(self.counters[_READING])
        members = np.arange(reading % min(step, populations.size), populations.size, step)
        partners = (members + reading) % populations.size
        chosen = (np.arange(2 * couples).reshape(-1, 2).T[..., None], np.array([members, partners])[:, None])
        bins = np.repeat(np.arange(couples), len(members))
        for index, states in enumerate(populations.states()):
            chosen_weights = log_weights[index][chosen].reshape(2, -1)
            chosen_states = states[chosen].reshape(2, len(bins), 1, -1)
            self.averages[index][stop].add(chosen_weights, chosen_states, bins)
            if stop == len(self.stops) - 1:
                self.tallies[index].add(chosen_weights.ravel(), chosen_states.reshape(2 * len(bins), -1))

    def row(self) -> MetricsRow:
        populations = self.populations
        current, best = populations.replicas.running_energies()
        temperature = 1 / max(populations.beta, 1e-3 / populations.replicas.scale)
        mean = current.mean((1, 2))
        log_z = np.logaddexp.reduce(populations.log_z, 1) - np.log(populations.count)
        metrics = {
            "energy": mean,
            "free_energy": -temperature * log_z,
            "entropy": log_z + populations.beta * mean,
            "variance_per_spin": current.var((1, 2)) / populations.problems[0].n,
            "best_energy": best,
            "residual_per_site": self.run.residuals(mean),
        }
        return MetricsRow(temperature, 0.0, metrics)

    def incumbent(self) -> Incumbent:
        return Incumbent(*self.populations.replicas.records())

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays(self.populations.state_arrays() | self.arrays)

    def _estimate(self, index: int, stop: int) -> Thermal | None:
        """Returns None if every run broke a constraint."""
        log_z, allowed_share, first, second = self.arrays["moments"][stop, :, index]
        if not allowed_share.any():
            return None
        with np.errstate(divide="ignore"):
            log_z = log_z + np.log(allowed_share)
        mean = first / allowed_share.clip(1e-300)
        variance = second / allowed_share.clip(1e-300) - mean**2
        weights = Weights()
        weights.add(log_z, mean + self.arrays["centres"][stop, index], variance)
        families, effective = self.arrays["families"][stop, :, index].tolist()
        readings = self.populations.size * float(allowed_share.mean())
        point = estimate_from(self.populations.problems[index], weights, self.stops[stop], max(readings, 1))
        count = self.populations.count
        point.update(self.averages[index][stop].estimate(self.stops[stop], count * effective))
        point.update(samples=count * self.populations.size, effective_samples=count * effective)
        point.update(families=families, effective_families=effective, reliable=True, doubts=[])
        scatter = float(np.std(log_z.clip(log_z.max() - 30), ddof=1))
        if scatter > TUNING.widest_scatter:
            point.mark_unreliable(f"the populations' values of ln Z scatter by {scatter:.2g}")
        if effective < TUNING.fewest_families:
            point.mark_unreliable(f"a population descends from only {effective:.1f} effective families")
        return point

    def _final_samples(self) -> FinalSamples:
        populations = self.populations
        space = populations.problems[0].space
        log_weights = np.zeros(populations.family.shape)
        if self.stops:
            log_weights = np.where(populations.allowed(), populations.log_z[..., None], -np.inf)
        count = max(64, min(KEPT_ENERGIES, TUNING.final_values // space.n))
        energies = []
        samples = []
        for problem, states, weights in zip(self.run.problems, populations.states(), log_weights):
            interleaved = states.swapaxes(0, 1)[: KEPT_ENERGIES // populations.count + 1].reshape(-1, space.n)
            energies.append(problem.energy(interleaved[:count]))
            pool = Resampler(self.run.kept_states, space, populations.seed)
            if self.run.kept_states:
                pool.add(weights.ravel(), states.reshape(-1, space.n))
            samples.append(pool.drawn_states)
        return FinalSamples.of(np.array(energies), np.array(samples))

    def outcome(self) -> Outcome:
        problems = self.run.problems
        elite = np.array(list(map(elite_among, problems, self.populations.replicas.lowest_states(ELITE))))
        stops = range(len(self.stops))
        estimates = [[self._estimate(index, stop) for stop in stops] for index in range(len(problems))]
        curves = [[point for point in curve if point] for curve in estimates]
        notes = device_notes(self.populations.replicas)
        if any(None in curve for curve in estimates):
            notes.append("every run broke a constraint, so ln Z is unknown")
        return Outcome(
            self.steps,
            self.seconds,
            BestFound.of_elite(elite),
            self._final_samples(),
            thermal=ThermalPart(marginals_of(self.tallies), curves) if self.stops else None,
            notes=notes,
        )
