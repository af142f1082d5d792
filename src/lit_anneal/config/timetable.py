"""The timetable says where an anneal stands after so many steps or seconds."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .goal import Goal
from .schema import AnnealConfig

WARMUP_SHARE = 0.03  # of each anneal under a time limit
BAND_RATIO = 8  # spins freeze within this factor of temperature below their scale
# The time to fall by that factor between two scales, where nothing freezes, over the time for a scale.
_GAP_TIME = 0.15
_REGULARISED_SHARE = 0.65  # of the time for the first stop


class StopShares(NamedTuple):
    """Divides the time for one stop. The model settles between the cooling and the measuring."""

    cooling: float
    measuring: float


THERMAL_SHARES = StopShares(cooling=0.4, measuring=0.3)
QUANTUM_SHARES = StopShares(cooling=0.3, measuring=0.08)  # local energies vary far less than weights do


def luby_lengths(count: int) -> list[int]:
    """Returns 1, 1, 2, 1, 1, 2, 4, ..., which gives equal time for anneals of every length, since the best is
    unknown.
    """
    lengths = [1]
    while len(lengths) < count:
        lengths = [*lengths, *lengths, 2 * lengths[-1]]
    return lengths[:count]


class Setpoint(NamedTuple):
    """Says where a run that measures stands."""

    value: float  # the temperature, or the field
    rate_factor: float  # falls to 0 while the model settles
    stop: int | None  # the number of the stop that is being measured


class Position(NamedTuple):
    progress: float  # of the whole run; 1 when it is over
    restart: int
    t: float  # 0 during the warm-up, then rising towards 1
    level: int  # -1 during the warm-up
    steps_left: int | None  # at this level; None under a time limit
    stretch: int = 1  # this restart's length over the shortest one's


@dataclass(frozen=True)
class Timetable:
    """Takes `n_warmup` steps at t = 0, then `n_train` steps at each t = k / n_annealing, `restarts` times
    over.

    Args:
        temperature: T0, in the problem's energy units. A little below `Problem.scale` suits most problems.
        field: Gamma0, in the same units.
        n_warmup: Steps at T0 and Gamma0.
        n_annealing: Levels of temperature and field.
        n_train: Steps at each level.
        schedule: T / T0 is 1 - t ("linear"), final_ratio**t ("geometric") or follows the knots ("piecewise").
        final_ratio: The last level over the first, for "geometric".
        knots: [[t, T / T0], ...] from t = 0 to t = 1, for "piecewise".
        restarts: Anneals in a row, each from fresh weights.
        time_limit: Seconds. If given, t follows the clock, and restarts have the lengths 1, 1, 2, 1, 1, 2, 4.
        scales: Falling energies, of which the first goes with T0. With several, the schedule is stretched
            to spend as long on each as on the next.
        final_temperature: If given, the anneal cools to it, settles there and measures.
        measure_at: Higher temperatures, or fields, at which it does the same on its way.
        final_field: As `final_temperature`, for VQA's transverse field.
        ground_state: Whether VQA of a quantum Hamiltonian measures, without a `final_field` at Gamma = 0.
            Its `temperature` is that of an entropy term, which has fallen to 0 well before then.
    """

    temperature: float = 1.0
    field: float = 1.0
    n_warmup: int = 100
    n_annealing: int = 200
    n_train: int = 5
    schedule: str = "linear"
    final_ratio: float = 0.01
    knots: Sequence[Sequence[float]] = ()
    restarts: int = 1
    time_limit: float | None = None
    scales: Sequence[float] = ()
    final_temperature: float | None = None
    measure_at: Sequence[float] = ()
    final_field: float | None = None
    ground_state: bool = False

    @classmethod
    def from_config(cls, config: AnnealConfig) -> "Timetable":
        """Builds the timetable of the `anneal` section of a run's `config`."""
        values = {field.name: getattr(config, field.name) for field in fields(cls)}
        return cls(**{name: value for name, value in values.items() if value is not None})

    @property
    def steps_per_anneal(self) -> int:
        """The steps in one restart, with its warm-up."""
        return self.n_warmup + self.n_annealing * self.n_train

    @cached_property
    def _restart_bounds(self) -> list[int]:
        return [0, *itertools.accumulate(luby_lengths(self.restarts))]

    def _locate_by_clock(self, progress: float) -> Position:
        bounds = self._restart_bounds
        restart = min(bisect.bisect(bounds, progress * bounds[-1]), self.restarts) - 1
        stretch = bounds[restart + 1] - bounds[restart]
        t = ((progress * bounds[-1] - bounds[restart]) / stretch - WARMUP_SHARE) / (1 - WARMUP_SHARE)
        level = int(t * self.n_annealing) if t >= 0 else -1
        return Position(progress, restart, max(t, 0.0), level, None, stretch)

    @cached_property
    def _passage(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, in units of the time for one scale, and the factors at them."""
        relative = [scale / self.scales[0] for scale in self.scales] or [1.0]
        times = [0.0]
        factors = [1.0]
        for lower in relative[1:]:
            duration = 1.0
            while factors[-1] > lower:
                times.append(times[-1] + duration)
                factors.append(max(lower, factors[-1] / BAND_RATIO))
                duration = _GAP_TIME
        return np.array([*times, times[-1] + 1]), np.array([*factors, 0.0])

    @property
    def passes(self) -> float:
        """How many times longer an anneal through all the scales is than one through a single scale."""
        return float(self._passage[0][-1])

    def band(self, factor: float) -> float:
        """Returns the scale that is freezing at this `factor`, over the first scale."""
        factors = self._passage[1]
        return float(factors[:-1][max(0, int((factors[:-1] >= factor).sum()) - 1)])

    def factor(self, t: Any) -> Any:
        """Returns T / T0 and Gamma / Gamma0 at `t` in [0, 1], a number or an array."""
        if self.schedule == "geometric":
            factor = self.final_ratio**t
        elif self.schedule == "piecewise":
            factor = np.interp(t, [knot[0] for knot in self.knots], [knot[1] for knot in self.knots])
        else:
            factor = 1 - t
        if len(self.scales) < 2:
            return factor
        return np.interp((1 - factor) * self.passes, *self._passage) * np.maximum(factor, 1)

    @cached_property
    def goal(self) -> Goal:
        """Whether the run measures, and where."""
        return Goal.of(self.final_temperature, self.final_field, self.measure_at, self.ground_state)

    @property
    def stops(self) -> list[float]:
        """The temperatures or fields at which the run measures, highest first."""
        return list(self.goal.stops)

    @property
    def _shares(self) -> StopShares:
        return QUANTUM_SHARES if self.goal.is_quantum else THERMAL_SHARES

    def setpoint(self, t: float, factor: Callable[[float], float]) -> Setpoint:
        """Says where a run with `stops` is at `t`.

        Each gets equal time, and `factor` shapes the way to it.
        """
        stops = self.goal.stops
        stop, fraction = self.approach(t)
        if fraction < 1:
            start = self.field if self.goal.is_quantum else self.temperature
            above = stops[stop - 1] if stop else max(start, stops[0])
            return Setpoint(stops[stop] + (above - stops[stop]) * float(factor(fraction)), 1.0, None)
        cooling, measuring = self._shares
        settling_left = (1 - measuring - (t * len(stops) - stop)) / (1 - cooling - measuring)
        return Setpoint(stops[stop], max(settling_left, 0.0), None if settling_left > 0 else stop)

    def regulariser(self, t: float) -> float:
        """Returns the temperature at `t` of the entropy term that keeps a Hamiltonian's rare states alive."""
        left = 1 - t * len(self.goal.stops) / _REGULARISED_SHARE
        return self.temperature * max(left, 0.0) if self.ground_state else 0.0

    stay = setpoint  # its released name

    def approach(self, t: float) -> tuple[int, float]:
        """Returns the number of the stop that the run is at or cooling to at `t`, and the part of that
        way.
        """
        count = len(self.goal.stops)
        stop = min(int(t * count), count - 1)
        return stop, min((t * count - stop) / self._shares.cooling, 1.0)

    def locate(self, step: int, seconds: float) -> Position:
        """Returns the position of the step that follows `step` steps and `seconds` of annealing."""
        if self.time_limit is not None:
            return self._locate_by_clock(min(1.0, seconds / self.time_limit))
        restart, within = divmod(step, self.steps_per_anneal)
        progress = step / (self.steps_per_anneal * self.restarts)
        if within < self.n_warmup:
            return Position(progress, restart, 0.0, -1, self.n_warmup - within)
        level, done = divmod(within - self.n_warmup, self.n_train)
        return Position(progress, restart, level / self.n_annealing, level, self.n_train - done)


def passes_of(anneal: AnnealConfig) -> float:
    """Returns the factor on the default steps that gives each scale as many as a lone one would get."""
    return Timetable(scales=anneal.scales or ()).passes
