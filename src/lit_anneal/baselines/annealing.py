"""SA and SQA through a timetable, in chunks of sweeps."""

from dataclasses import asdict, dataclass

import numpy as np

from ..config.schema import BaselineConfig
from ..config.timetable import Timetable
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.outcome import BestFound, FinalSamples, Outcome
from ..engine.work import ChunkedWork, Incumbent, MetricsRow
from ..mcmc.base import PairwiseReplicas
from ..mcmc.cost import longest_chunk
from ..mcmc.replicas import AnyReplicas, device_notes, elite_among, energies_in_pieces, sweep_seconds
from ..problems.problem import as_share
from ..util import clock


@dataclass(frozen=True)
class PreAnneal:
    """Describes the classical anneal with which the paper starts SQA."""

    levels: int = 60  # the paper's
    sweeps: int = 100  # at each level, as in the paper
    start: float = 3.0  # the paper's first temperature, in units of PT
    time_share: float = 0.1  # of a time limit, at most, so that the quantum anneal keeps the rest
    sweeps_per_check: int = 5  # between two checks of the clock


@dataclass(frozen=True)
class Pacing:
    """Says how a timed anneal is cut into chunks, each of which corrects the pace."""

    chunks: int = 400  # of a long run; they make the schedule smooth
    fewest_chunks: int = 20  # of a brief one
    shortest_seconds: float = 0.01  # hides Python's cost
    longest_seconds: float = 0.05  # stops promptly
    most_sweeps: int = 10**6  # bounds the memory of a chunk's temperatures
    freeze_share: float = 0.005  # of the limit, spent at the final value, where every run must settle
    recompute_every: int = 128  # sweeps, over which float32 sums stay accurate enough to pick a best state


PRE_ANNEAL = PreAnneal()
PACING = Pacing()


@dataclass
class _Counters:
    steps: int = 0
    pre_anneal_levels: int = 0
    seconds: float = 0.0
    pre_anneal_seconds: float = 0.0
    is_over: bool = False


class SimulatedAnnealing(ChunkedWork):
    """Lowers the temperature of independent Markov chains."""

    def __init__(
        self, replicas: AnyReplicas, timetable: Timetable, settings: BaselineConfig, run: GroupRun
    ) -> None:
        assert settings.final
        self.replicas = replicas
        self.timetable = timetable
        self.run = run
        self.final = settings.final
        self.control = 0.0  # the temperature or field of the latest sweep
        self.seconds_per_step = sweep_seconds(replicas)  # until a chunk is timed
        self.longest_chunk = longest_chunk(sweep_seconds(replicas, as_share(replicas.problems).whole))
        self.counters = _Counters()
        if run.initial_states is not None:
            replicas.start_from(run.initial_states)
        if arrays := run.resumed_arrays():
            replicas.load_state_arrays(arrays)
            self.counters = _Counters(**{name: arrays[name].item() for name in asdict(self.counters)})
        replicas.thermal_sweeps(np.empty(0))  # compiles before the clock starts

    @property
    def steps(self) -> int:
        return self.counters.steps

    @property
    def seconds(self) -> float:
        return self.counters.seconds

    def set_seconds(self, seconds: float) -> None:
        self.counters.seconds = seconds

    @property
    def is_over(self) -> bool:
        return self.counters.is_over

    def stop_early(self) -> None:
        self.counters.is_over = True

    @property
    def progress(self) -> float:
        if self.is_over:
            return 1.0
        return min(self.timetable.locate(self.steps, self.seconds).progress, 1 - 1e-9)

    @property
    def start(self) -> float:
        """The control's first value."""
        return self.timetable.temperature

    @property
    def temperature_and_field(self) -> tuple[float, float]:
        return self.control, 0.0

    def sweep(self, controls: np.ndarray) -> None:
        self.replicas.thermal_sweeps(controls)

    def advance(self) -> None:
        if self.steps == 0:
            self.counters.pre_anneal_seconds = self.seconds
        limit = self.timetable.time_limit
        t = self._counted_positions() if limit is None else self._timed_positions(limit)
        controls = np.maximum(self.timetable.factor(t) * self.start, self.final)
        began = clock.wall()
        self.sweep(controls)
        self.seconds_per_step = (clock.wall() - began) / len(controls)
        self.control = float(controls[-1])
        self.counters.steps += len(controls)
        if self.steps % PACING.recompute_every < len(controls):
            self.replicas.recompute_energies()

    def _counted_positions(self) -> np.ndarray:
        """Returns t for each sweep of the next chunk.

        Unlike the neural protocols, the last level is t = 1.
        """
        table = self.timetable
        total = table.steps_per_anneal
        length = min(self.longest_chunk, max(1, total // self.run.loop.reporter.rows))
        steps = np.arange(self.steps, min(self.steps + length, total)) - table.n_warmup
        self.counters.is_over = self.steps + len(steps) == total
        t = steps // table.n_train / (table.n_annealing - 1) if table.n_annealing > 1 else np.ones(len(steps))
        return np.where(steps < 0, 0.0, t)

    def _sweeps_in(self, seconds: float) -> int:
        return int(np.clip(seconds / self.seconds_per_step, 1, PACING.most_sweeps))

    def _timed_positions(self, limit: float) -> np.ndarray:
        table = self.timetable
        last_level = min(table.n_train * self.seconds_per_step, limit / 10)  # slow steps must still cool
        freezing = max(last_level, min(PACING.freeze_share * limit, PACING.longest_seconds))
        cooling = limit - self.counters.pre_anneal_seconds - freezing
        elapsed = self.seconds - self.counters.pre_anneal_seconds
        self.counters.is_over = bool(elapsed >= cooling)
        if self.is_over:
            return np.ones(self._sweeps_in(limit - self.seconds))
        duration = max(limit / PACING.chunks, PACING.shortest_seconds)
        duration = min(duration, PACING.longest_seconds, limit / PACING.fewest_chunks, cooling - elapsed)
        length = self._sweeps_in(duration)
        ends = (elapsed, elapsed + length * self.seconds_per_step)
        first, last = (table.locate(0, limit * seconds / cooling).t for seconds in ends)
        return np.linspace(first, last, length)

    def row(self) -> MetricsRow | None:
        if self.steps == 0:
            return None
        current, best = self.replicas.running_energies()
        mean = current.mean((1, 2))
        metrics = {
            "energy": mean,
            "variance_per_spin": current.var((1, 2)) / self.replicas.problems[0].n,
            "best_energy": best,
            "residual_per_site": self.run.residuals(mean),
        }
        return MetricsRow(*self.temperature_and_field, metrics)

    def incumbent(self) -> Incumbent | None:
        return Incumbent(*self.replicas.records()) if self.steps else None

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays(self.replicas.state_arrays() | asdict(self.counters))

    def outcome(self) -> Outcome:
        problems = self.run.problems
        # Slice by slice, so that the first states come from different runs.
        finals = self.replicas.states().swapaxes(1, 2).reshape(len(problems), -1, problems[0].n)
        energies = np.array(list(map(energies_in_pieces, problems, finals)))
        starts = self.run.initial_states or [final[:0] for final in finals]
        elite = []
        for index, records in enumerate(self.replicas.best_states()):
            lowest_final = finals[index, energies[index].argmin(), None]
            elite.append(elite_among(problems[index], np.concatenate([records, lowest_final, starts[index]])))
        final = FinalSamples.of(energies, finals[:, : self.run.kept_states])
        return Outcome(
            self.steps,
            self.seconds,
            BestFound.of_elite(np.array(elite)),
            final,
            notes=device_notes(self.replicas),
        )


class SimulatedQuantumAnnealing(SimulatedAnnealing):
    """Lowers the transverse field on path integrals, after a classical pre-anneal."""

    replicas: PairwiseReplicas

    def __init__(
        self, replicas: PairwiseReplicas, timetable: Timetable, settings: BaselineConfig, run: GroupRun
    ) -> None:
        super().__init__(replicas, timetable, settings, run)
        self.slice_temperature = settings.slice_temperature or 0.0
        replicas.quantum_sweeps(np.empty(0), self.slice_temperature)

    @property
    def start(self) -> float:
        return self.timetable.field

    @property
    def temperature_and_field(self) -> tuple[float, float]:
        return self.slice_temperature / self.replicas.slices, self.control

    def sweep(self, controls: np.ndarray) -> None:
        band = self.timetable.band(controls[0] / self.start) if self.start else 1.0
        self.replicas.quantum_sweeps(controls, self.slice_temperature * band)

    def advance(self) -> None:
        if self.counters.pre_anneal_levels < PRE_ANNEAL.levels:
            self._pre_anneal_level()
        else:
            super().advance()

    def _pre_anneal_level(self) -> None:
        """Takes one level of classical SA from 3 PT down to T, whose end state every slice then takes."""
        levels = np.linspace(PRE_ANNEAL.start, 1 / self.replicas.slices, PRE_ANNEAL.levels)
        temperature = self.slice_temperature * levels[self.counters.pre_anneal_levels]
        self.counters.pre_anneal_levels += 1
        if self.timetable.time_limit is None:
            self.replicas.thermal_sweeps(np.full(PRE_ANNEAL.sweeps, temperature))
        else:
            share = PRE_ANNEAL.time_share * self.counters.pre_anneal_levels / PRE_ANNEAL.levels
            deadline = clock.wall() + share * self.timetable.time_limit - self.seconds
            for _ in range(PRE_ANNEAL.sweeps // PRE_ANNEAL.sweeps_per_check):
                if clock.wall() >= deadline:
                    break
                self.replicas.thermal_sweeps(np.full(PRE_ANNEAL.sweeps_per_check, temperature))
        if self.counters.pre_anneal_levels == PRE_ANNEAL.levels:
            self.replicas.copy_first_slice()
