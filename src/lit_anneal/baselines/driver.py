"""Drives SA or SQA through a timetable in chunks, between which it logs, saves and can stop."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from ..config.schema import BaselineConfig
from ..config.timetable import Timetable
from ..engine.outcome import ELITE, KEPT_ENERGIES, Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import as_share
from ..record.checkpoints import read_arrays
from .cost import longest_chunk, step_seconds
from .replicas import Replicas

PRE_ANNEAL_LEVELS, PRE_ANNEAL_SWEEPS, PRE_ANNEAL_START = 60, 100, 3.0  # the paper's; the last in units of PT
_RECOMPUTE_EVERY = 128  # sweeps, over which float32 sums stay accurate enough to pick a run's best state
_TIMED_LEVELS = 400  # chunks under a time limit, each of which corrects the pace
_PRE_ANNEAL_SHARE = 0.1  # of a time limit, at most
_FREEZE_SHARE = 0.005  # of a time limit, spent at the final value


@dataclass
class _Clock:
    steps: int = 0
    pre_anneal_levels: int = 0
    seconds: float = 0.0
    pre_anneal_seconds: float = 0.0
    is_over: bool = False


class _Driver:
    def __init__(
        self,
        replicas: Replicas,
        timetable: Timetable,
        settings: BaselineConfig,
        supervisor: Supervisor,
        quantum: bool,
    ) -> None:
        assert settings.final
        self.replicas, self.timetable, self.supervisor = replicas, timetable, supervisor
        self.final, self.slice_temperature = settings.final, settings.slice_temperature or 0.0
        self.is_quantum, problems, slices = quantum, replicas.problems, replicas.slices
        self.seconds_per_step = step_seconds(problems, replicas.runs, slices)  # until a chunk is timed
        self.longest_chunk = longest_chunk(step_seconds(as_share(problems).whole, replicas.runs, slices))
        self.clock = _Clock()
        if supervisor.initial_states is not None:
            self.replicas.start_from(supervisor.initial_states)
        if supervisor.resume_from:
            arrays = read_arrays(supervisor.resume_from)
            self.replicas.load_state_arrays(arrays)
            self.clock = _Clock(**{name: arrays[name].item() for name in asdict(self.clock)})

    def run(self) -> None:
        self.replicas.thermal_sweeps(np.empty(0))  # compile before the clock starts
        if self.is_quantum:
            self.replicas.quantum_sweeps(np.empty(0), self.slice_temperature)
        self.supervisor.begin(self._progress())
        began = time.perf_counter() - self.clock.seconds
        save = self.supervisor.saving(lambda: self.replicas.state_arrays() | asdict(self.clock))
        while not self.clock.is_over:
            in_pre_anneal = self.is_quantum and self.clock.pre_anneal_levels < PRE_ANNEAL_LEVELS
            value = self._pre_anneal_level() if in_pre_anneal else self._chunk()
            self.clock.seconds = time.perf_counter() - began
            if in_pre_anneal:
                self.clock.pre_anneal_seconds = self.clock.seconds
            else:
                self._report(value)
                self.clock.is_over |= self.supervisor.is_satisfied(self.replicas.records, self.clock.seconds)
            self.supervisor.save_or_stop(self.clock.is_over, save)

    def _progress(self) -> float:
        if self.clock.is_over:
            return 1.0
        return min(self.timetable.locate(self.clock.steps, self.clock.seconds).progress, 1 - 1e-9)

    def _pre_anneal_level(self) -> float:
        """Classical SA from 3 PT down to T, whose end state every slice then takes."""
        levels = np.linspace(PRE_ANNEAL_START, 1 / self.replicas.slices, PRE_ANNEAL_LEVELS)
        temperature = self.slice_temperature * levels[self.clock.pre_anneal_levels]
        self.clock.pre_anneal_levels += 1
        if self.timetable.time_limit is None:
            self.replicas.thermal_sweeps(np.full(PRE_ANNEAL_SWEEPS, temperature))
        else:
            share = _PRE_ANNEAL_SHARE * self.clock.pre_anneal_levels / PRE_ANNEAL_LEVELS
            deadline = time.perf_counter() + share * self.timetable.time_limit - self.clock.seconds
            for _ in range(PRE_ANNEAL_SWEEPS // 5):
                if time.perf_counter() < deadline:
                    self.replicas.thermal_sweeps(np.full(5, temperature))
        if self.clock.pre_anneal_levels == PRE_ANNEAL_LEVELS:
            self.replicas.copy_first_slice()
        return temperature

    def _counted_positions(self) -> np.ndarray:
        """t for each sweep of the next chunk. Unlike the neural protocols, the last level is t = 1."""
        table, total = self.timetable, self.timetable.steps_per_anneal
        length = min(self.longest_chunk, max(1, total // self.supervisor.rows))
        steps = np.arange(self.clock.steps, min(self.clock.steps + length, total)) - table.n_warmup
        self.clock.is_over = self.clock.steps + len(steps) == total
        t = steps // table.n_train / (table.n_annealing - 1) if table.n_annealing > 1 else np.ones(len(steps))
        return np.where(steps < 0, 0.0, t)

    def _timed_positions(self, limit: float) -> np.ndarray:
        table, spent = self.timetable, self.clock.pre_anneal_seconds
        duration = min(max(limit / _TIMED_LEVELS, 1e-2), 0.05, limit / 20)
        last_level = min(table.n_train * self.seconds_per_step, limit / 10)  # slow steps must still cool
        freeze = max(last_level, min(_FREEZE_SHARE * limit, 0.05))
        cooling = limit - spent - freeze
        elapsed = self.clock.seconds - spent
        self.clock.is_over = bool(elapsed >= cooling)
        if self.clock.is_over:
            return np.ones(int(np.clip((limit - self.clock.seconds) / self.seconds_per_step, 1, 10**6)))
        length = int(np.clip(min(duration, cooling - elapsed) / self.seconds_per_step, 1, 10**6))
        ends = (elapsed, elapsed + length * self.seconds_per_step)
        first, last = (table.locate(0, limit * seconds / cooling).t for seconds in ends)
        return np.linspace(first, last, length)

    def _chunk(self) -> float:
        table = self.timetable
        t = self._counted_positions() if table.time_limit is None else self._timed_positions(table.time_limit)
        values = np.maximum(
            table.factor(t) * (table.field if self.is_quantum else table.temperature), self.final
        )
        began = time.perf_counter()
        if self.is_quantum:
            band = table.band(values[0] / table.field) if table.field else 1.0
            self.replicas.quantum_sweeps(values, self.slice_temperature * band)
        else:
            self.replicas.thermal_sweeps(values)
        self.seconds_per_step = (time.perf_counter() - began) / len(values)
        self.clock.steps += len(values)
        if self.clock.steps % _RECOMPUTE_EVERY < len(values):
            self.replicas.recompute_energies()
        return float(values[-1])

    def _report(self, value: float) -> None:
        if not self.supervisor.wants_row(self._progress()):
            return
        current, best = self.replicas.running_energies()
        n, mean = self.replicas.problems[0].n, current.mean((1, 2))
        columns = {"energy": mean, "variance_per_spin": current.var((1, 2)) / n, "best_energy": best}
        columns["residual_per_site"] = (mean - self.supervisor.ground_energies) / n
        controls = (self.slice_temperature / self.replicas.slices, value) if self.is_quantum else (value, 0.0)
        self.supervisor.report(self._progress(), self.clock.steps, *controls, columns, self.clock.seconds)


def _energies(energy: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    """In pieces, since float64 copies of all the states would outweigh the run itself."""
    return np.concatenate([energy(piece) for piece in np.array_split(states, 1 + states.size // 2**21)])


def drive(
    replicas: Replicas, timetable: Timetable, settings: BaselineConfig, supervisor: Supervisor, quantum: bool
) -> Outcome:
    driver, problems = _Driver(replicas, timetable, settings, supervisor, quantum), replicas.problems
    driver.run()
    records, finals = replicas.best_states(), replicas.states()
    # Slice by slice, so that the first states come from different runs.
    finals = finals.swapaxes(1, 2).reshape(len(problems), -1, problems[0].n)
    energies = np.array([_energies(p.energy, states) for p, states in zip(supervisor.problems, finals)])
    best = []
    starts = supervisor.initial_states or [final[:0] for final in finals]
    for problem, record, final, energy, start in zip(supervisor.problems, records, finals, energies, starts):
        candidates = np.concatenate([record, final[energy.argmin(), None], start])
        best.append(candidates[np.argsort(_energies(problem.energy, candidates), kind="stable")[:ELITE]])
    return Outcome(
        steps=driver.clock.steps,
        seconds=driver.clock.seconds,
        best_spins=np.array(best)[:, 0],
        elite=np.array(best),
        mean_energy=energies.mean(1),
        energies=energies[:, :KEPT_ENERGIES],
        states=finals[:, : supervisor.kept_states],
    )
