"""What every exact solution does as a run: it keeps the time, reports, and averages over its samples."""

import math
from collections.abc import Callable

import numpy as np

from ..config.schema import Config
from ..engine.checkpoints import Checkpoints
from ..engine.group import GroupRun
from ..engine.outcome import KEPT_ENERGIES, FinalSamples
from ..engine.work import Incumbent, MetricsRow, Work
from ..measure.observables import Averages
from ..problems.assignments import assess
from ..problems.problem import Problem
from ..record.measurements import Measurement, Quantum
from ..util import clock
from ..util.errors import RunError

_SAMPLES = 1024  # final samples, unless more are asked for,
_SAMPLED_VALUES = 2**22  # or they would hold more values than this
_OBSERVED = 2**16  # samples at most, over which observables are averaged


def without_errors(values: dict[str, float]) -> dict[str, float]:
    return values | {f"{name}_error": 0.0 for name in values}


def as_quantum(field: float, energy: float, transverse_magnetisation: float) -> Quantum:
    values = {"energy": energy, "variance": 0.0, "transverse_magnetisation": transverse_magnetisation}
    return Quantum(field=field, **without_errors(values), samples=0, reliable=True, doubts=[])


class ExactWork(Work):
    def __init__(self, problem: Problem, config: Config, run: GroupRun) -> None:
        self.problem = problem
        self.config = config
        self.run = run
        self.random = np.random.default_rng(config.seed)
        self.goal = config.anneal.goal
        self.wanted_samples = max(run.kept_states, min(_SAMPLES, 1 + _SAMPLED_VALUES // problem.n))
        self.limit = run.time_left(config.anneal.time_limit)
        self._all_entries = math.inf
        self._entries = 0
        self._buckets = 0
        self._answer: Incumbent | None = None
        self._began = clock.now()

    @property
    def steps(self) -> int:
        return self._buckets

    @property
    def seconds(self) -> float:
        return clock.now() - self._began

    @property
    def is_over(self) -> bool:
        return self._answer is not None

    @property
    def progress(self) -> float:
        return 1.0 if self.is_over else min(self._entries / self._all_entries, 0.999)

    @property
    def has_news(self) -> bool:
        return self.is_over

    def row(self) -> MetricsRow:
        return MetricsRow(0.0, 0.0, {"best_energy": self._answer.energies} if self._answer else {})

    def incumbent(self) -> Incumbent | None:
        return self._answer

    def save(self, checkpoints: Checkpoints) -> None:
        checkpoints.save_arrays({})

    def _goes_on(self, entries: int) -> bool:
        if self.limit and self.seconds > self.limit:
            raise RunError(
                f"protocol=exact was {self.progress:.0%} done at anneal.time_limit, and has no partial answer"
            )
        self.run.loop.tick(self)
        self._entries += entries
        self._buckets += 1
        return True

    def _final_samples(self, mean: float, samples: np.ndarray) -> FinalSamples:
        energies = assess(self.problem, samples[:KEPT_ENERGIES])[0] if len(samples) else np.array([mean])
        return FinalSamples(np.array([mean]), energies[None], samples[None, : self.run.kept_states])

    def _observe(self, point: Measurement, temperature: float, draw: Callable[[int], np.ndarray]) -> None:
        """Averages the user's observables, and the built-in ones with them, over exact samples.

        Those of a problem with positions are always measured.
        """
        if not (self.run.context.observables or self.problem.geometry):
            return
        averages = Averages(self.run.observers()[0])
        pairs = int(np.clip(_SAMPLED_VALUES // self.problem.n, _SAMPLES, _OBSERVED)) // 2
        averages.add(np.zeros((2, pairs)), draw(2 * pairs).reshape(2, pairs, 1, -1))
        point.update(averages.estimate(temperature))
