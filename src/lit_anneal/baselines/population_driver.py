"""Drives population annealing in chunks, between which it logs, saves and can stop."""

import time

import numpy as np

from ..config.timetable import Timetable
from ..engine.outcome import ELITE, KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..record.checkpoints import read_arrays, restore_arrays
from ..record.result import Thermal
from ..thermal.doubts import float32_rounding
from ..thermal.marginals import Tally, marginals_of
from ..thermal.observables import Averages, Observer, stored_arrays
from ..thermal.weights import Resampler, Weights
from .cost import longest_chunk, step_seconds
from .population import SWEEPS, Populations

_STAY_SHARE, _LOOKS = 0.1, 8  # of the run for all the stops, and the measurements at each
_COLDEST = 0.02  # of the lowest scale, where a run that does not measure ends with a quench
_QUENCH_SWEEPS, _CHUNKS = 10, 300
_USUAL_SECONDS = 5  # of a run without a time limit, for deciding how many states are observed
_FINAL_VALUES = 2**22
_WIDEST_SCATTER, _FEWEST_FAMILIES = 1.0, 2.0  # for one population
_STOP, _LOOK, _SECONDS = range(3)


class _Driver:
    def __init__(self, populations: Populations, table: Timetable, supervisor: Supervisor) -> None:
        self.populations, self.table, self.supervisor = populations, table, supervisor
        problems, runs = populations.problems, populations.size * populations.count
        lowest = min(table.scales or [populations.replicas.scale])
        self.goals = [1 / stop for stop in table.stops] or [1 / (_COLDEST * lowest)]
        efforts = np.array([*map(populations.effort, self.goals)])
        self.stay = _STAY_SHARE * bool(table.stops) / len(self.goals)
        shares = 0.9 * np.diff(efforts, prepend=0) / (efforts[-1] or 1) + 0.1 / len(efforts)
        cooling = shares / shares.sum() * (1 - self.stay * len(efforts))
        self.ends = np.cumsum(cooling + self.stay)  # of each stay, as parts of the run
        self.sweep_seconds = step_seconds(problems, runs, 1)
        observers = [Observer(each, supervisor.context.observables) for each in problems]
        self.averages = [[Averages(each) for _ in table.stops] for each in observers]
        self.tallies = [Tally(each.hamiltonian.space) for each in problems]
        self.arrays = {
            "clock": np.zeros(3),
            "moments": np.zeros((len(table.stops), 4, *populations.log_z.shape)),  # ln Z; means of 1, E, E^2
            "centres": np.zeros((len(table.stops), len(problems))),  # from which E is measured
            "families": np.zeros((len(table.stops), 2, len(problems))),
        }
        self.arrays |= {f"tally_{k}_": tally.stored for k, tally in enumerate(self.tallies)}
        self.arrays |= stored_arrays(self.averages)
        populations.compile_kernels()
        if supervisor.resume_from:
            populations.load_state_arrays(arrays := read_arrays(supervisor.resume_from))
            restore_arrays(self.arrays, arrays)
        self.clock = self.arrays["clock"]

    @property
    def is_over(self) -> bool:
        return bool(self.clock[_STOP] >= len(self.goals))

    @property
    def position(self) -> float:
        limit, sweeps = self.table.time_limit, self.populations.clock[SWEEPS]
        return float(self.clock[_SECONDS] / limit if limit else sweeps / self.table.steps_per_anneal)

    @property
    def progress(self) -> float:
        return 1.0 if self.is_over else min(self.position, 0.999)

    def _sweeps_in(self, share: float) -> int:
        limit = self.table.time_limit
        return max(1, int(share * (limit / self.sweep_seconds if limit else self.table.steps_per_anneal)))

    def _look(self, stop: int) -> None:
        own = self.populations
        (log_z, *sums) = self.arrays["moments"][stop]
        centres = self.arrays["centres"][stop]
        if self.clock[_LOOK] == 0:
            shares, log_z[:], centres[:] = own.family_shares(), own.log_z, own.energies().mean((1, 2))
            self.arrays["families"][stop] = (shares > 0).sum(2).mean(1), 1 / (shares**2).sum(2).mean(1)
        allowed, excess, states = own.allowed(), own.energies() - centres[:, None, None], own.states()
        for power, total in enumerate(sums):
            total += (allowed * excess**power).mean(2) / _LOOKS
        log_weights, half = np.where(allowed, log_z[..., None], -np.inf), own.size // 2
        seconds = self.stay * (self.table.time_limit or _USUAL_SECONDS) / _LOOKS
        step = 1 + int(1e-9 * self.averages[0][stop].observer.work * allowed.size / seconds)
        for k, averages in enumerate(self.averages):
            # Runs half a population apart, in the order of their families, are the least related.
            order = np.argsort(own.family[k], 1, kind="stable")[:, : 2 * half].reshape(own.count, 2, half)
            chosen = (
                np.arange(own.count)[:, None],
                order[..., int(self.clock[_LOOK]) % min(step, half) :: step].swapaxes(0, 1),
            )
            bins = np.repeat(np.arange(own.count), chosen[1].shape[2])
            picked = log_weights[k][chosen].reshape(2, -1), states[k][chosen].reshape(2, len(bins), 1, -1)
            averages[stop].add(*picked, bins)
            if stop == len(self.goals) - 1:
                self.tallies[k].add(picked[0].ravel(), picked[1].reshape(2 * len(bins), -1))

    def advance(self) -> None:
        own, stop = self.populations, int(self.clock[_STOP])
        goal, start, end = self.goals[stop], self.ends[stop - 1] if stop else 0.0, self.ends[stop] - self.stay
        if own.beta < goal:
            sweeps = min(self._sweeps_in(1 / _CHUNKS), longest_chunk(self.sweep_seconds))
            due = own.between(
                self.goals[stop - 1] if stop else 0, goal, max(self.position - start, 0) / (end - start)
            )
            began, before = time.perf_counter(), own.clock[SWEEPS]
            own.cool(due, goal, sweeps)
            if self.table.time_limit:
                self.sweep_seconds = (time.perf_counter() - began) / (own.clock[SWEEPS] - before)
        elif not self.table.stops:
            own.replicas.thermal_sweeps(np.zeros(_QUENCH_SWEEPS))
            self.clock[_STOP] += 1
        else:
            own.sweep(
                self._sweeps_in(max(self.ends[stop] - self.position, 0) / (_LOOKS - self.clock[_LOOK] + 1))
            )
            self._look(stop)
            self.clock[[_STOP, _LOOK]] = (
                stop + (self.clock[_LOOK] == _LOOKS - 1),
                (self.clock[_LOOK] + 1) % _LOOKS,
            )

    def _report(self) -> None:
        own, n = self.populations, self.populations.problems[0].n
        (current, best) = own.replicas.running_energies()
        temperature = 1 / max(own.beta, 1e-3 / own.replicas.scale)
        mean, log_z = current.mean((1, 2)), np.logaddexp.reduce(own.log_z, 1) - np.log(own.count)
        columns = {"energy": mean, "variance_per_spin": current.var((1, 2)) / n, "best_energy": best}
        columns |= {"free_energy": -temperature * log_z, "entropy": log_z + own.beta * mean}
        columns["residual_per_site"] = (mean - self.supervisor.ground_energies) / n
        self.supervisor.report(
            self.progress, int(own.clock[SWEEPS]), temperature, 0.0, columns, self.clock[_SECONDS]
        )

    def run(self) -> None:
        supervisor = self.supervisor
        supervisor.begin(self.progress)
        began = time.perf_counter() - self.clock[_SECONDS]
        save = supervisor.saving(lambda: self.populations.state_arrays() | self.arrays)
        while not self.is_over:
            self.advance()
            self.clock[_SECONDS] = time.perf_counter() - began
            if supervisor.wants_row(self.progress):
                self._report()
            if supervisor.is_satisfied(self.populations.replicas.records, self.clock[_SECONDS]):
                self.clock[_STOP] = len(self.goals)
            supervisor.save_or_stop(self.is_over, save)

    def estimate(self, index: int, stop: int) -> Thermal | None:
        (log_z, share, first, second) = self.arrays["moments"][stop, :, index]
        problem = self.populations.problems[index]
        if not share.any():
            return None
        with np.errstate(divide="ignore"):
            log_z, mean, sums = log_z + np.log(share), first / share.clip(1e-300), Weights()
        sums.add(log_z, mean + self.arrays["centres"][stop, index], second / share.clip(1e-300) - mean**2)
        point = sums.estimate(temperature := self.table.stops[stop], float32_rounding(problem))
        (families, effective) = self.arrays["families"][stop, :, index].tolist()
        count = self.populations.count
        scatter, doubts = float(np.std(log_z.clip(log_z.max() - 30), ddof=1)), []
        if scatter > _WIDEST_SCATTER:
            doubts.append(f"the populations' values of ln Z scatter by {scatter:.2g}")
        if effective < _FEWEST_FAMILIES:
            doubts.append(f"a population descends from only {effective:.1f} effective families")
        point.update(self.averages[index][stop].estimate(temperature), reliable=not doubts, doubts=doubts)
        point.update(samples=count * self.populations.size, effective_samples=count * effective)
        return Thermal(point, families=families, effective_families=effective)


def drive(populations: Populations, table: Timetable, supervisor: Supervisor) -> Outcome:
    driver, problems = _Driver(populations, table, supervisor), supervisor.problems
    driver.run()
    states, space = populations.states(), problems[0].hamiltonian.space
    log_weights = (
        np.where(populations.allowed(), populations.log_z[..., None], -np.inf)
        if table.stops
        else 0 * populations.energies()
    )
    pools = [Resampler(supervisor.kept_states, space, populations.seed) for _ in problems]
    elite = []
    energies = []
    lowest = populations.replicas.lowest_states(ELITE)
    for problem, pool, own, weights, records in zip(problems, pools, states, log_weights, lowest):
        spread = own.swapaxes(0, 1)[: KEPT_ENERGIES // populations.count + 1].reshape(-1, space.n)
        energies.append(problem.energy(spread[: max(64, min(KEPT_ENERGIES, _FINAL_VALUES // space.n))]))
        elite.append(records[np.argsort(problem.energy(records), kind="stable")])
        if supervisor.kept_states:
            pool.add(weights.ravel(), own.reshape(-1, space.n))
    curves = [
        [driver.estimate(index, stop) for stop in range(len(table.stops))] for index in range(len(problems))
    ]
    return Outcome(
        steps=int(populations.clock[SWEEPS]),
        seconds=float(driver.clock[_SECONDS]),
        best_spins=np.array(elite)[:, 0],
        mean_energy=np.mean(energies, 1),
        energies=np.array(energies),
        states=np.array([pool.states[: None if pool.effective else 0] for pool in pools]),
        elite=np.array(elite),
        thermal_curves=[[point for point in curve if point] for curve in curves],
        marginals=marginals_of(driver.tallies),
        notes=["every run broke a constraint, so ln Z is unknown"] * any(None in curve for curve in curves),
    )
