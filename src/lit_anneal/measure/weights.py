"""Thermodynamics from importance weights w, whose mean is Z. Both VCA and SA measure through it."""

import math
from dataclasses import dataclass

import numpy as np

from ..problems.states import StateSpace
from ..record.measurements import Thermal
from .accumulator import MomentAccumulator
from .errors import student_factor, unseen_excitation
from .marginals import Tally


@dataclass(frozen=True)
class WeightLimits:
    """Says when importance weights are too uneven to trust."""

    least_effective: int = 25  # samples; with fewer, the error bars are themselves guesses
    least_share: float = 0.01  # of the samples that are effective,
    plenty: int = 500  # unless those are so many
    heaviest_tail: float = 0.7  # Pareto's k, beyond which such a mean hardly converges (Vehtari and others)
    most_skew_factor: float = 1.5  # beyond it, ln w has a long lower tail, which says nothing of the upper
    negligible: float = 1e-3  # a weight's share of the sum, below which the tail's shape does not matter


LIMITS = WeightLimits()
_TAIL = 1000  # the largest weights that are kept
_POWERS = np.add.outer([0, 1, 1, 1], [0, 1, 1, 1])
_LAYOUT = np.dtype(  # of the one array that a checkpoint holds
    [
        ("products", float, (4, 4)),  # summed, of 1, w, w E and w E^2
        ("centre", float, (1,)),  # from which E is measured
        ("pooled", float, (1,)),  # summed
        ("tail", float, (_TAIL,)),  # the largest ln w, rising
    ]
)


class Weights(MomentAccumulator):
    """Accumulates the importance weights of one instance at one temperature."""

    def __init__(self, stored: np.ndarray | None = None) -> None:
        if stored is None:
            stored = np.zeros(_LAYOUT.itemsize // 8)
            stored[-_TAIL:] = -np.inf
        parts = stored.view(_LAYOUT)
        self._centre = parts["centre"][0]
        self._pooled = parts["pooled"][0]
        self._tail = parts["tail"][0]
        super().__init__(stored, self._tail[-1:], parts["products"][0], _POWERS)

    @property
    def pooled(self) -> float:
        """How much of the spread of single samples' ln w was averaged away within each weight."""
        return float(self._pooled[0] / self.count)

    @property
    def effective(self) -> float:
        """How many equally weighted samples these are worth."""
        return float(self._sums[0, 1] ** 2 / self._sums[1, 1])

    def add(
        self,
        log_weights: np.ndarray,
        energies: np.ndarray,
        variances: np.ndarray | float = 0.0,
        pooled: float = 0.0,
    ) -> None:
        """Adds samples, whose weights may be zero. An energy may be a mean, with its variance."""
        self._pooled += pooled * len(log_weights)
        if self.is_empty and log_weights.max() == -np.inf:
            self._sums[0, 0] += len(log_weights)
            return
        if self.is_empty:
            self._centre[:] = energies[log_weights.argmax()]
        tail = np.sort(np.append(self._tail, log_weights[log_weights > self._tail[0]]))[-_TAIL:]
        weights = self.relative_weights(log_weights)
        self._tail[:] = tail
        excess = energies - self._centre
        self.add_products(weights, weights * excess, weights * (excess**2 + variances))

    def _pareto_shape(self) -> float:
        """Returns Hill's estimate from the largest weights, or 0 where they are too few or too small."""
        size = int(min(self.count / 5, 3 * self.count**0.5, _TAIL - 2))
        top = self._tail[-2 - size :]
        top = top[top > -np.inf]
        largest_share = 1 / self._sums[0, 1]
        return float(np.mean(top[1:] - top[0])) if len(top) > 1 and largest_share > LIMITS.negligible else 0.0

    def _skew_factor(self) -> float:
        """Returns how much larger the errors are if ln w is normal, as few samples miss its upper tail."""
        log_weights = self._tail[self._tail > -np.inf]
        relative_variance = self.count / self.effective - 1
        if len(log_weights) < self.count or relative_variance <= 0:
            return 1.0
        expected = np.expm1(min(log_weights.var(), 100))
        return float(np.clip(np.sqrt(expected / relative_variance), 1, LIMITS.most_skew_factor))

    def estimate(
        self, temperature: float, rounding: float, readings: float = 1, largest_change: float = np.inf
    ) -> Thermal:
        """Returns the estimates. An error is one standard error, and allows for states too rare to be seen.

        Args:
            rounding: The error of an energy.
            readings: How many independent states each sample's energy is the mean of.
            largest_change: The most by which one variable can change the energy.
        """
        mean_weight = self.means[0]
        excess, square = self.means[1:] / mean_weight
        effective = self.effective
        widening = student_factor(effective) * self._skew_factor()
        draws = effective * readings
        heat_capacity = float(max(square - excess**2, 0) / temperature**2)
        excitation = unseen_excitation(draws, largest_change / temperature)
        unseen = (
            1 / draws / (1 + 4 * heat_capacity)
        )  # among many excitations, the scatter allows for rare ones

        def error(gradient: np.ndarray, *others: float) -> float:
            scatter = widening * np.sqrt(self.variance_of(gradient)) / mean_weight
            return math.hypot(scatter, *others)

        of_log_z, of_energy, of_square = np.array([[1, 0, 0], [-excess, 1, 0], [-square, 0, 1]])
        log_z = float(self._tail[-1] + np.log(mean_weight))
        energy = float(self._centre[0] + excess)
        of_variance = of_square - 2 * excess * of_energy
        point = Thermal(
            temperature=temperature,
            log_z=log_z,
            log_z_error=error(of_log_z, rounding / temperature, unseen),
            energy=energy,
            energy_error=error(of_energy, rounding, unseen * temperature * excitation),
            entropy=log_z + energy / temperature,
            entropy_error=error(
                of_log_z + of_energy / temperature, rounding / temperature, unseen * (1 + excitation)
            ),
            heat_capacity=heat_capacity,
            heat_capacity_error=error(of_variance / temperature**2, unseen * excitation**2),
            effective_samples=effective,
            samples=self.count,
            reliable=True,
            doubts=[],
        )
        if effective < max(LIMITS.least_effective, min(LIMITS.least_share * self.count, LIMITS.plenty)):
            point.mark_unreliable(f"only {effective:,.0f} of {self.count:,} samples are effective")
        if (shape := self._pareto_shape()) > LIMITS.heaviest_tail:
            point.mark_unreliable(f"the weights have a heavy tail (Pareto k = {shape:.2f})")
        return point


class Resampler:
    """Turns weighted chunks of states into `count` unweighted ones, and their marginals."""

    def __init__(self, count: int, space: StateSpace, seed: int) -> None:
        self.states = space.values(np.zeros((count, space.n), int))
        self.tally = Tally(space)
        self._random = np.random.default_rng(seed)

    @property
    def effective(self) -> float:
        return self.tally.effective

    @property
    def drawn_states(self) -> np.ndarray:
        """The `states`, or none of them if no sample had any weight."""
        return self.states if self.effective else self.states[:0]

    def add(self, log_weights: np.ndarray, states: np.ndarray) -> None:
        if part := self.tally.add(log_weights, states):
            shares = np.exp(log_weights - log_weights.max())
            slots = np.flatnonzero(self._random.random(len(self.states)) < part)
            self.states[slots] = states[self._random.choice(len(states), len(slots), p=shares / shares.sum())]
